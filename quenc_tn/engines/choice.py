"""Choosing an engine by its predicted cost.

An engine's cost is known only after planning that another may not need. So each gives rising lower bounds, and only
the cheapest so far plans further. An engine whose cost is just an upper bound first gets a trial, for a share of the
time that the other would take, and is stopped as soon as it falls behind that pace. Where a
program has two forms, each engine makes offers for both.
"""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable

from quenc_tn.circuits.program import Measure
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.interface import APPROXIMATING, Answer, Engine, Offer, Overrun, Request, chosen_options
from quenc_tn.engines.mps.engine import MpsEngine
from quenc_tn.engines.mps.noisy_engine import NoisyMpsEngine
from quenc_tn.engines.networks.engine import ContractionEngine
from quenc_tn.engines.networks.noisy_engine import NoisyContractionEngine
from quenc_tn.engines.peps.engine import PepsEngine
from quenc_tn.engines.peps.noisy_engine import NoisyPepsEngine
from quenc_tn.engines.program_forms import (
    entangled_count,
    has_feedback,
    has_other_form,
    unrouted_forms,
    without_feedback,
)
from quenc_tn.engines.questions import Question
from quenc_tn.engines.settings import Settings
from quenc_tn.engines.stabilizer.engine import StabilizerEngine
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.support.checks import one_of

ENGINES: list[tuple[Engine, Engine]] = [
    (MpsEngine(), NoisyMpsEngine()),
    (ContractionEngine(), NoisyContractionEngine()),
    (PepsEngine(), NoisyPepsEngine()),
    (StabilizerEngine(), StabilizerEngine()),
]
"""Each engine's ideal form and its noisy form."""

_TRIAL_SHARE = 0.3
_LAST_TRIAL_SECONDS = 100.0
"""When every other engine is out of reach, a trial is timed as if one needed this long."""

_FEW_QUBITS = 12
_QUICK_SECONDS, _QUICK_GATE_SECONDS, _MOST_QUICK_SECONDS = 0.25, 1e-4, 0.7
"""A circuit that is answered in so long is not looked at for routing to undo, or for being Clifford."""

_MANY_GATES = 4000
"""Beside so many, it costs nothing to see that a circuit is not Clifford."""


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
    on_chain = isinstance(engines[0], MpsEngine)
    if on_chain and request.settings.truncates:  # the cap and the cutoff are for the user's own cuts
        return _Selection([request], engines).cheapest_answer()
    networks = [engine for engine in engines if not isinstance(engine, StabilizerEngine)] or engines
    written = _Selection([request], networks)

    def is_clifford() -> bool:
        return any(not engine.declines(request) for engine in engines if engine not in networks)

    is_long = request.program.gates.size > _MANY_GATES
    if on_chain and not (is_long and is_clifford()) and (found := _as_written(written, request)):
        return found
    forms = unrouted_forms(request) if has_other_form(request) else [request]
    is_unchanged = not is_clifford() and all(form is request for form in forms)
    return (written if is_unchanged else _Selection(forms, engines)).cheapest_answer()


def with_feedback_deferred(run: Callable[[Request, str], Answer], request: Request, method: str) -> Answer:
    """`run` it with no feedback where the engine takes none, where that leaves an easier circuit, or if it must."""
    settings, program, written = request.settings, request.program, request
    takes_none = (
        method == "peps" or (method == "contract" and has_feedback(program)) or settings.boundary_bond is not None
    )
    may_choose = method == "auto" and not settings.truncates and has_feedback(program)
    if takes_none or (may_choose and program.num_qubits > _FEW_QUBITS and StabilizerEngine().declines(request)):
        request = without_feedback(request, only_if_easier=not takes_none) or request
    try:
        return run(request, method)
    except BudgetError as refusal:
        if not may_choose or takes_none or entangled_count(request.program) < entangled_count(program):
            raise
        if not (other := without_feedback(request, only_if_easier=False) if request is written else written):
            raise
        with contextlib.suppress(BudgetError):
            return run(other, method)
        raise refusal


def _as_written(selection: "_Selection", request: Request) -> Answer | None:
    """For one run of gates, since no trial can keep branches to a pace."""
    if not all(isinstance(step, Measure) for step in request.program.steps[1:]):
        return None
    return selection.quick_answer(
        min(_QUICK_SECONDS + _QUICK_GATE_SECONDS * request.program.gates.size, _MOST_QUICK_SECONDS)
    )


