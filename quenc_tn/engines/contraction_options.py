"""The options of a contraction: its memory, time, path search and executor."""

import math
import time
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quenc_tn.contraction.path_search import OBJECTIVES, OPTIMIZERS, Search
from quenc_tn.contraction.stopping import check_stop, stopping_at
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.support.checks import one_of, positive_number, whole_number
from quenc_tn.support.executors import check_executor
from quenc_tn.support.extras import import_extra
from quenc_tn.support.types import PathLike

_SEARCH_SHARE, _LEAST_SECONDS = 0.25, 1e-6
_LOADING_SECONDS = 3.0
"""No run is stopped sooner, since a process's first call may spend that long on loading code."""


class PredictedSeconds(float):
    """A `max_seconds` that only refuses jobs by their predicted time. Any other also stops a run that takes longer."""


MAX_SECONDS, SHOT_SECONDS = PredictedSeconds(3600), PredictedSeconds(600)
"""The defaults, for a contraction and for shots."""

TOLERANT_SECONDS = 100.0
"""The default for a call that may approximate, after which it gives what it has, with its error."""


class RunStoppedError(BudgetError):
    """A run went past the `max_seconds` that was given."""


class TimeLimitError(BudgetError):
    """A job that has another way was given up for its time, and not for its memory."""


@dataclass(frozen=True)
class ContractionOptions:
    budget: int
    float_precision: str
    search: Search
    max_seconds: float = MAX_SECONDS
    executor: Any = None
    array_library: str = "numpy"
    checkpoint: PathLike | None = None
    search_seconds: float | None = None
    """Set by a caller that has another way. Planning is then brief, and stops as soon as the job is too long."""
    deadline: float = math.inf
    """When such a job must end, by `time.monotonic`."""

    def __post_init__(self) -> None:
        if not isinstance(self.search, Search):
            raise InputError(f"search must be a quenc_tn.Search, not {type(self.search).__name__}")
        _check_search(self.search)
        check_executor(self.executor)
        if self.max_seconds != np.inf:
            positive_number(self.max_seconds, "max_seconds")

    def time_limit(self) -> AbstractContextManager[None]:
        """For a whole call, from now."""
        seconds = math.inf if isinstance(self.max_seconds, PredictedSeconds) else self.max_seconds
        error = RunStoppedError(f"the run was stopped, since it went past max_seconds={seconds:g}; raise that limit")
        return stopping_at(time.monotonic() + max(seconds, _LOADING_SECONDS), error)

    def within(self, seconds: float, deadline: float = math.inf) -> "ContractionOptions":
        """For a job that is worth only so long."""
        seconds = max(seconds, _LEAST_SECONDS)
        return replace(self, max_seconds=seconds, search_seconds=_SEARCH_SHARE * seconds, deadline=deadline)

    def check_time(self, predicted: float = 0, done: float = 0) -> None:
        """Give up a job that is predicted to take too long in all, or to end after the deadline."""
        check_stop()
        if predicted > self.max_seconds or time.monotonic() + predicted - done > self.deadline:
            raise TimeLimitError("contraction would take too long")

    @property
    def is_customised(self) -> bool:
        """Whether an option was set that only a planned contraction has."""
        return self.search != Search() or self.array_library != "numpy" or self.checkpoint is not None

    @property
    def real_type(self) -> Any:
        return np.float64 if self.float_precision == "double" else np.float32


def _check_search(search: Search) -> None:
    if isinstance(search.optimizer, str) and one_of(search.optimizer, "optimizer", OPTIMIZERS) == "partition":
        import_extra("kahypar", "kahypar")
    one_of(search.objective, "objective", OBJECTIVES)
    whole_number(search.seed, "the search's seed", 0)
    whole_number(search.min_slices, "min_slices")
    if search.repeats is not None:
        whole_number(search.repeats, "repeats")
    for name in ("seconds", "costmod", "temperature"):
        if (value := getattr(search, name)) is not None:
            positive_number(value, f"the search's {name}")
