"""Planning and running the networks of one question, within the budget and with a checkpoint."""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from quenc_tn.contraction.errors import OptionError
from quenc_tn.contraction.execution import Scaled, contract_slices, namespace
from quenc_tn.contraction.network import Network, Shape
from quenc_tn.contraction.path_search import Limits, find_plan
from quenc_tn.contraction.plan import Plan, as_float
from quenc_tn.contraction.plan_cache import from_record, to_record
from quenc_tn.contraction.tasks import as_finished
from quenc_tn.contraction.width_estimate import is_too_wide
from quenc_tn.engines.contraction_options import ContractionOptions, TimeLimitError
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.support.archive import reporting_damage
from quenc_tn.support.checkpoints import Checkpoint, fingerprint
from quenc_tn.support.executors import open_executor
from quenc_tn.support.files import cache_folder
from quenc_tn.support.memory import format_bytes, require_memory
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array, Progress

_TASK_SHARE, _ALL_TASKS_SHARE = 0.35, 0.7
"""Shares of the budget for one task and for all that run at once. The rest is for the interpreter and results."""

_MOST_SEARCH_SHARE = 0.5
"""Of `max_seconds`."""

_BATCH_ELEMENTS = 2**22
_MOST_TASKS = 1024
_WORTH_THREADS = 0.5
_SCREENED_FROM = 500


