"""Raising the bond until a tolerance is met, or something else stops it.

Loop corrections cost a higher power of the bond than the state does, so they come from lower bonds. Once they are the
larger part of the error, the time that is left goes to them.
"""

import contextlib
import math
from collections import defaultdict

from quenc_tn.engines.bond_series import BondResult, BondSeries, Clock, LoopEffort
from quenc_tn.engines.contraction_options import TimeLimitError
from quenc_tn.engines.interface import Overrun, report_share
from quenc_tn.errors import BudgetError
from quenc_tn.simulation.error_bars import ErrorBar, error_bar
from quenc_tn.support.types import Progress

_FIRST_BOND, _OPERATOR_FROM, _OPERATOR_FIRST_BOND = 2, 16, 12
_LEAST_GAIN, _TIME_MARGIN = 1.12, 0.85
_LOOPS_DOMINATE = 5
_LOOSEST_LOOPS, _LOOP_TOLERANCE_SHARE = 0.02, 0.1
"""Loop corrections stop at these shares of the observable's scale, and of the truncation error."""

_LOOP_TIME_SHARE, _LAST_LOOP_TIME_SHARE = 0.03, 0.33
"""Of the time left, for one step of loop corrections: while the bond rises, and afterwards."""


class BondExtrapolation:
    """`scale` is the root of the sum of the observable's squared weights."""

    def __init__(self, tolerance: float, scale: float, max_bond: float, clock: Clock, progress: Progress) -> None:
        self._tolerance, self._scale, self._max_bond = tolerance, scale, max_bond
        self._clock, self._progress = clock, progress
        self._series: dict[str, list[BondResult]] = defaultdict(list)
        self._corrected: dict[int, BondResult] = {}

    def run(self, bond_series: BondSeries) -> tuple[ErrorBar, str]:
        """The value with the least error, and what stopped the bond from rising."""
        try:
            stop = self._raise_bond(bond_series)
        except (Overrun, BudgetError) as error:
            if not self._series:
                raise
            stop = "time" if isinstance(error, Overrun | TimeLimitError) else "memory"
        with contextlib.suppress(Overrun, BudgetError):
            self._refine_loops(bond_series)
        bar = self._best()
        if bar.error <= self._tolerance:
            stop = "tolerance" if bar.error else "exact"
        return bar, stop

    def _raise_bond(self, bond_series: BondSeries) -> str:
        bond, truncation = int(min(_FIRST_BOND, self._max_bond)), math.inf
        while True:
            enough = min(_LOOP_TOLERANCE_SHARE * truncation, _LOOSEST_LOOPS * self._scale)
            result = self._evaluated(bond_series, bond, LoopEffort(max(self._tolerance / 4, enough), _LOOP_TIME_SHARE))
            series = self._series[result.method]
            series.append(result)
            bar = self._bar(series)
            truncation = bar.truncation
            if bar.error <= self._tolerance:
                return "tolerance"
            if not result.is_cut or (
                _LOOPS_DOMINATE * truncation < bar.loops and self._lacks_loops(result, truncation)
            ):
                return "loops"
            if bond >= self._max_bond:
                return "max_bond"
            if bond >= _OPERATOR_FROM and truncation > bar.loops and (deeper := bond_series.with_operator()):
                bond_series, bond = deeper, _OPERATOR_FIRST_BOND
                continue
            bond = self._affordable_bond(series, bond_series.exponent)
            if bond == result.bond:
                return "time"

    def _lacks_loops(self, result: BondResult, truncation: float) -> bool:
        """Whether a higher bond would not help the loop error either."""
        return (
            _LOOPS_DOMINATE * max(truncation, self._tolerance / 10) < result.loop_error
            or truncation < self._tolerance / 100
        )

    def _refine_loops(self, bond_series: BondSeries) -> None:
        bond = max(self._corrected, default=int(min(_FIRST_BOND, self._max_bond)))
        while (bar := self._best()).error > self._tolerance and bar.loops > bar.truncation:
            result = self._corrected.get(bond)
            if result is None or result.loop_error > max(self._tolerance, bar.loops) / 4:
                result = self._evaluated(bond_series, bond, LoopEffort(self._tolerance / 4, _LAST_LOOP_TIME_SHARE))
            if not result.is_cut or bond >= self._max_bond or result.loop_error >= bar.loops:
                return
            bond = self._next_bond(bond)

    def _evaluated(self, bond_series: BondSeries, bond: int, effort: LoopEffort) -> BondResult:
        with self._clock.time_limit():
            result = bond_series.at_bond(bond, effort)
        self._clock.is_binding = True
        if result.loop_error < (self._corrected[bond].loop_error if bond in self._corrected else math.inf):
            self._corrected[bond] = result
        report_share(self._progress, min(1 - self._clock.left / self._clock.seconds, 1))
        return result

    def _bar(self, series: list[BondResult]) -> ErrorBar:
        return error_bar(series, [self._corrected[bond] for bond in sorted(self._corrected)], self._scale)

    def _best(self) -> ErrorBar:
        return min(map(self._bar, reversed(self._series.values())), key=lambda bar: bar.error)

    def _next_bond(self, bond: int) -> int:
        """The next of 2, 3, 4, 6, 8, 12, ..."""
        power = 1 << bond.bit_length()
        return int(min(3 * power // 4 if bond < 3 * power // 4 else power, self._max_bond))

    def _affordable_bond(self, series: list[BondResult], exponent: float) -> int:
        """The next bond; or the most that the time left allows; or the last again, if that would be no gain."""
        last, wanted = series[-1], self._next_bond(series[-1].bond)
        if len(series) > 1:
            seen = math.log(last.seconds / series[-2].seconds) / math.log(last.bond / series[-2].bond)
            exponent = min(max(seen, 1) + 1, exponent)
        affordable = last.bond * (_TIME_MARGIN * max(self._clock.left, 0) / last.seconds) ** (1 / exponent)
        if affordable >= wanted:
            return wanted
        return int(affordable) if affordable >= _LEAST_GAIN * last.bond else last.bond
