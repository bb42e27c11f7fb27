"""Raising one engine's bond, a step at a time, until something stops it.

Loop corrections cost a higher power of the bond than the state does, so they come from lower bonds. Once they are the
larger part of the error, the time that is left goes to them.
"""

import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator

from quenc_tn.contraction.stopping import stopping_at
from quenc_tn.engines.bond_series import BondResult, BondSeries, Clock, LoopEffort
from quenc_tn.engines.contraction_options import TimeLimitError
from quenc_tn.engines.interface import Overrun
from quenc_tn.errors import BudgetError
from quenc_tn.simulation.error_bars import ErrorBar, Goal, error_bar

_FIRST_BOND, _SUCCESSOR_FROM, _SUCCESSOR_FIRST_BOND = 2, 16, 12
_LEAST_GAIN, _TIME_MARGIN = 1.12, 0.65
_LOOPS_DOMINATE = 5
_LOOSEST_LOOPS, _LOOP_TOLERANCE_SHARE = 0.02, 0.1
"""Loop corrections stop at these shares of the observable's scale, and of the truncation error."""

_LOOP_TIME_SHARE, _LAST_LOOP_TIME_SHARE = 0.03, 0.33
"""Of the time left, for one step of loop corrections: while the bond rises, and afterwards."""


class BondExtrapolation:
    """`successor` may give a series that converges faster at high bonds.

    Attributes:
        bar: the value with the least error so far.
        stop: what has ended the series, if anything has. `failure` is the error that did.
        steps, seconds: the evaluations so far, and their time.
        next_seconds: about how long the next will take.
    """

    def __init__(
        self,
        bond_series: BondSeries,
        goal: Goal,
        clock: Clock,
        successor: Callable[[], BondSeries | None] | None = None,
    ) -> None:
        self._goal, self._clock, self._successor = goal, clock, successor
        self._tolerance, self._max_bond = goal.tolerance, goal.max_bond
        self._series: dict[str, list[BondResult]] = defaultdict(list)
        self._corrected: dict[int, BondResult] = {}
        self._steps = self._all_steps(bond_series)
        self.is_operator = bond_series.is_operator
        self.bar: ErrorBar | None = None
        self.stop: str | None = None
        self.failure: Exception | None = None
        self.steps, self.seconds, self.next_seconds, self._step_deadline = 0, 0.0, 0.0, math.inf

    def advance(self, most_seconds: float = math.inf) -> None:
        """Evaluate once more. A step that is not over in `most_seconds` ends the series."""
        began = time.monotonic()
        self._step_deadline = began + most_seconds
        self.next_seconds = next(self._steps, math.inf)
        self.steps, self.seconds = self.steps + 1, self.seconds + time.monotonic() - began

    def _all_steps(self, bond_series: BondSeries) -> Iterator[float]:
        try:
            stop = yield from self._raise_bond(bond_series)
        except (Overrun, BudgetError) as error:
            stop, self.failure = "time" if isinstance(error, Overrun | TimeLimitError) else "memory", error
        with contextlib.suppress(Overrun, BudgetError):
            yield from self._refine_loops(bond_series)
        self.stop = stop

    def _raise_bond(self, bond_series: BondSeries) -> Generator[float, None, str]:
        bond, truncation, may_switch = int(min(_FIRST_BOND, self._max_bond)), math.inf, True
        while True:
            enough = min(_LOOP_TOLERANCE_SHARE * truncation, _LOOSEST_LOOPS * self._goal.scale)
            result = self._evaluated(bond_series, bond, LoopEffort(max(self._tolerance / 4, enough), _LOOP_TIME_SHARE))
            series = self._series[result.method]
            series.append(result)
            self._choose_bar()
            bar = self._bar(series)
            truncation = bar.truncation + bar.floor
            if not result.is_cut or (
                _LOOPS_DOMINATE * truncation < bar.loops and self._lacks_loops(result, truncation)
            ):
                return "loops"
            if bond >= self._max_bond:
                return "max_bond"
            if self._successor and may_switch and bond >= _SUCCESSOR_FROM and truncation > bar.loops:
                yield result.seconds
                if deeper := self._successor():
                    bond_series, bond, may_switch = deeper, _SUCCESSOR_FIRST_BOND, False
                    continue
            exponent = _seen_exponent(series, bond_series.exponent)
            yield result.seconds * (self._affordable_bond(result, exponent, bond_series.exponent) / bond) ** exponent
            bond = self._affordable_bond(result, exponent, bond_series.exponent)
            if bond == result.bond:
                return "time"

    def _lacks_loops(self, result: BondResult, truncation: float) -> bool:
        """Whether a higher bond would not help the loop error either."""
        return (
            _LOOPS_DOMINATE * max(truncation, self._tolerance / 10) < result.loop_error
            or truncation < self._tolerance / 100
        )

    def _refine_loops(self, bond_series: BondSeries) -> Iterator[float]:
        bond = max(self._corrected, default=int(min(_FIRST_BOND, self._max_bond)))
        while (bar := self.bar) and bar.error > self._tolerance and bar.loops > bar.truncation + bar.floor:
            result = self._corrected.get(bond)
            if result is None or result.loop_error > max(self._tolerance, bar.loops) / 4:
                yield self.seconds
                result = self._evaluated(bond_series, bond, LoopEffort(self._tolerance / 4, _LAST_LOOP_TIME_SHARE))
                self._choose_bar()
            if not result.is_cut or bond >= self._max_bond or result.loop_error >= bar.loops:
                return
            bond = next_bond(bond, self._max_bond)

    def _evaluated(self, bond_series: BondSeries, bond: int, effort: LoopEffort) -> BondResult:
        with self._clock.time_limit(), stopping_at(self._step_deadline, Overrun()):
            result = bond_series.at_bond(bond, effort)
        self._clock.is_binding = True
        if result.loop_error < (self._corrected[bond].loop_error if bond in self._corrected else math.inf):
            self._corrected[bond] = result
        return result

    def _bar(self, series: list[BondResult]) -> ErrorBar:
        return error_bar(series, [self._corrected[bond] for bond in sorted(self._corrected)], self._goal)

    def _choose_bar(self) -> None:
        bars = [self._bar(series) for series in reversed(self._series.values())]
        self.bar = min(bars, key=lambda bar: (bar.error, bar.truncation + bar.loops))

    def _affordable_bond(self, last: BondResult, likely_exponent: float, worst_exponent: float) -> int:
        """The next bond, if two more fit the time; or else the highest that does; or the last, if that is no gain."""
        wanted, growth = next_bond(last.bond, self._max_bond), _TIME_MARGIN * max(self._clock.left, 0) / last.seconds
        likely, safe = (last.bond * growth ** (1 / exponent) for exponent in (likely_exponent, worst_exponent))
        if likely >= next_bond(wanted, self._max_bond):
            return wanted
        affordable = max(min(likely, wanted), min(safe, likely))
        return int(affordable) if affordable >= min(_LEAST_GAIN * last.bond, wanted) else last.bond


def next_bond(bond: int, most: float) -> int:
    """The next of 2, 3, 4, 6, 8, 12, ..."""
    power = 1 << bond.bit_length()
    return int(min(3 * power // 4 if bond < 3 * power // 4 else power, most))


def _seen_exponent(series: list[BondResult], most: float) -> float:
    """The power of the bond that the next step's time will grow by: one more than the last did."""
    if len(series) < 2:
        return most
    seen = math.log(series[-1].seconds / series[-2].seconds) / math.log(series[-1].bond / series[-2].bond)
    return min(max(seen, 1) + 1, most)
