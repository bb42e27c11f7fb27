"""Running one circuit at many parameter sets, and combining the runs' metadata."""

import dataclasses
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from quenc_tn.engines.contraction_options import RunStoppedError
from quenc_tn.engines.interface import Answer, report_share
from quenc_tn.engines.settings import Settings
from quenc_tn.errors import BudgetError
from quenc_tn.support.checks import generator
from quenc_tn.support.threads import core_count, map_on_cores
from quenc_tn.support.types import Array, Progress, Seed

Result = TypeVar("Result")

_WORTH_THREADS = 0.02
"""Threads are used only if one set takes more seconds than this. Otherwise they mostly wait for the GIL."""


def parameter_sets(pub: Any) -> Array:
    """A PUB's parameter values, with a row for each set and columns in the order of `circuit.parameters`."""
    values = pub.parameter_values
    return values.as_array(pub.circuit.parameters).reshape(values.size, pub.circuit.num_parameters)


def seeds_for(seed: Seed, count: int) -> Sequence[int]:
    """A seed for each set. An integer is repeated, as in Qiskit's reference primitives; otherwise they are drawn."""
    rng = generator(seed)
    return [int(seed)] * count if isinstance(seed, int | np.integer) else rng.integers(2**63, size=count).tolist()


def map_sets(function: Callable[[int, Settings], Result], count: int, settings: Settings) -> list[Result]:
    """Call `function` for each index. Threads split the memory budget; if a share is too small, run serially."""
    began = time.perf_counter()
    results = [function(0, settings)] if count else []
    if count > 2 and time.perf_counter() - began > _WORTH_THREADS:
        share = dataclasses.replace(settings, budget=settings.budget // core_count())
        try:
            return results + list(map_on_cores(lambda index: function(index, share), range(1, count)))
        except RunStoppedError:
            raise
        except BudgetError:
            pass
    return results + [function(index, settings) for index in range(1, count)]


class SetProgress:
    """The progress of all the sets together, from that of each."""

    def __init__(self, progress: Progress, count: int) -> None:
        self._progress, self._shares = progress, np.zeros(count)

    def of(self, index: int) -> Progress:
        return self._progress and functools.partial(self._report, index)

    def finish(self, index: int) -> None:
        self._report(index, 1, 1)

    def _report(self, index: int, done: int, total: int) -> None:
        self._shares[index] = done / total
        report_share(self._progress, float(self._shares.mean()))


def error_metadata(results: Sequence[Answer]) -> dict[str, Any]:
    """The engines that ran, and the worst truncation error over the sets."""
    return {
        "method": ", ".join(sorted({name for result in results for name in result.method.split(", ")})),
        "largest_bond": max((result.largest_bond for result in results), default=1),
        "fidelity_estimate": min((result.fidelity_estimate for result in results), default=1.0),
        "discarded_weight": max((result.discarded_weight for result in results), default=0.0),
    }


def shot_metadata(results: Sequence[Answer]) -> dict[str, Any]:
    distance, error = max(((result.distance, result.distance_error) for result in results), default=(0.0, 0.0))
    return error_metadata(results) | {"distance": distance, "distance_error": error}


def simulator_metadata(metadata: dict[str, Any]) -> dict[str, Any]:
    """Repeat the metadata under "simulator_metadata", where Aer's primitives put it."""
    return metadata | {"simulator_metadata": metadata}
