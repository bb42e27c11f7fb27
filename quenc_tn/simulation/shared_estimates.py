"""Many observables of one circuit within a tolerance and a time, from states that they share.

The ways are tried in the order of their rigour: an exact engine; an MPS that drops only what the tolerance allows; and
capped states, with error bars as in `estimate`. A few observables, or those of a mixed state, go to `estimate` one by
one instead of the last, since that also checks the state against the operator.
"""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.paulis import of_rows, pauli_rows
from quenc_tn.engines.bond_series import BondResult, Clock, LoopEffort
from quenc_tn.engines.interface import Answer, Overrun, Request
from quenc_tn.engines.mps.bond_series import MpsBondSeries
from quenc_tn.engines.mps.final_state import final_state
from quenc_tn.engines.mps.loose_shots import leeway_for
from quenc_tn.engines.peps.bond_series import PepsBondSeries
from quenc_tn.engines.peps.final_state import lattice_unitary
from quenc_tn.engines.program_forms import likeliest_form
from quenc_tn.engines.questions import Expectations, weighted_strings
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.passes.measurements import without_final_measurements
from quenc_tn.passes.operations import unsupported_step
from quenc_tn.simulation.bond_extrapolation import next_bond
from quenc_tn.simulation.error_bars import ErrorBar, Goal, checked_error, error_bar
from quenc_tn.simulation.estimate_results import Estimate
from quenc_tn.simulation.estimates import Estimation, exact_in_time

_BRIEF_SHARE, _LOOSE_SHARE, _EXACT_SHARE = 0.05, 0.15, 0.35
_PLANNING_SETS, _LEAST_SECONDS = 2.5, 0.05
_LEAST_OWN_SECONDS, _FEW_OBSERVABLES = 2.0, 4
_LOOP_TIME_SHARE = 0.15
_TRAILING_SHARE, _LEAST_LEADING_SECONDS = 0.3, 1.0
"""The other engine gets this share of the time of the leader, which counts as having taken at least so long."""

_SPARSE_DEGREE = 5


class SharedEstimates:
    """For one circuit at `count` parameter sets. Each starts with the way that served the last."""

    def __init__(self, tolerance: float, method: str, count: int, seconds: float) -> None:
        self._tolerance, self._method, self._count = tolerance, method, count
        self._end, self._exact_method = time.monotonic() + seconds, "auto"
        self._ways: list[Callable[[_Task], Answer | None]] = [] if method == "peps" else [_loose_chain]
        if method == "auto":
            self._ways = [_brief_exact, _loose_chain, self._patient_exact]

    def answer(self, request: Request, rng: np.random.Generator) -> Answer:
        """For the next set. Its `standard_errors` are the error bars."""
        request = dataclasses.replace(request, program=without_final_measurements(request.program))
        found = self._answer(_Task.of(request, self._tolerance, self._method, self._clock(), rng))
        self._count -= 1
        return found

    def _clock(self) -> Clock:
        """With an equal share of the time that is left."""
        return Clock(time.monotonic(), max((self._end - time.monotonic()) / self._count, _LEAST_SECONDS))

    def _answer(self, task: "_Task") -> Answer:
        for way in list(self._ways):
            if found := way(task):
                self._ways.sort(key=lambda each: each != way)
                return found
        task, count = task._replace(clock=self._clock()), len(task.goals)
        is_few = count <= _FEW_OBSERVABLES and task.clock.left >= _LEAST_OWN_SECONDS * (count - 1)
        return _one_by_one(task) if is_few or unsupported_step(task.request.program) else _from_capped_states(task)

    def _patient_exact(self, task: "_Task") -> Answer | None:
        """It may take more than its share, since later sets reuse its plans. `estimate` has its own second try."""
        if len(task.goals) <= _FEW_OBSERVABLES:
            return None
        seconds = min(_PLANNING_SETS * task.clock.seconds, _EXACT_SHARE * (self._end - time.monotonic()))
        found = exact_in_time(
            task.request, Clock(time.monotonic(), max(seconds, _LEAST_SECONDS)), 1, self._exact_method
        )
        if found is None:
            self._ways.remove(self._patient_exact)
        elif found.method == "contract":
            self._exact_method = found.method
        return found


class _Task(NamedTuple):
    request: Request
    question: Expectations
    goals: list[Goal]
    method: str
    clock: Clock
    rng: np.random.Generator

    @classmethod
    def of(cls, request: Request, tolerance: float, method: str, clock: Clock, rng: np.random.Generator) -> "_Task":
        most = request.settings.max_bond
        uncapped = dataclasses.replace(request.settings, max_bond=None)
        request = likeliest_form(dataclasses.replace(request, settings=uncapped), method)
        assert isinstance(request.question, Expectations)
        goals = [Goal.of(weighted_strings(each), tolerance, most) for each in request.question.observables]
        return cls(request, request.question, goals, method, clock, rng)


def _brief_exact(task: _Task) -> Answer | None:
    return exact_in_time(task.request, task.clock, _BRIEF_SHARE)


