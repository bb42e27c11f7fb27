"""`estimate`: an expectation value with its error, within a tolerance or a time."""

import contextlib
import dataclasses
import math
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.noise_models import as_noise
from quenc_tn.contraction.path_search import Search
from quenc_tn.engines.bond_series import BondSeries, Clock
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.interface import Overrun, Request
from quenc_tn.engines.mps.bond_series import MpsBondSeries
from quenc_tn.engines.mps.branching import RandomOutcome
from quenc_tn.engines.mps.noisy_engine import affordable_bond
from quenc_tn.engines.mps.trajectory_averages import TrajectoryAverages
from quenc_tn.engines.peps.bond_series import PepsBondSeries
from quenc_tn.engines.peps.final_state import lattice_unitary
from quenc_tn.engines.questions import Expectations, PauliString, weighted_strings
from quenc_tn.engines.settings import make_settings
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.formats.observables import as_observable
from quenc_tn.passes.measurements import without_final_measurements
from quenc_tn.simulation.bond_extrapolation import BondExtrapolation
from quenc_tn.simulation.error_bars import ErrorBar
from quenc_tn.simulation.exact_expectations import exact_values
from quenc_tn.support.checks import generator, one_of, positive_number, whole_number
from quenc_tn.support.types import Memory, Progress, Seed

_EXACT_SHARE, _EXACT_DEADLINE_SHARE = 0.5, 0.75
"""Of the time: the most that an exact engine may be predicted to take, and when it is given up."""

_SPARSE_DEGREE = 5
_STANDARD_ERRORS, _LEAST_TRAJECTORIES, _NOTHING_CUT = 2.5, 100, 1e-14
_TRAJECTORY_REASONS = {
    "tolerance": "the tolerance was met with",
    "time": "the time allowed only",
    "max_bond": "max_bond cut the",
    "memory": "the memory budget cut the",
}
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
    """What `estimate` returns: an expectation value with its error bar.

    Attributes:
        value: the estimate, which should lie within `error` of the true value.
        error: 0 where the value is exact. Otherwise an estimate, made to cover the truth at least 19 times in 20.
        method: "contract", "mps", "peps", "peps+operator" where the operator was evolved backwards too, or
            "trajectories".
        stopped_by: "exact", "tolerance", "time", "max_bond", "memory" or "loops".
        is_informative: false where it cannot tell the error, which then spans all that the observable could be.
        reason: `stopped_by` and `is_informative` in words.
        largest_bond: the bond that the value came from.
        seconds: the time that it took.
        standard_error: of a mean over trajectories. `error` has 2.5 of these, and what truncation may add.
        trajectories: how many were averaged, or 0.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 2)
        >>> found = qt.estimate(circuit, "Z2")
        >>> found.stopped_by, found.error, found.is_informative
        ('exact', 0.0, True)
    """

    value: float
    error: float
    method: str
    stopped_by: str
    is_informative: bool
    reason: str
    largest_bond: int
    seconds: float
    standard_error: float = 0.0
    trajectories: int = 0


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
    noise: Any = None,
    seed: Seed = 0,
    executor: Any = None,
) -> Estimate:
    """The expectation value of an observable, exact if an engine can give that in time, and otherwise with its error.

    The bond is raised until the error is within `tolerance`, or until about `max_seconds` have passed. So unlike the
    rest of the package, the result can depend on the speed of the machine.

    Args:
        circuit: a Qiskit circuit. Final measurements are ignored.
        observable: a Hermitian `SparsePauliOp` or `SparseObservable`, or text such as "0.5 Z0 Z1 - X2".
        tolerance: the error that is good enough.
        max_seconds: about how long to go on. The lowest bond is always finished.
        parameters, max_memory, progress: as in `simulate`.
        method: "auto"; or "peps" or "mps", which skip the exact attempt and raise the bond of that engine.
        max_bond: the highest bond to try.
        noise: as in `run`. Where the mixed state is too large to contract, the value is a mean over trajectories.
        seed, executor: for those trajectories, as in `run`. The executor also takes an exact contraction's slices.

    Returns:
        An `Estimate`.

    Raises:
        InputError: an option or the observable is invalid, a parameter is unbound, or `method` cannot run this circuit.
        BudgetError: not even the lowest bond fits `max_memory`.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 2)
        >>> found = qt.estimate(circuit, "X0 X2", tolerance=0.01)
        >>> round(found.value, 4), found.error
        (0.8415, 0.0)
    """
    clock = Clock(time.monotonic(), positive_number(max_seconds, "max_seconds"))
    tolerance, most = positive_number(tolerance, "tolerance"), math.inf
    if max_bond is not None:
        most = whole_number(max_bond, "max_bond")
    one_of(method, "method", ("auto", "mps", "peps"))
    settings, rng = make_settings(max_memory=max_memory), generator(seed)
    program = without_final_measurements(lower(circuit, noise=as_noise(noise)).bind(parameters))
    operator = as_observable(observable, program.num_qubits)
    contraction = ContractionOptions(settings.budget, "double", Search(), executor=executor)
    request = Request(program, Expectations([operator]), settings, contraction, progress)
    if method == "peps" and program.is_noisy:
        raise InputError("with noise, the PEPS gives only shots; use method='auto' for an observable")
    if method == "auto" and (exact := _exact(request, clock)):
        return exact
    terms = weighted_strings(operator) or {(): 0.0}
    if not program.is_noisy:
        with contextlib.suppress(RandomOutcome):
            return _extrapolated(request, terms, method, tolerance, most, clock)
    return _sampled(request, terms, tolerance, max_bond, clock, rng)


