"""`estimate`: an expectation value with its error, within a tolerance or a time."""

import contextlib
import dataclasses
import math
import time
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.noise_models import as_noise
from quenc_tn.contraction.path_search import Search
from quenc_tn.engines.bond_series import Clock
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.interface import Answer, Overrun, Request
from quenc_tn.engines.mps.bond_series import MpsBondSeries
from quenc_tn.engines.mps.branching import RandomOutcome
from quenc_tn.engines.operators.bond_series import OperatorBondSeries
from quenc_tn.engines.operators.meeting_series import meeting_series
from quenc_tn.engines.peps.bond_series import PepsBondSeries
from quenc_tn.engines.peps.final_state import lattice_unitary
from quenc_tn.engines.program_forms import likeliest_form
from quenc_tn.engines.questions import Expectations, PauliString, weighted_strings
from quenc_tn.engines.settings import make_settings
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.formats.observables import as_observable
from quenc_tn.passes.measurements import without_final_measurements
from quenc_tn.simulation.bond_extrapolation import BondExtrapolation
from quenc_tn.simulation.cross_checks import CrossCheck
from quenc_tn.simulation.error_bars import Goal
from quenc_tn.simulation.estimate_results import Estimate, estimate_of, in_range
from quenc_tn.simulation.exact_expectations import exact_values
from quenc_tn.simulation.sampled_estimates import sampled_estimate
from quenc_tn.support.checks import generator, one_of, positive_number
from quenc_tn.support.types import Memory, Progress, Seed

_BRIEF_SHARE, _FIRST_TRY_SHARE, _EXACT_SHARE, _TRIAL_SHARE = 0.08, 0.15, 0.45, 0.25
"""Shares of the time, for "auto". An exact engine is first taken if it is predicted to need the first. Truncation is
tried for the second, and then an exact engine may need the third. After the last, a noisy operator must be promising.
"""

_EXACT_OVERRUN = 1.3
_PROMISING = 0.1
"""An error, as a share of the observable's reach."""

_SPARSE_DEGREE = 5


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
        method: "auto"; or "mps", "peps" or "operator", which skip the exact attempt and give that engine's value.
            Another engine may still run, to check its error. "stabilizer" is exact, for a Clifford circuit.
        max_bond: the highest bond to try.
        noise: as in `run`. Where the mixed state is too large to contract, the value is the evolved operator's, or a
            mean over trajectories.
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
    one_of(method, "method", ("auto", "mps", "peps", "operator", "stabilizer"))
    settings, rng = make_settings(max_memory=max_memory), generator(seed)
    program = without_final_measurements(lower(circuit, noise=as_noise(noise)).bind(parameters))
    operator = as_observable(observable, program.num_qubits)
    terms = weighted_strings(operator) or {(): 0.0}
    goal = Goal.of(terms, tolerance, max_bond)
    contraction = ContractionOptions(settings.budget, "double", Search(), executor=executor)
    request = likeliest_form(Request(program, Expectations([operator]), settings, contraction, progress), method)
    return in_range(Estimation(request, terms, goal, clock, rng).by(method), goal)


