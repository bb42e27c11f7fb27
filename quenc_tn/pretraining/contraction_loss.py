"""The loss and its gradient by exact contraction: a light cone for each energy term, or one network for a fidelity."""

import contextlib
import math
from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np

from quenc_tn.engines.networks.gradients import DifferentiableSum, Term, cone_terms, overlap_term, probed_seconds
from quenc_tn.pretraining.loss_interface import LEAST_OVERLAP, Task
from quenc_tn.support.executors import open_executor
from quenc_tn.support.threads import THREADED_BOND, blas_threads_for, core_count
from quenc_tn.support.types import Array

_WORTH_THREADS = 0.05
_PROBES = 4


class ContractionLoss:
    method = "contract"

    def __init__(self, task: Task, max_seconds: float) -> None:
        self._task = task
        self._sum = DifferentiableSum(_terms(task, 1), task.budget, max_seconds)
        self.seconds = self._sum.seconds
        self._is_long = self._sum.task_seconds > _WORTH_THREADS
        self.blas_bond = THREADED_BOND if self._is_long and self._sum.num_tasks == 1 else 1

    def value(self, parameters: Array) -> float:
        with self._executor() as executor:
            return self._loss(self._sum.value(self._task.angles.evaluate(parameters), executor))

    def value_and_gradient(self, parameters: Array) -> tuple[float, Array]:
        with self._executor() as executor:
            value, slopes = self._sum.value_and_gradient(self._task.angles.evaluate(parameters), executor)
        if self._task.observable is None:
            slopes = -2 * slopes / value if abs(value) > LEAST_OVERLAP else np.zeros_like(slopes)
        return self._loss(value), self._task.angles.pull_back(parameters, slopes.real)

    def _loss(self, value: complex) -> float:
        if self._task.observable is None:
            return -2 * math.log(abs(value)) if abs(value) > LEAST_OVERLAP else math.inf
        return float(value.real)

    @contextlib.contextmanager
    def _executor(self) -> Iterator[Executor | None]:
        """Open the executor for the contractions. A single large one uses the cores through BLAS instead."""
        workers = min(self._sum.num_tasks, core_count()) if self._is_long else 1
        with open_executor(self._task.executor, workers) as executor, blas_threads_for(self.blas_bond):
            yield executor


def probe(task: Task, max_seconds: float) -> float:
    """Predict a step's seconds from a few terms and a short path search.

    The result may be infinite. The search stops once the prediction exceeds `max_seconds`.
    """
    stride = len(task.strings) // _PROBES + 1
    return probed_seconds(_terms(task, stride), stride, max_seconds)


def _terms(task: Task, stride: int) -> Iterator[Term]:
    if task.observable is None:
        yield overlap_term(task.unitary, task.target)
    else:
        yield from cone_terms(task.unitary, list(task.strings.items())[stride // 2 :: stride])