class ContractionJob:
    """A task is some of a network's batch, and some of its slices."""

    def __init__(self, networks: Sequence[Network], settings: ContractionOptions) -> None:
        self._networks, self._settings = networks, settings
        self._checkpoint = Checkpoint(settings.checkpoint, "contraction", self._fingerprint)
        self._finished: dict[int, Scaled] = {}
        self._itemsize = max((network.arrays[0].itemsize for network in networks), default=1)
        elements = int(_TASK_SHARE * settings.budget / self._itemsize)
        if self._checkpoint.saved:
            self._resume(self._checkpoint.saved)
            return
        results = sum(n.batch * math.prod(n.shape.sizes[index] for index in n.shape.output) for n in networks)
        require_memory(16 * 8 * results, settings.budget, "the result", "leave fewer qubits open")
        with _reporting_options():
            self.plans = self._find_plans(elements)
        most = int(min(_MOST_TASKS, max(1, settings.budget // (128 * max(results, 1)))))
        self._strides = [
            (max(1, min(elements, _BATCH_ELEMENTS) // plan.peak_elements), -(-plan.slices // most))
            for plan in self.plans
        ]

    def _find_plans(self, elements: int) -> list[Plan]:
        """The largest network goes first, so that a hopeless job that can be given up soon is."""
        settings, plans, seconds = self._settings, {}, 0.0
        limits = Limits(elements, settings.max_seconds)
        if settings.search_seconds is not None:
            refuse_if_hopeless(self._networks)
            effort = min(settings.search_seconds / max(len(self._networks), 1) ** 0.5, limits.effort)
            limits = Limits(elements, 2 * _rounded_down(settings.max_seconds), effort=_rounded_down(effort))
        else:
            limits = limits._replace(effort=min(limits.effort, _MOST_SEARCH_SHARE * settings.max_seconds))
        for number, network in sorted(enumerate(self._networks), key=lambda each: -len(each[1].arrays)):
            own = limits._replace(batch=network.batch)
            plans[number] = find_plan(network.shape, settings.search, own, cache_folder())
            seconds += plans[number].seconds(network.batch)
            if settings.search_seconds is not None:
                settings.check_time(seconds)
        return [plans[number] for number in range(len(plans))]

    @property
    def seconds(self) -> float:
        return sum(plan.seconds(network.batch) for plan, network in zip(self.plans, self._networks, strict=True))

    @property
    def peak_bytes(self) -> int:
        return self._itemsize * max((plan.peak_elements for plan in self.plans), default=0)

    @property
    def time_cost(self) -> int:
        return sum(plan.time_cost * network.batch for plan, network in zip(self.plans, self._networks, strict=True))

    def obstacle(self) -> str | None:
        """Why the job is out of reach, if it is."""
        settings = self._settings
        if self.seconds > settings.max_seconds:
            return (
                f"contraction would take about {self.seconds:.2g} s (10^{math.log10(self.time_cost):.1f} "
                f"multiplications), over max_seconds={settings.max_seconds:g}"
            )
        if self.peak_bytes > _ALL_TASKS_SHARE * settings.budget:
            size, budget = format_bytes(as_float(self.peak_bytes)), format_bytes(settings.budget)
            return f"contraction needs {size} even when sliced, too much of the memory budget of {budget}"
        return None

    def run(self, progress: Progress = None) -> list[Scaled]:
        """One result for each network."""
        if found := self.obstacle():
            raise BudgetError(f"{found}; raise that limit, or truncate with max_bond")
        settings, tasks = self._settings, list(self._tasks())
        with _reporting_options():
            namespace(settings.array_library, np.dtype(settings.real_type))
        waiting = (
            (task, (self.plans[number], self._networks[number].part(*members), slices, settings.array_library))
            for task, (number, members, slices) in enumerate(tasks)
            if task not in self._finished
        )
        room = int(_ALL_TASKS_SHARE * settings.budget / max(self.peak_bytes, 1))
        is_long = self.seconds > _WORTH_THREADS and settings.array_library == "numpy"
        with (
            open_executor(settings.executor, min(room, len(tasks)) if is_long else 1) as executor,
            contextlib.nullcontext() if is_long else blas_threads_for(1),
            contextlib.closing(as_finished(contract_slices, waiting, executor)) as results,
        ):
            try:
                for task, result in results:
                    self._finished[task] = result
                    self._checkpoint.save(self._contents)
                    if len(self._finished) < len(tasks):
                        settings.check_time()
                    if progress:
                        progress(len(self._finished), len(tasks))
            finally:
                self._checkpoint.save(self._contents, now=True)
        return self._totals(tasks)

    def _tasks(self) -> Iterator[tuple[int, tuple[int, int], range]]:
        for number, (members, slices) in enumerate(self._strides):
            batch, count = self._networks[number].batch, self.plans[number].slices
            for start in range(0, batch, members):
                for first in range(0, count, slices):
                    yield number, (start, min(start + members, batch)), range(first, min(first + slices, count))

    def _totals(self, tasks: list[tuple[int, tuple[int, int], range]]) -> list[Scaled]:
        """Summed in a fixed order, so that the result does not depend on the workers."""
        parts: list[dict[tuple[int, int], list[Scaled]]] = [{} for _ in self._networks]
        for task, (number, members, _) in enumerate(tasks):
            parts[number].setdefault(members, []).append(self._finished[task])
        sums = ([functools.reduce(Scaled.plus, slices) for slices in each.values()] for each in parts)
        return [Scaled(*(np.concatenate(column) for column in zip(*each, strict=True))) for each in sums]

    def _fingerprint(self) -> str:
        """Arrays are rounded, since their last bits may differ between machines."""
        rounded = (array.round(12) + 0 for network in self._networks for array in network.arrays)
        return fingerprint(*(network.shape.key for network in self._networks), *rounded)

    def _contents(self) -> tuple[dict[str, Any], dict[str, Array]]:
        header = {"plans": [*map(to_record, self.plans)], "strides": self._strides, "finished": [*self._finished]}
        return header, {
            f"{name}_{task}": array for task, each in self._finished.items() for name, array in each._asdict().items()
        }

    def _resume(self, saved: Any) -> None:
        with reporting_damage(str(self._checkpoint.path)):
            plans = [from_record(r, n.shape) for r, n in zip(saved.header["plans"], self._networks, strict=True)]
            if None in plans:
                raise ValueError("a plan is invalid")
            self.plans = [plan for plan in plans if isinstance(plan, Plan)]
            self._strides = [(int(members), int(slices)) for members, slices in saved.header["strides"]]
            for task in saved.header["finished"]:
                self._finished[task] = Scaled(saved.arrays[f"mantissa_{task}"], saved.arrays[f"exponent_{task}"])


def refuse_if_hopeless(networks: Sequence[Network]) -> None:
    """Give up before any search, if the largest network is far out of reach."""
    largest = max(networks, key=lambda network: len(network.arrays), default=None)
    if largest and is_out_of_reach(largest.shape):
        raise TimeLimitError("contraction would need tensors far larger than any memory")


def is_out_of_reach(shape: Shape) -> bool:
    """A small network is not looked at, since its search is quick."""
    return len(shape.inputs) > _SCREENED_FROM and is_too_wide(shape)


def _rounded_down(seconds: float) -> float:
    """To a power of two, since plans are cached by their limits."""
    return float(2 ** np.floor(np.log2(seconds)))


@contextlib.contextmanager
def _reporting_options() -> Iterator[None]:
    try:
        yield
    except OptionError as error:
        raise InputError(str(error)) from error