def _extrapolated(
    request: Request, terms: dict[PauliString, float], method: str, tolerance: float, most: float, clock: Clock
) -> Estimate:
    progress = request.progress
    request = dataclasses.replace(request, progress=None)
    scale = math.hypot(*[weight for string, weight in terms.items() if string])
    *preferred, last = _bond_series(request, terms, method, clock)
    for bond_series in preferred:
        try:
            return _reported(*BondExtrapolation(tolerance, scale, most, clock, progress).run(bond_series), terms, clock)
        except BudgetError:
            continue
    return _reported(*BondExtrapolation(tolerance, scale, most, clock, progress).run(last), terms, clock)


def _sampled(
    request: Request,
    terms: dict[PauliString, float],
    tolerance: float,
    max_bond: int | None,
    clock: Clock,
    rng: np.random.Generator,
) -> Estimate:
    """Truncation is counted at its worst: a state of fidelity F is within the trace distance sqrt(1 - F)."""
    bond, limit = affordable_bond(request, max_bond, clock.left / _LEAST_TRAJECTORIES)
    settings = dataclasses.replace(request.settings, max_bond=bond)
    averages = TrajectoryAverages(dataclasses.replace(request, settings=settings, progress=None))

    def is_late() -> bool:
        request.report(min(1 - clock.left / clock.seconds, 1))
        return clock.left <= 0

    found = averages.until(tolerance / _STANDARD_ERRORS, rng, is_late)
    assert found.standard_errors is not None
    value, standard_error = float(found.values[0]), float(found.standard_errors[0])
    infidelity = 1 - found.fidelity_estimate
    error = _STANDARD_ERRORS * standard_error + (
        2 * _reach(terms) * math.sqrt(infidelity) if infidelity > _NOTHING_CUT else 0
    )
    stop = "tolerance" if error <= tolerance else "time" if is_late() else limit
    reason = f"{_TRAJECTORY_REASONS[stop]} {found.trajectories:,} trajectories, at bond {found.largest_bond}"
    rough = Estimate(value, error, "trajectories", stop, True, reason, found.largest_bond, clock.seconds - clock.left)
    return _in_range(dataclasses.replace(rough, standard_error=standard_error, trajectories=found.trajectories), terms)


def _exact(request: Request, clock: Clock) -> Estimate | None:
    own = Clock(clock.began, _EXACT_DEADLINE_SHARE * clock.seconds, is_binding=True)
    contraction = request.contraction.within(_EXACT_SHARE * clock.seconds, own.deadline)
    try:
        with own.time_limit():
            found = exact_values(
                dataclasses.replace(request, contraction=contraction, progress=own.check_unfinished), "auto"
            )
    except (BudgetError, Overrun):
        return None
    value, seconds = float(found.values[0]), clock.seconds - clock.left
    return Estimate(value, 0.0, found.method, "exact", True, "the value is exact", found.largest_bond, seconds)


def _bond_series(request: Request, terms: dict[PauliString, float], method: str, clock: Clock) -> list[BondSeries]:
    """The PEPS where the graph is sparse, and the MPS for when not even its lowest bond can be contracted."""
    assert isinstance(request.question, Expectations)
    chain = MpsBondSeries(request.program, request.question.observables[0], request.settings, clock)
    if method == "mps":
        return [chain]
    try:
        lattice = PepsBondSeries(lattice_unitary(request.program), terms, request.contraction, clock)
    except InputError:
        if method == "peps":
            raise
        return [chain]
    if method == "peps":
        return [lattice]
    return [lattice, chain] if lattice.graph.degree <= _SPARSE_DEGREE else [chain]


def _reported(bar: ErrorBar, stop: str, terms: dict[PauliString, float], clock: Clock) -> Estimate:
    reason, seconds = _REASONS[stop].format(bar.result.bond), clock.seconds - clock.left
    return _in_range(
        Estimate(bar.value, bar.error, bar.result.method, stop, True, reason, bar.result.bond, seconds), terms
    )


def _reach(terms: dict[PauliString, float]) -> float:
    return sum(abs(weight) for string, weight in terms.items() if string)


def _in_range(found: Estimate, terms: dict[PauliString, float]) -> Estimate:
    middle, reach = terms.get((), 0.0), _reach(terms)
    found = dataclasses.replace(found, value=min(max(found.value, middle - reach), middle + reach))
    if found.error <= reach:
        return found
    reason = f"{found.reason}; it cannot tell the error, which is given as the whole range of the observable"
    warnings.warn(reason, stacklevel=5)
    return dataclasses.replace(found, error=reach + abs(found.value - middle), is_informative=False, reason=reason)
