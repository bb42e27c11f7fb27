"""What the user chooses about a contraction."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from contraction.search import OBJECTIVES, OPTIMIZERS, Search
from quenc_tn.errors import InputError
from quenc_tn.support.checks import one_of, positive_number, whole_number
from quenc_tn.support.executors import check_executor
from quenc_tn.support.extras import optional
from quenc_tn.support.types import PathLike

MAX_SECONDS = 3600.0


@dataclass(frozen=True)
class Contracting:
    budget: int
    float_precision: str
    search: Search
    max_seconds: float = MAX_SECONDS
    executor: Any = None
    array_library: str = "numpy"
    checkpoint: PathLike | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.search, Search):
            raise InputError(f"search must be a quenc_tn.Search, not {type(self.search).__name__}")
        _check_search(self.search)
        check_executor(self.executor)
        if self.max_seconds != np.inf:
            positive_number(self.max_seconds, "max_seconds")

    @property
    def real_type(self) -> Any:
        return np.float64 if self.float_precision == "double" else np.float32


def _check_search(search: Search) -> None:
    if isinstance(search.optimizer, str) and one_of(search.optimizer, "optimizer", OPTIMIZERS) == "partition":
        optional("kahypar", "kahypar")
    one_of(search.objective, "objective", OBJECTIVES)
    whole_number(search.seed, "the search's seed", 0)
    whole_number(search.min_slices, "min_slices")
    if search.repeats is not None:
        whole_number(search.repeats, "repeats")
    for name in ("seconds", "costmod", "temperature"):
        if (value := getattr(search, name)) is not None:
            positive_number(value, f"the search's {name}")


def cache_folder() -> Path:
    if chosen := os.environ.get("QUENC_TN_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "quenc-tn"
