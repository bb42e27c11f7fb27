"""`estimate`: an expectation value with its error, within a tolerance or a time."""

import dataclasses
import math
import time
import warnings
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.observables import as_observable
from quenc_tn.contraction.search import Search
from quenc_tn.engines.contracting import Contracting
from quenc_tn.engines.interface import Overrun, Request
from quenc_tn.engines.questions import Expectations, PauliString, weighted_strings
from quenc_tn.engines.rungs import Clock, Ladder
from quenc_tn.engines.settings import make_settings
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.mps.ladder import ChainLadder
from quenc_tn.peps.building import lattice_unitary
from quenc_tn.peps.ladder import LatticeLadder
from quenc_tn.simulation.climbing import Climb
from quenc_tn.simulation.error_bars import Bar
from quenc_tn.simulation.methods import answer
from quenc_tn.support.checks import one_of, positive_number, whole_number
from quenc_tn.support.types import Memory, Progress

_EXACT_SHARE, _EXACT_DEADLINE_SHARE = 0.5, 0.75
"""Of the time: the most that an exact engine may be predicted to take, and when it is given up."""

_SPARSE_DEGREE = 5
_REASONS = {
    "exact": "nothing was cut at bond {}",
    "tolerance": "the tolerance was met at bond {}",
    "time": "the time ran out after bond {}",
    "max_bond": "max_bond stopped it at bond {}",
    "memory": "the memory budget stopped it after bond {}",
    "loops": "the state has converged at bond {}, but finer corrections for its loops do not fit the time",
}


@dataclass(frozen=True)
class Estimate:
    """An expectation value, which should lie within `error` of the true one.

    Attributes:
        error: 0 where the value is exact. Otherwise an estimate, made to cover the truth at least 19 times in 20.
        method: "contract", "mps", "peps", or "peps+operator" where the operator was evolved backwards too.
        stopped_by: "exact", "tolerance", "time", "max_bond", "memory" or "loops".
        is_informative: false where it cannot tell the error, which then spans all that the observable could be.
        reason: the same in words.
    """

    value: float
    error: float
    method: str
    stopped_by: str
    is_informative: bool
    reason: str
    largest_bond: int
    seconds: float


def estimate(
    circuit: QuantumCircuit,
    observable: Any,
    tolerance: float = 1e-3,
    max_seconds: float = 60,
    *,
    parameters: Any = None,
    method: str = "auto",
    max_bond: int | None = None,
    max_memory: Memory = None,
    progress: Progress = None,
) -> Estimate:
    """The expectation value of an observable, exact if an engine can give that in time, and otherwise with its error.

    The bond is raised until the error is within `tolerance`, or until about `max_seconds` have passed. So unlike the
    rest of the package, the result can depend on the speed of the machine.

    Args:
        method: "peps" or "mps" skips the exact attempt, and raises the bond of that engine.
        max_bond: the highest bond to try.
        parameters, max_memory, progress: as in `simulate`.
    """
    clock = Clock(time.monotonic(), positive_number(max_seconds, "max_seconds"))
    tolerance, most = positive_number(tolerance, "tolerance"), math.inf
    if max_bond is not None:
        most = whole_number(max_bond, "max_bond")
    one_of(method, "method", ("auto", "mps", "peps"))
    settings, program = make_settings(max_memory=max_memory), lower(circuit).bind(parameters)
    operator = as_observable(observable, program.num_qubits)
    request = Request(program, Expectations([operator]), settings, Contracting(settings.budget, "double", Search()))
    if method == "auto" and (exact := _exact(request, clock)):
        return exact
    terms = weighted_strings(operator) or {(): 0.0}
    scale = math.hypot(*[weight for string, weight in terms.items() if string])
    *preferred, last = _ladders(request, terms, method, clock)
    for ladder in preferred:
        try:
            return _reported(*Climb(tolerance, scale, most, clock, progress).run(ladder), terms, clock)
        except BudgetError:
            continue
    return _reported(*Climb(tolerance, scale, most, clock, progress).run(last), terms, clock)


def _exact(request: Request, clock: Clock) -> Estimate | None:
    own = Clock(clock.began, _EXACT_DEADLINE_SHARE * clock.seconds, is_binding=True)
    contracting = request.contracting.within(_EXACT_SHARE * clock.seconds, own.deadline)
    try:
        found = answer(dataclasses.replace(request, contracting=contracting, progress=own.check_unfinished), "auto")
    except (BudgetError, Overrun):
        return None
    value, seconds = float(found.values[0]), clock.seconds - clock.left
    return Estimate(value, 0.0, found.method, "exact", True, "the value is exact", found.largest_bond, seconds)


def _ladders(request: Request, terms: dict[PauliString, float], method: str, clock: Clock) -> list[Ladder]:
    """The lattice where the graph is sparse, and the chain for when not even its first rung can be read."""
    assert isinstance(request.question, Expectations)
    chain = ChainLadder(request.program, request.question.observables[0], request.settings, clock)
    if method == "mps":
        return [chain]
    try:
        lattice = LatticeLadder(lattice_unitary(request.program), terms, request.contracting, clock)
    except InputError:
        if method == "peps":
            raise
        return [chain]
    if method == "peps":
        return [lattice]
    return [lattice, chain] if lattice.graph.degree <= _SPARSE_DEGREE else [chain]


def _reported(bar: Bar, stop: str, terms: dict[PauliString, float], clock: Clock) -> Estimate:
    middle, reach = terms.get((), 0.0), sum(abs(weight) for string, weight in terms.items() if string)
    value = min(max(bar.value, middle - reach), middle + reach)
    error, reason, is_informative = bar.error, _REASONS[stop].format(bar.rung.bond), bar.error <= reach
    if not is_informative:
        error = reach + abs(value - middle)
        reason += "; it cannot tell the error, which is given as the whole range of the observable"
        warnings.warn(reason, stacklevel=3)
    seconds = clock.seconds - clock.left
    return Estimate(value, error, bar.rung.method, stop, is_informative, reason, bar.rung.bond, seconds)