def _loose_chain(task: _Task) -> Answer | None:
    """A state of fidelity F moves a value by at most twice its reach times sqrt(1 - F)."""
    program, goals, seconds = task.request.program, task.goals, _LOOSE_SHARE * task.clock.seconds
    if unsupported_step(program) or goals[0].max_bond < math.inf:
        return None
    reaches = np.array([goal.reach for goal in goals])
    allowed = (goals[0].tolerance / max(2 * reaches.max(), goals[0].tolerance)) ** 2
    settings = dataclasses.replace(task.request.settings, leeway=leeway_for(program, allowed), allowance=seconds)
    with contextlib.suppress(Overrun, BudgetError), Clock(time.monotonic(), 2 * seconds, True).time_limit():
        state = final_state(program, settings)
        if state.discarded_weight <= allowed:
            values = np.array([state.expectation(each) for each in task.question.observables])
            truncation = state.largest_bond, state.fidelity_estimate, state.discarded_weight
            errors = 2 * reaches * math.sqrt(state.discarded_weight)
            return Answer(values, *truncation, method="mps", standard_errors=errors)
    return None


def _one_by_one(task: _Task) -> Answer:
    found: list[Estimate] = []
    for observable, goal in zip(task.question.observables, task.goals, strict=True):
        clock = Clock(time.monotonic(), max(task.clock.left / (len(task.goals) - len(found)), 1e-3))
        own = dataclasses.replace(task.request, question=Expectations([observable]))
        found.append(Estimation(own, weighted_strings(observable) or {(): 0.0}, goal, clock, task.rng).by(task.method))
    methods, bond = ", ".join(sorted({each.method for each in found})), max(each.largest_bond for each in found)
    return _in_range(task, [each.value for each in found], [each.error for each in found], bond, methods)


def _in_range(task: _Task, values: list[float], errors: list[float], bond: int, method: str) -> Answer:
    """Where an error cannot be told, it spans all that the observable could be."""
    middles, reaches = np.array([(goal.middle, goal.reach) for goal in task.goals]).T
    clipped = np.clip(values, middles - reaches, middles + reaches)
    bars = np.where(np.less(errors, reaches), errors, reaches + np.abs(clipped - middles))
    return Answer(clipped, bond, method=method, standard_errors=bars)


class _Series:
    """One engine's results for every observable, at rising bonds."""

    def __init__(self, series: MpsBondSeries | PepsBondSeries, task: _Task) -> None:
        self._series, self._task, self._results = series, task, list[list[BondResult]]()
        self.bond, self.bars = int(min(2, task.goals[0].max_bond)), list[ErrorBar]()
        self.seconds, self.next_seconds = 0.0, 0.0

    @property
    def rank(self) -> tuple[float, float]:
        """The lower, the nearer it is to the tolerance."""
        errors = [min(bar.error, goal.reach) for bar, goal in zip(self.bars, self._task.goals, strict=True)]
        return sum(errors), self.bars[0].result.minus_log_fidelity

    def advance(self) -> None:
        task, began = self._task, time.monotonic()
        effort = LoopEffort(task.goals[0].tolerance / 4, _LOOP_TIME_SHARE)
        self.next_seconds = math.inf
        with task.clock.time_limit():
            self._results.append(self._series.each_at_bond(self.bond, effort, task.question))
        self.bars = [
            error_bar(results, [each for each in results if each.loop_error < math.inf], goal)
            for results, goal in zip(zip(*self._results, strict=True), task.goals, strict=True)
        ]
        last, bond = self.bars[0].result, next_bond(self.bond, task.goals[0].max_bond)
        if last.is_cut and bond > self.bond:
            self.next_seconds = last.seconds * (bond / self.bond) ** self._series.exponent
        self.bond, self.seconds = bond, self.seconds + time.monotonic() - began


def _from_capped_states(task: _Task) -> Answer:
    """The engine that leads gets most of the time. The other checks it, even if `method` rules out its values."""
    runs, clock = {name: _Series(series, task) for name, series in _engines(task).items()}, task.clock
    candidates = [run for name, run in runs.items() if task.method in ("auto", name)]
    candidates[0].advance()
    clock.is_binding = True
    while True:
        leader = min([run for run in candidates if run.bars], key=lambda run: run.rank)
        others = [run for run in runs.values() if run is not leader]
        errors = [
            checked_error(bar, [run.bars[number] for run in others if run.bars], goal)[0]
            for number, (bar, goal) in enumerate(zip(leader.bars, task.goals, strict=True))
        ]
        allowed = _TRAILING_SHARE * max(leader.seconds, _LEAST_LEADING_SECONDS) if max(errors) else -1
        due = [run for run in others if run.seconds + run.next_seconds <= allowed]
        if max(errors) > task.goals[0].tolerance:
            due += [leader, *candidates]
        if not (run := next((run for run in due if run.next_seconds < clock.left), None)):
            last = leader.bars[0].result
            return _in_range(task, [bar.value for bar in leader.bars], errors, last.bond, last.method)
        with contextlib.suppress(Overrun, BudgetError):
            run.advance()


def _engines(task: _Task) -> dict[str, MpsBondSeries | PepsBondSeries]:
    request, terms = task.request, dict.fromkeys(task.question.strings, 1.0)
    found: dict[str, MpsBondSeries | PepsBondSeries] = {}
    try:
        lattice = PepsBondSeries(lattice_unitary(request.program), terms, request.contraction, task.clock)
        if task.method == "peps" or (not lattice.graph.is_chain and lattice.graph.degree <= _SPARSE_DEGREE):
            found["peps"] = lattice
    except InputError:
        if task.method == "peps":
            raise
    rows = np.concatenate([pauli_rows(each) for each in task.question.observables])
    everything = of_rows(rows, np.ones(len(rows)))
    return found | {"mps": MpsBondSeries(request.program, everything, request.settings, task.clock)}
