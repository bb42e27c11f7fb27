"""One observable at a series of rising bonds: what an engine reports at each, and the clock that ends the series."""

import math
import time
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from quenc_tn.contraction.stopping import stopping_at
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.interface import Overrun
from quenc_tn.support.types import Array

_SLACK_SHARE, _LEAST_SLACK = 0.1, 1.0
_SEARCH_SECONDS = 0.5


@dataclass(frozen=True)
class BondResult:
    """Results of one `method` form a series.

    Attributes:
        parts: values that add up to the observable's, before `correction`.
        minus_log_fidelity: from the fidelity estimate.
        correction: what loops add, where the state is contracted by belief propagation.
        loop_error: the error of that, for this truncated state; infinite where it did not fit the time.
        is_rough: whether the cutoff alone may cost digits, as it does on loops.
        seconds: the time of the part of the work that grows with the bond.
        cone_share: the share of the gates, and so of `minus_log_fidelity`, that one term of a sum depends on.
        girth: the length of the shortest loop that a correction is for.
        distance_bound: a proven bound on the trace distance from the true state.
        operator_share: where the value is linear in a truncated operator, the share of its norm that can count.
    """

    method: str
    bond: int
    parts: Array
    minus_log_fidelity: float
    is_cut: bool
    seconds: float
    correction: float = 0.0
    loop_error: float = 0.0
    is_rough: bool = False
    cone_share: float = 1.0
    girth: float = math.inf
    distance_bound: float = math.inf
    operator_share: float | None = None


@dataclass
class Clock:
    """Times are those of `time.monotonic`. The first bond may run over, so that there is always a value."""

    began: float
    seconds: float
    is_binding: bool = False

    @property
    def left(self) -> float:
        return self.began + self.seconds - time.monotonic()

    @property
    def share_used(self) -> float:
        return min(1 - self.left / self.seconds, 1)

    @property
    def deadline(self) -> float:
        return self.began + self.seconds if self.is_binding else float("inf")

    def time_limit(self) -> AbstractContextManager[None]:
        """For steps that do not check the clock. It is a little late, so that work that is nearly done is kept."""
        return stopping_at(self.deadline + max(_SLACK_SHARE * self.seconds, _LEAST_SLACK), Overrun())

    def check(self, *_: object) -> None:
        if time.monotonic() > self.deadline:
            raise Overrun

    def check_unfinished(self, done: int, total: int) -> None:
        """As a progress function, which does not throw finished work away."""
        if done < total:
            self.check()


class LoopEffort(NamedTuple):
    """The loop error that suffices, and the share of the time left that one step towards it may take."""

    tolerance: float
    time_share: float


class BondSeries(Protocol):
    """`exponent` is the power of the bond that the time grows by, at most. `is_operator`: it evolves no state."""

    exponent: float
    is_operator: bool

    def at_bond(self, bond: int, effort: LoopEffort) -> BondResult:
        """Raises `Overrun` or `BudgetError` where the time or the memory does not suffice."""


def in_time(contraction: ContractionOptions, clock: Clock) -> ContractionOptions:
    """For a contraction that a result cannot do without."""
    return replace(contraction.within(math.inf, clock.deadline), search_seconds=_SEARCH_SECONDS)