@dataclasses.dataclass(frozen=True, eq=False)
class _Bidder:
    """An engine, with one form of the program."""

    engine: Engine
    request: Request


def _with_reason(found: Answer, engine: Engine, reason: str) -> Answer:
    return dataclasses.replace(found, method=engine.name, reason=reason)


class _Selection:
    def __init__(self, forms: list[Request], engines: list[Engine]) -> None:
        bidders = [_Bidder(engine, form) for form in forms for engine in engines]
        objections = {bidder: bidder.engine.declines(bidder.request) for bidder in bidders} if len(engines) > 1 else {}
        self._bidders = [bidder for bidder in bidders if not objections.get(bidder)] if objections else bidders[:1]
        self._why_alone = next(filter(None, objections.values()), "the options ask for it")
        self._streams = {bidder: bidder.engine.offers(bidder.request) for bidder in self._bidders}
        self._last_trial = min(_LAST_TRIAL_SECONDS, forms[0].contraction.max_seconds)
        self._tried = 0.0

    @functools.cached_property
    def _offers(self) -> dict[_Bidder, Offer]:
        return {bidder: next(stream) for bidder, stream in self._streams.items()}

    def quick_answer(self, seconds: float) -> Answer | None:
        """Where the first engine is the MPS. If there is none within so long, `cheapest_answer` goes on from there."""
        if len(self._bidders) > 1:
            return self._within(seconds)
        with contextlib.suppress(Overrun, BudgetError):
            found = MpsEngine().answer(self._bidders[0].request, _TRIAL_SHARE * seconds)
            return _with_reason(found, self._bidders[0].engine, self._why_alone)
        return None

    def cheapest_answer(self) -> Answer:
        if len(self._bidders) == 1:
            (only,) = self._bidders
            return _with_reason(only.engine.answer(only.request), only.engine, self._why_alone)
        if found := self._within(math.inf) or self._by_trial(self._last_trial):
            return found
        raise BudgetError(self._refusal())

    def _within(self, seconds: float) -> Answer | None:
        while live := [bidder for bidder, offer in self._offers.items() if not offer.obstacle]:
            lowest = min(live, key=lambda bidder: self._offers[bidder].seconds)
            offer = self._offers[lowest]
            if offer.seconds > seconds:
                return self._by_trial(seconds)
            if not offer.trial and (found := self._by_trial(offer.seconds)):
                return found
            if offer.run is None:
                self._offers[lowest] = next(self._streams[lowest])
                continue
            try:
                return _with_reason(offer.run(), lowest.engine, self._reason(lowest))
            except BudgetError as error:
                self._offers[lowest] = Offer(offer.seconds, obstacle=str(error))
        return None

    def _refusal(self) -> str:
        """An error's own advice follows its first semicolon, and gives way to advice that an engine offers."""
        offers = sorted(self._offers.values(), key=lambda offer: not offer.advice)
        causes = [str(offer.obstacle).partition("; ") for offer in offers]
        advice = offers[0].advice or next((own for _, _, own in causes if own), "")
        return f"{', and '.join(dict.fromkeys(cause for cause, _, _ in causes))}; {advice}"

    def _by_trial(self, seconds: float) -> Answer | None:
        trials = {bidder: offer.trial for bidder, offer in self._offers.items() if offer.trial}
        if seconds <= 2 * self._tried:
            return None
        self._tried = seconds
        for bidder, trial in trials.items():
            try:
                found = trial(_TRIAL_SHARE * seconds)
            except (Overrun, BudgetError):
                continue
            engine = bidder.engine
            return _with_reason(found, engine, f"{engine.title} stayed small, and {self._other_costs(bidder)}")
        return None

    def _reason(self, winner: _Bidder) -> str:
        return f"{self._cost(winner)}, and {self._other_costs(winner)}"

    def _other_costs(self, winner: _Bidder) -> str:
        return ", and ".join(self._cost(bidder) for bidder in self._offers if bidder is not winner)

    def _cost(self, bidder: _Bidder) -> str:
        offer = self._offers[bidder]
        bound = "up to" if offer.trial else "about" if offer.run else "at least"
        return offer.obstacle or f"{bidder.engine.title} needs {bound} {offer.seconds:.2g} s"
