"""A value and its error bar: from one engine's results at rising bonds, and then from what other engines found.

The step from one bond to the next understates the error where convergence is slow. With F the fidelity estimate,
-log F shows how slow: the error falls about in proportion to it. So each of the last steps is scaled by the -log F
that is left over that which the step removed, and the largest counts. Loop corrections are treated alike, but they
settle far more slowly than -log F falls.

A value can stand still because no bond so far has held what decides it. A floor in proportion to -log F allows for
some of that, but only another engine can show it. With little fidelity left, one engine alone tells nothing.

The margins are checked by the benchmark `structured_error_bars`, also on families that they were not set on.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from quenc_tn.engines.bond_series import BondResult
from quenc_tn.engines.questions import PauliString
from quenc_tn.support.checks import positive_number, whole_number
from quenc_tn.support.numbers import spread
from quenc_tn.support.types import Array

LEAST_RESULTS, _STEPS_BACK = 3, 3
_STATE_POWER, _STATE_MARGIN = 0.7, 1.3
_LOOP_POWER, _LOOP_MARGIN = 0.3, 1.4

_STATE_FLOOR, _STATE_FLOOR_POWER = 0.5, 0.75
"""A state's error is mostly in proportion to the weight that it lost, but can be so to the amplitude."""

_OPERATOR_MARGIN, _OPERATOR_FLOOR, _OPERATOR_BOND_POWER = 2.0, 3.0, -0.65
"""What an operator drops adds to the value with random signs. At a higher bond it is on more qubits, and adds less."""

_LOOP_FLOOR, _LOOP_FLOOR_POWER = 0.6, 0.12
"""Of the largest correction. What runs around a short loop can be cut with hardly a trace in the fidelity estimate."""

_EDGE_DECAY = 1 / 3
"""A correction from a lower bond misses the loops' part in what has changed since. Each further edge scales that so."""

_GAP_MARGIN = 1.2

_LITTLE_FIDELITY = 1.0
"""The -log F from which a value needs a witness."""

_CLEAR_OF_ZERO = 2
"""Two engines that have lost everything agree on 0. A value counts as found from this many of its errors."""

_LEAST_PROGRESS, _CUTOFF_LOSS = 0.9, 1e-24
_CUTOFF_ERROR, _ROUNDING_ERROR = 1e-6, 1e-10
"""What weights below the cutoff can add on short loops, and what they and rounding can add anywhere."""


class Goal(NamedTuple):
    """The value is within `reach` of `middle`. `scale` is how far it would be, if its terms had random signs."""

    tolerance: float
    max_bond: float
    middle: float
    scale: float
    reach: float

    @classmethod
    def of(cls, terms: dict[PauliString, float], tolerance: float, max_bond: int | None) -> "Goal":
        weights = [abs(weight) for string, weight in terms.items() if string]
        most = math.inf if max_bond is None else whole_number(max_bond, "max_bond")
        return cls(positive_number(tolerance, "tolerance"), most, terms.get((), 0), math.hypot(*weights), sum(weights))


class ErrorBar(NamedTuple):
    """The parts of the error are infinite where the results cannot tell. `floor` is the one that no result shows."""

    result: BondResult
    value: float
    truncation: float
    floor: float
    loops: float
    bound: float

    @property
    def error(self) -> float:
        return min(self.truncation + self.floor + self.loops, self.bound)


def error_bar(series: Sequence[BondResult], corrected: Sequence[BondResult], goal: Goal) -> ErrorBar:
    """For the last result of a series. `corrected` has those that had time for loop corrections, by rising bond."""
    last, values = series[-1], [result.parts for result in series]
    losses, floor = [result.minus_log_fidelity for result in series], _floor(last, goal)
    if not last.is_cut:
        truncation = 0.0
    elif len(series) < LEAST_RESULTS:
        truncation = math.inf
    elif last.operator_share is None:
        truncation = _STATE_MARGIN * _remainder(values, losses, _STATE_POWER)
    else:
        truncation = _OPERATOR_MARGIN * _walk_remainder(values, losses)
        floor = floor - truncation if floor > truncation else 0.0
    correction, loops = _loop_part(corrected, last, goal)
    if last.is_rough:
        loops += _CUTOFF_ERROR * goal.scale
    bound = 2 * goal.reach * last.distance_bound if 2 * last.distance_bound < 1 else math.inf
    if not goal.reach:
        bound = 0.0
    return ErrorBar(last, float(last.parts.sum()) + correction, truncation, floor, loops, bound)


