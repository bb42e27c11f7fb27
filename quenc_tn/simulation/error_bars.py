"""A value and its error bar, extrapolated from the results at rising bonds.

The step from one bond to the next understates the error where convergence is slow. With F the fidelity estimate,
-log F shows how slow: the error falls about in proportion to it. So each of the last steps is scaled by the -log F
that is left over that which the step removed, and the largest counts. Loop corrections are treated alike, but they
settle far more slowly than -log F falls.

The constants were fitted on seeded patches of heavy-hex and square lattices. The benchmark `error_bars` checks them
on other seeds.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quenc_tn.engines.bond_series import BondResult
from quenc_tn.support.numbers import spread
from quenc_tn.support.types import Array

_LEAST_RESULTS, _STEPS_BACK = 3, 3
_STATE_POWER, _STATE_MARGIN = 0.9, 2.2
_LOOP_POWER, _LOOP_MARGIN = 0.3, 1.4
_FIDELITY_SHARE, _LOOP_SHARE, _MOST_MINUS_LOG_FIDELITY = 0.3, 1.5, 0.4
"""Floors for values that stand still by chance."""

_LEAST_PROGRESS = 0.9
_CUTOFF_ERROR = 1e-6
"""What weights below the cutoff can add on short loops, or in an evolved operator."""


class ErrorBar(NamedTuple):
    """The two parts of the error are infinite where the results cannot tell."""

    result: BondResult
    value: float
    truncation: float
    loops: float

    @property
    def error(self) -> float:
        return self.truncation + self.loops


def error_bar(series: Sequence[BondResult], corrected: Sequence[BondResult], scale: float) -> ErrorBar:
    """For the last result of a series. `corrected` has the results that had time for loop corrections, by rising bond.

    `scale` is the root of the sum of the observable's squared weights.
    """
    last, truncation = series[-1], 0.0
    if last.is_cut and len(series) < _LEAST_RESULTS:
        truncation = math.inf
    elif last.is_cut:
        remainder = _remainder(
            [result.parts for result in series], [result.minus_log_fidelity for result in series], _STATE_POWER
        )
        truncation = _STATE_MARGIN * remainder + _FIDELITY_SHARE * scale * min(
            last.minus_log_fidelity, _MOST_MINUS_LOG_FIDELITY
        )
    correction, loops = _loop_part(corrected)
    floor = _CUTOFF_ERROR * scale if last.is_rough else 0.0
    return ErrorBar(last, float(last.parts.sum()) + correction, truncation, loops + floor)


def _loop_part(known: Sequence[BondResult]) -> tuple[float, float]:
    """The correction and its error, from the better of the last two results that had time for one."""
    if not known:
        return 0.0, math.inf
    choices = []
    for count in range(max(len(known) - 1, min(len(known), _LEAST_RESULTS)), len(known) + 1):
        results, remainder = known[:count], 0.0
        if results[-1].is_cut:
            corrections = [np.array([result.correction]) for result in results]
            remainder = _remainder(corrections, [result.minus_log_fidelity for result in results], _LOOP_POWER)
            largest = max(abs(result.correction) for result in results)
            floor = _LOOP_SHARE * largest * min(results[-1].minus_log_fidelity, 1) ** _LOOP_POWER
            remainder = max(remainder if math.isfinite(remainder) else largest, floor)
        choices.append((results[-1].loop_error + _LOOP_MARGIN * remainder, results[-1].correction))
    error, correction = min(choices)
    return correction, error


def _remainder(values: list[Array], minus_log_fidelities: list[float], power: float) -> float:
    """How far the last value is from the limit, if that distance goes as a power of -log F."""
    found = []
    for value, minus_log_fidelity in list(zip(values, minus_log_fidelities, strict=True))[-1 - _STEPS_BACK : -1]:
        ratio = (max(minus_log_fidelities[-1], 0) / minus_log_fidelity) ** power if minus_log_fidelity > 0 else 1
        if ratio < _LEAST_PROGRESS:
            found.append(spread(values[-1] - value) * ratio / (1 - ratio))
    return max(found, default=math.inf)
