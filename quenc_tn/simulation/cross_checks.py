"""Sharing the time between engines that raise their bonds on one value, and checking each against the others.

The one with the least error leads. The others get a share of its time: enough to take the lead if they converge
sooner, and to show if its error bar is too small. A state and an operator fail in different ways, so they get more.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from quenc_tn.engines.bond_series import Clock
from quenc_tn.engines.interface import report_share
from quenc_tn.engines.operators.bond_series import AutocorrelationSeries, OperatorBondSeries
from quenc_tn.simulation.bond_extrapolation import BondExtrapolation
from quenc_tn.simulation.error_bars import LEAST_RESULTS, ErrorBar, Goal, checked_error
from quenc_tn.support.types import Progress

_OTHER_KIND_SHARE, _SAME_KIND_SHARE, _LAST_SHARE = 0.3, 0.1, 2.0
"""Of the leader's time. The last is for a witness, once the leader has ended short of the tolerance."""

_LEAST_SECONDS = 1.0
"""The leader counts as having taken this long."""

_SHARP_WITNESS = 0.25
"""A witness with this share of the leader's error has no more to tell."""

_OVERTIME = 5


class Verdict(NamedTuple):
    bar: ErrorBar
    error: float
    evidence: str
    stop: str


class CrossCheck:
    """The value comes from one of the `candidates`. The `witnesses` only check it."""

    def __init__(
        self,
        candidates: Sequence[BondExtrapolation],
        witnesses: Sequence[BondExtrapolation],
        goal: Goal,
        clock: Clock,
        progress: Progress,
    ) -> None:
        self._candidates, self._runs = candidates, [*candidates, *witnesses]
        self._goal, self._clock, self._progress = goal, clock, progress

    @classmethod
    def of_operator(
        cls, series: OperatorBondSeries | AutocorrelationSeries, goal: Goal, clock: Clock, progress: Progress
    ) -> "CrossCheck":
        """Where no state can be the witness, the same operator on a chain may."""
        runs = [BondExtrapolation(each, goal, clock) for each in (series, series.on_chain()) if each]
        return cls(runs, [], goal, clock, progress)

    def run(self, gives_up: Callable[[float], bool] = lambda _: False) -> Verdict:
        """`gives_up` is asked after each step, with the error so far. Another call then goes on."""
        if not any(run.bar for run in self._candidates):
            self._start()
        while True:
            report_share(self._progress, self._clock.share_used)
            verdicts = {run: self._verdict(run, run.bar) for run in self._candidates if run.bar}
            leader = min(verdicts, key=lambda run: (verdicts[run].error, verdicts[run].bar.floor))
            verdict = verdicts[leader]
            if not verdict.error or gives_up(verdict.error) or not self._advance(leader, verdict):
                return verdict

    def _start(self) -> None:
        """The first candidate that can run at all."""
        for run in self._candidates:
            run.advance()
            if run.bar:
                return
        assert run.failure
        raise run.failure

    def _verdict(self, run: BondExtrapolation, bar: ErrorBar) -> Verdict:
        error, evidence = checked_error(
            bar, [each.bar for each in self._runs if each.bar and each is not run], self._goal
        )
        stop = "exact" if not error else "tolerance" if error <= self._goal.tolerance else run.stop or "time"
        return Verdict(bar, error, evidence, stop)

    def _advance(self, leader: BondExtrapolation, verdict: Verdict) -> bool:
        """Take one step with the run whose turn it is, and say whether there was one."""
        is_met = verdict.stop == "tolerance"
        if not leader.stop and not is_met and leader.steps < LEAST_RESULTS:
            leader.advance()
            return True
        others = [run for run in self._runs if run is not leader and not run.stop] if self._clock.left > 0 else []
        for run in sorted(others, key=lambda run: run.seconds):
            allowed = self._allowance(run, leader, verdict)
            if run.seconds + run.next_seconds <= allowed:
                run.advance(_OVERTIME * max(allowed, _LEAST_SECONDS))
                return True
        if is_met or leader.stop:
            return False
        leader.advance()
        return True

    def _allowance(self, run: BondExtrapolation, leader: BondExtrapolation, verdict: Verdict) -> float:
        """The time that a run other than the leader may have had in all."""
        is_short = leader.stop and verdict.stop != "tolerance"
        if is_short and run in self._candidates:
            return math.inf
        if run.bar and run.bar.error < _SHARP_WITNESS * verdict.error:
            return -math.inf
        is_alike = run.is_operator == leader.is_operator
        share = _SAME_KIND_SHARE if is_alike else _LAST_SHARE if is_short else _OTHER_KIND_SHARE
        return share * max(leader.seconds, _LEAST_SECONDS)
