"""Choosing an engine.

An engine's cost is known only after work that another may not need, so each bids in stages, and only the lowest
bidder goes on to its next stage. An engine whose price is just an upper bound gets a trial first, of a share of what
would follow, and is stopped as soon as it falls behind that pace.
"""

import dataclasses

from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.interface import APPROXIMATING, Answer, Engine, Offer, Overrun, Request, chosen_options
from quenc_tn.engines.mps.engine import MpsEngine
from quenc_tn.engines.mps.noisy_engine import NoisyMpsEngine
from quenc_tn.engines.networks.engine import ContractionEngine
from quenc_tn.engines.networks.noisy_engine import NoisyContractionEngine
from quenc_tn.engines.peps.engine import PepsEngine
from quenc_tn.engines.peps.noisy_engine import NoisyPepsEngine
from quenc_tn.engines.questions import Question
from quenc_tn.engines.settings import Settings
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.support.checks import one_of

ENGINES: list[Engine] = [MpsEngine(), ContractionEngine(), PepsEngine()]
NOISY_ENGINES: list[Engine] = [NoisyMpsEngine(), NoisyContractionEngine(), NoisyPepsEngine()]

_TRIAL_SHARE = 0.3
_LAST_TRIAL_SECONDS = 100.0
"""Stands in for the time of a rival that is out of reach."""


def candidates(
    method: str,
    kind: type[Question],
    settings: Settings,
    contraction: ContractionOptions,
    among: list[Engine] = ENGINES,
) -> list[Engine]:
    """The engines that take all the options, so that none is ignored. Leave to approximate goes to the first."""
    taken = {engine: options for engine in among if (options := engine.options(kind)) is not None}
    one_of(method, "method", ["auto", *(engine.name for engine in taken)])
    chosen = chosen_options(settings, contraction)
    engines = [engine for engine in taken if method in ("auto", engine.name)]
    for option in chosen:
        if not any(option in taken[engine] for engine in engines):
            owners = " or ".join(engine.title for engine in taken if option in taken[engine]) or "shots with no noise"
            exact = " is exact, and" if taken[engines[0]].isdisjoint(APPROXIMATING) and option in APPROXIMATING else ""
            raise InputError(f"{engines[0].title}{exact} takes no {option}; that is for {owners}")
        engines = [engine for engine in engines if option in taken[engine]]
    return engines if set(chosen).isdisjoint(APPROXIMATING) else engines[:1]


def answer(request: Request, method: str, among: list[Engine] = ENGINES) -> Answer:
    engines = candidates(method, type(request.question), request.settings, request.contraction, among)
    if len(engines) == 1:
        return _signed(engines[0].answer(request), engines[0], "the options ask for it")
    excuses = {engine: engine.declines(request) for engine in engines}
    willing = [engine for engine in engines if not excuses[engine]]
    if len(willing) == 1:
        return _signed(willing[0].answer(request), willing[0], next(filter(None, excuses.values())))
    return _Auction(request, willing).settle()


def _signed(found: Answer, engine: Engine, reason: str) -> Answer:
    return dataclasses.replace(found, method=engine.name, reason=reason)


class _Auction:
    def __init__(self, request: Request, engines: list[Engine]) -> None:
        self._streams = {engine: engine.offers(request) for engine in engines}
        self._offers = {engine: next(stream) for engine, stream in self._streams.items()}
        self._last_trial = min(_LAST_TRIAL_SECONDS, request.contraction.max_seconds)
        self._tried = 0.0

    def settle(self) -> Answer:
        while live := [engine for engine, offer in self._offers.items() if not offer.obstacle]:
            lowest = min(live, key=lambda engine: self._offers[engine].seconds)
            offer = self._offers[lowest]
            if not offer.trial and (found := self._by_trial(offer.seconds)):
                return found
            if offer.run is None:
                self._offers[lowest] = next(self._streams[lowest])
                continue
            try:
                return _signed(offer.run(), lowest, self._reason(lowest))
            except BudgetError as error:
                self._offers[lowest] = Offer(offer.seconds, obstacle=str(error))
        if found := self._by_trial(self._last_trial):
            return found
        raise BudgetError(self._refusal())

    def _refusal(self) -> str:
        """An error's own advice follows its first semicolon, and gives way to advice that an engine offers."""
        offers = sorted(self._offers.values(), key=lambda offer: not offer.advice)
        causes = [str(offer.obstacle).partition("; ") for offer in offers]
        advice = offers[0].advice or next((own for _, _, own in causes if own), "")
        return f"{', and '.join(cause for cause, _, _ in causes)}; {advice}"

    def _by_trial(self, seconds: float) -> Answer | None:
        hopefuls = {engine: offer.trial for engine, offer in self._offers.items() if offer.trial}
        if seconds <= 2 * self._tried:
            return None
        self._tried = seconds
        for engine, trial in hopefuls.items():
            try:
                found = trial(_TRIAL_SHARE * seconds)
            except (Overrun, BudgetError):
                continue
            return _signed(found, engine, f"{engine.title} stayed small, and {self._rivals(engine)}")
        return None

    def _reason(self, winner: Engine) -> str:
        return f"{self._price(winner)}, and {self._rivals(winner)}"

    def _rivals(self, winner: Engine) -> str:
        return ", and ".join(self._price(engine) for engine in self._offers if engine is not winner)

    def _price(self, engine: Engine) -> str:
        offer = self._offers[engine]
        bound = "up to" if offer.trial else "about" if offer.run else "at least"
        return offer.obstacle or f"{engine.title} needs {bound} {offer.seconds:.2g} s"