@dataclasses.dataclass(frozen=True)
class Estimation:
    request: Request
    terms: dict[PauliString, float]
    goal: Goal
    clock: Clock
    rng: np.random.Generator

    def by(self, method: str) -> Estimate:
        if method == "peps" and self.request.program.is_noisy:
            raise InputError("with noise, the PEPS gives only shots; use method='auto' for an observable")
        if method == "stabilizer":
            return _as_estimate(exact_values(self.request, method), self.clock)
        if method == "auto" and (exact := _exact(self.request, self.clock, _BRIEF_SHARE)):
            return exact
        if not self.request.program.is_noisy:
            with contextlib.suppress(RandomOutcome):
                check = self._of_pure_state(method)
                early = self._tried_first(check) if method == "auto" else None
                return early or estimate_of(check.run(), self.clock)
        if method == "operator":
            return estimate_of(self._of_operator().run(), self.clock)
        return self._of_mixed_state() if method == "auto" else self._sampled()

    def _tried_first(self, check: CrossCheck) -> Estimate | None:
        """A value within the tolerance, if one comes soon; or else an exact one, given more time than before."""
        until = self.clock.share_used + _FIRST_TRY_SHARE
        with contextlib.suppress(BudgetError):
            verdict = check.run(lambda _: self.clock.share_used > until)
            if verdict.error <= self.goal.tolerance:
                return estimate_of(verdict, self.clock)
        return _exact(self.request, self.clock, _EXACT_SHARE) if self.clock.left > 0 else None

    def _of_mixed_state(self) -> Estimate:
        """By the operator; or by trajectories, where that cannot run or is far from converging."""
        clock, promising = self.clock, max(_PROMISING * self.goal.reach, self.goal.tolerance)
        try:
            check = self._of_operator()
        except InputError:
            return _exact(self.request, clock, _EXACT_SHARE) or self._sampled()
        if found := self._tried_first(check):
            return found
        until = clock.share_used + _TRIAL_SHARE
        try:
            found = estimate_of(check.run(lambda error: error > promising and clock.share_used > until), clock)
        except BudgetError:
            return self._sampled()
        if found.error <= promising or clock.left <= 0:
            return found
        found = min(found, self._sampled(), key=lambda each: each.error)
        return dataclasses.replace(found, seconds=clock.seconds - clock.left)

    def _of_pure_state(self, method: str) -> CrossCheck:
        """With "auto", any engine may give the value. Otherwise the others only check it."""
        makers = {"peps": self._peps, "mps": self._mps, "operator": self._operator}
        chosen, others = [] if method == "auto" else [makers[method]()], []
        for name, make in (makers | {"peps": self._sparse_peps}).items():
            if name != method and (method, name) != ("mps", "peps"):
                with contextlib.suppress(InputError):
                    others.append(make())
        return CrossCheck(chosen or others, others if chosen else [], self.goal, self.clock, self.request.progress)

    def _of_operator(self) -> CrossCheck:
        return CrossCheck.of_operator(self._operator_series(), self.goal, self.clock, self.request.progress)

    def _mps(self) -> BondExtrapolation:
        request = self.request
        assert isinstance(request.question, Expectations)
        series = MpsBondSeries(request.program, request.question.observables[0], request.settings, self.clock)
        return BondExtrapolation(series, self.goal, self.clock)

    def _peps(self, most_degree: float = math.inf) -> BondExtrapolation:
        series = PepsBondSeries(lattice_unitary(self.request.program), self.terms, self.request.contraction, self.clock)
        if series.graph.degree > most_degree:
            raise InputError("the graph is too dense for the PEPS")
        return BondExtrapolation(series, self.goal, self.clock, lambda: meeting_series(series))

    def _sparse_peps(self) -> BondExtrapolation:
        return self._peps(_SPARSE_DEGREE)

    def _operator(self) -> BondExtrapolation:
        return BondExtrapolation(self._operator_series(), self.goal, self.clock)

    def _operator_series(self) -> OperatorBondSeries:
        return OperatorBondSeries(self.request.program, self.terms, self.request.contraction, self.clock)

    def _sampled(self) -> Estimate:
        return sampled_estimate(self.request, self.goal, self.clock, self.rng)


def _exact(request: Request, clock: Clock, share: float) -> Estimate | None:
    found = exact_in_time(request, clock, share)
    return _as_estimate(found, clock) if found else None


def exact_in_time(request: Request, clock: Clock, share: float, method: str = "auto") -> Answer | None:
    """If an exact engine is predicted to need at most this share of the time, and does not take much more."""
    own = Clock(time.monotonic(), min(_EXACT_OVERRUN * share * clock.seconds, clock.left), is_binding=True)
    contraction = request.contraction.within(share * clock.seconds, own.deadline)
    try:
        with own.time_limit():
            return exact_values(
                dataclasses.replace(request, contraction=contraction, progress=own.check_unfinished), method
            )
    except (BudgetError, Overrun):
        return None


def _as_estimate(found: Answer, clock: Clock) -> Estimate:
    value, seconds = float(found.values[0]), clock.seconds - clock.left
    return Estimate(value, 0.0, found.method, "exact", True, "the value is exact", found.largest_bond, seconds)
