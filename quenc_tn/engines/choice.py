"""Choosing an engine by its predicted cost.

An engine's cost is known only after planning that another may not need. So each gives rising lower bounds, and only
the cheapest so far plans further. An engine whose cost is just an upper bound first gets a trial, for a share of the
time that the other would take, and is stopped as soon as it falls behind that pace.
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

ENGINES: list[tuple[Engine, Engine]] = [
    (MpsEngine(), NoisyMpsEngine()),
    (ContractionEngine(), NoisyContractionEngine()),
    (PepsEngine(), NoisyPepsEngine()),
]
"""Each engine's ideal form and its noisy form."""

_TRIAL_SHARE = 0.3
_LAST_TRIAL_SECONDS = 100.0
"""When every other engine is out of reach, a trial is timed as if one needed this long."""


def candidates(
    method: str, kind: type[Question], settings: Settings, contraction: ContractionOptions, *, is_noisy: bool = False
) -> list[Engine]:
    """The engines that take all the options, so that none is ignored; only the first, if an option truncates."""
    among = [noisy if is_noisy else ideal for ideal, noisy in ENGINES]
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


def answer(request: Request, method: str, *, is_noisy: bool = False) -> Answer:
    engines = candidates(method, type(request.question), request.settings, request.contraction, is_noisy=is_noisy)
    if len(engines) == 1:
        return _with_reason(engines[0].answer(request), engines[0], "the options ask for it")
    objections = {engine: engine.declines(request) for engine in engines}
    willing = [engine for engine in engines if not objections[engine]]
    if len(willing) == 1:
        return _with_reason(willing[0].answer(request), willing[0], next(filter(None, objections.values())))
    return _Selection(request, willing).cheapest_answer()


def _with_reason(found: Answer, engine: Engine, reason: str) -> Answer:
    return dataclasses.replace(found, method=engine.name, reason=reason)


class _Selection:
    def __init__(self, request: Request, engines: list[Engine]) -> None:
        self._streams = {engine: engine.offers(request) for engine in engines}
        self._offers = {engine: next(stream) for engine, stream in self._streams.items()}
        self._last_trial = min(_LAST_TRIAL_SECONDS, request.contraction.max_seconds)
        self._tried = 0.0

    def cheapest_answer(self) -> Answer:
        while live := [engine for engine, offer in self._offers.items() if not offer.obstacle]:
            lowest = min(live, key=lambda engine: self._offers[engine].seconds)
            offer = self._offers[lowest]
            if not offer.trial and (found := self._by_trial(offer.seconds)):
                return found
            if offer.run is None:
                self._offers[lowest] = next(self._streams[lowest])
                continue
            try:
                return _with_reason(offer.run(), lowest, self._reason(lowest))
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
        trials = {engine: offer.trial for engine, offer in self._offers.items() if offer.trial}
        if seconds <= 2 * self._tried:
            return None
        self._tried = seconds
        for engine, trial in trials.items():
            try:
                found = trial(_TRIAL_SHARE * seconds)
            except (Overrun, BudgetError):
                continue
            return _with_reason(found, engine, f"{engine.title} stayed small, and {self._other_costs(engine)}")
        return None

    def _reason(self, winner: Engine) -> str:
        return f"{self._cost(winner)}, and {self._other_costs(winner)}"

    def _other_costs(self, winner: Engine) -> str:
        return ", and ".join(self._cost(engine) for engine in self._offers if engine is not winner)

    def _cost(self, engine: Engine) -> str:
        offer = self._offers[engine]
        bound = "up to" if offer.trial else "about" if offer.run else "at least"
        return offer.obstacle or f"{engine.title} needs {bound} {offer.seconds:.2g} s"
