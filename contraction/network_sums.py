"""Evaluates a weighted sum of networks that share their input tensors (the leaves), and its gradient.

The sum is planned once. Each call then runs the small steps of all networks batched, and the large ones as tasks.
"""

import contextlib
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from quenc_tn.contraction.backpropagation import CONTRACTIONS, environments, held_elements
from quenc_tn.contraction.batched_steps import BatchedSteps, Workspace, split
from quenc_tn.contraction.execution import contract_slices
from quenc_tn.contraction.network import Array, Network
from quenc_tn.contraction.plan import Plan
from quenc_tn.contraction.tasks import in_order

from quenc_tn.contraction import path_optimizers

_BATCH_ELEMENTS = 2**20
_GATHER_SECONDS = 1.5e-8


class WeightedNetworks(NamedTuple):
    """Networks that share a plan. `weights` maps the numbers of each network's leaves to its weight."""

    plan: Plan
    weights: dict[tuple[int, ...], float]


class _Task(NamedTuple):
    """A batch of networks for one worker. `tensors` has a row for each, of tensor numbers in `BatchedSteps`."""

    plan: Plan
    tensors: Array
    weights: Array
    wanted: frozenset[int]


class NetworkSum:
    """A planned sum. `is_open` marks the leaves that need a gradient. A task holds at most `elements`, if it can."""

    def __init__(
        self, terms: Sequence[WeightedNetworks], leaf_sizes: list[int], is_open: Sequence[bool], elements: int
    ) -> None:
        self._batched, self._tasks = BatchedSteps(leaf_sizes), list[_Task]()
        for each in terms:
            self._add(each, is_open, elements)
        self._batched.finish()
        self._tasks.sort(key=lambda task: -task.plan.seconds(len(task.weights)))
        self.num_tasks = len(self._tasks)
        self.task_elements = max((held_elements(task.plan) * len(task.weights) for task in self._tasks), default=0)
        self.task_seconds = CONTRACTIONS * sum(task.plan.seconds(len(task.weights)) for task in self._tasks)
        self.seconds = self.task_seconds + _GATHER_SECONDS * self._batched.gathered
        self.pool_elements = 2 * (self._batched.size + self._batched.gathered)

    def _add(self, terms: WeightedNetworks, is_open: Sequence[bool], elements: int) -> None:
        parts = split(terms.plan)
        tensors = np.array([self._batched.add(parts, leaves) for leaves in terms.weights])
        varies = {
            tensor: any(is_open[leaf] for leaf in column)
            for tensor, column in enumerate(zip(*terms.weights, strict=True))
        }
        for made, first, second, _ in parts.steps:
            varies[made] = varies[first] or varies[second]
        wanted = frozenset(number for number, tensor in enumerate(parts.survivors) if varies[tensor])
        plan, weights = _sliced_to_fit(parts.rest, elements), np.array(list(terms.weights.values()))
        stride = max(1, min(elements, _BATCH_ELEMENTS) // held_elements(plan))
        for start in range(0, len(weights), stride):
            self._tasks.append(_Task(plan, tensors[start : start + stride], weights[start : start + stride], wanted))

    def value(self, leaves: Array, executor: Executor | None = None) -> complex:
        """The sum. `leaves` holds the entries of all leaves, one leaf after another."""
        with self._batched.workspace(leaves.dtype) as space:
            self._batched.forward(leaves, space)
            calls = ((task.plan, self._network(task, space.entries), range(task.plan.slices)) for task in self._tasks)
            with contextlib.closing(in_order(contract_slices, calls, executor)) as results:
                values = [task.weights @ found.values() for task, found in zip(self._tasks, results, strict=True)]
        return complex(np.sum(values))

    def value_and_gradient(self, leaves: Array, executor: Executor | None = None) -> tuple[complex, Array]:
        """The sum and its gradient, laid out as `leaves` and not conjugated. Neither depends on the workers."""
        with self._batched.workspace(leaves.dtype) as space:
            self._batched.forward(leaves, space)
            space.slopes.fill(0)
            value = self._run_tasks(space, executor)
            self._batched.backward(space)
            return value, space.slopes[: len(leaves)].copy()

    def _run_tasks(self, space: Workspace, executor: Executor | None) -> complex:
        value, calls = 0j, ((task.plan, self._network(task, space.entries), task.wanted) for task in self._tasks)
        with contextlib.closing(in_order(environments, calls, executor)) as results:
            for task, found in zip(self._tasks, results, strict=True):
                value += task.weights @ found.values
                for tensor in task.wanted:
                    weighted = found.tensors[tensor].reshape(len(task.weights), -1) * task.weights[:, None]
                    np.add.at(space.slopes, self._places(task, tensor).ravel(), weighted.ravel())
        return value

    def _network(self, task: _Task, entries: Array) -> Network:
        arrays = [entries.take(self._places(task, tensor)) for tensor in range(task.tensors.shape[1])]
        return Network(task.plan.shape, arrays, len(task.weights))

    def _places(self, task: _Task, tensor: int) -> Array:
        shape = [task.plan.shape.sizes[index] for index in task.plan.shape.inputs[tensor]]
        offsets = self._batched.offsets[task.tensors[:, tensor]]
        return (offsets[:, None] + np.arange(math.prod(shape))).reshape(-1, *shape)


def _sliced_to_fit(plan: Plan, elements: int) -> Plan:
    """Slice a plan until its backward pass fits in `elements` numbers, or until slicing no longer helps."""
    while held_elements(plan) > elements:
        finer = path_optimizers.sliced(plan, plan.peak_elements // 2, 1)
        if finer.sliced == plan.sliced:
            break
        plan = finer
    return plan