def _floor(result: BondResult, goal: Goal) -> float:
    lost = max(result.minus_log_fidelity, 0) * result.cone_share if result.is_cut else 0.0
    if lost >= _LITTLE_FIDELITY:
        return math.inf
    if result.operator_share is None:
        return _STATE_FLOOR * goal.scale * lost**_STATE_FLOOR_POWER
    return _OPERATOR_FLOOR * goal.scale * result.operator_share * math.sqrt(lost) * result.bond**_OPERATOR_BOND_POWER


def checked_error(own: ErrorBar, others: Sequence[ErrorBar], goal: Goal) -> tuple[float, str]:
    """The error of one engine's value in the light of the others, and in words what it rests on, if not on its own."""
    error, evidence = own.error, ""
    if not error:
        return error, evidence
    witness = min(others, key=lambda bar: bar.error, default=own)
    gap = abs(own.value - witness.value)
    if witness.error < error or gap > error + witness.error / 2:
        error = _GAP_MARGIN * gap + witness.error + _ROUNDING_ERROR * goal.scale
        evidence = f"the error is from the distance to the value by {witness.result.method}"
    for other in others:
        shown = abs(own.value - other.value) + max(own.truncation + own.loops, other.truncation + other.loops)
        is_unlike = (own.result.method == "operator") != (other.result.method == "operator")
        if error == math.inf and is_unlike and abs(own.value - goal.middle) > _CLEAR_OF_ZERO * shown:
            error, evidence = shown, f"little fidelity is left, but the value by {other.result.method} agrees"
    return (own.bound, "the error is a proven bound") if own.bound <= error < math.inf else (error, evidence)


def _loop_part(known: Sequence[BondResult], last: BondResult, goal: Goal) -> tuple[float, float]:
    """The correction for `last` and its error, from the better of the last two results that had time for one."""
    if not known:
        return 0.0, math.inf
    choices = []
    for count in range(max(len(known) - 1, min(len(known), LEAST_RESULTS)), len(known) + 1):
        source = known[count - 1]
        since = abs(last.parts.sum() - source.parts.sum()) * _EDGE_DECAY ** (source.girth - 3)
        choices.append((_loop_error(known[:count], goal) + since, source.correction))
    error, correction = min(choices)
    return correction, error


def _loop_error(results: Sequence[BondResult], goal: Goal) -> float:
    last, largest = results[-1], max(abs(result.correction) for result in results)
    losses = [result.minus_log_fidelity for result in results]
    unseen = _LOOP_FLOOR * largest * min(max(losses[-1], _CUTOFF_LOSS), 1) ** _LOOP_FLOOR_POWER
    if not last.is_cut:
        return last.loop_error + unseen
    remainder = _remainder([np.array([result.correction]) for result in results], losses, _LOOP_POWER)
    if abs(last.correction) > abs(last.parts.sum() - goal.middle):  # then that bond decides the value
        unseen += _floor(last, goal)
    seen = _LOOP_MARGIN * (remainder if math.isfinite(remainder) else largest)
    missed = max(losses[-1] * last.cone_share, 1)  # a bond that loses most of the weight shows few of the loops
    return last.loop_error + max(seen * missed, unseen)


def _remainder(values: list[Array], losses: list[float], power: float) -> float:
    """How far the last value is from the limit, if that distance goes as a power of -log F."""
    steps = [(step, share**power) for step, share in _last_steps(values, losses)]
    return max((step * ratio / (1 - ratio) for step, ratio in steps if ratio < _LEAST_PROGRESS), default=math.inf)


def _walk_remainder(values: list[Array], losses: list[float]) -> float:
    """The same, if the value takes a random walk whose variance goes as -log F."""
    steps = [(step, min(share, _LEAST_PROGRESS)) for step, share in _last_steps(values, losses)]
    return max(step * math.sqrt(ratio / (1 - ratio)) for step, ratio in steps)


def _last_steps(values: list[Array], losses: list[float]) -> Iterator[tuple[float, float]]:
    """For each of a few earlier results: how far the value has moved since, and the share of -log F that is left."""
    for value, loss in list(zip(values, losses, strict=True))[-1 - _STEPS_BACK : -1]:
        yield spread(values[-1] - value), max(losses[-1], 0) / loss if loss > 0 else 1
