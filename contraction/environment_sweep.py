"""Sweeps over a network's tensors, giving each its exact environment and letting the caller replace it.

The contraction tree is walked depth first. A child's environment is its parent's contracted with its sibling. Subtrees
that no visit has changed are reused, so a whole sweep costs three or four contractions. Every index must join exactly
two tensors, and results are known only up to a factor for each member of the batch.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from quenc_tn.contraction.execution import rescaled
from quenc_tn.contraction.network import Array, Legs
from quenc_tn.contraction.plan import Plan
from quenc_tn.contraction.stopping import check_stop

CONTRACTIONS = 3.5
"""About how many contractions one sweep costs."""

_INPUTS_BETWEEN_RESCALINGS = 12


class _Product(NamedTuple):
    """A matrix product of two slots: (batch, own, summed) times (batch, summed, own)."""

    target: int
    first: int
    second: int
    first_axes: Legs
    second_axes: Legs
    summed: int
    shape: Legs
    rescales: bool


class _Visit(NamedTuple):
    target: int
    first: int
    axes: Legs


@dataclass(frozen=True)
class Sweep:
    """A planned sweep. Each step writes a new slot, and is paired with the slots that can be freed after it."""

    steps: list[tuple[_Product | _Visit, list[int]]]
    tensors: dict[int, int]
    peak_elements: int

    def run(self, arrays: list[Array], visit: Callable[[int, Array], Array]) -> None:
        """Run the sweep. `visit` takes a tensor's number and environment (same legs), and returns the new tensor."""
        slots: dict[int, Any] = dict(enumerate([*arrays, np.ones(1, arrays[0].dtype)]))
        for step, freed in self.steps:
            check_stop()
            if isinstance(step, _Visit):
                slots[step.target] = visit(self.tensors[step.target], slots[step.first].transpose(step.axes))
            else:
                first, second = slots[step.first], slots[step.second]
                first = first.transpose(step.first_axes).reshape(len(first), -1, step.summed)
                second = second.transpose(step.second_axes).reshape(len(second), step.summed, -1)
                product = first * second if step.summed == 1 else first @ second
                if step.rescales:
                    product = rescaled(product.reshape(len(product), -1))[0]
                slots[step.target] = product.reshape(step.shape)
            for slot in freed:
                del slots[slot]


def plan_sweep(plan: Plan, visited: Collection[int]) -> Sweep:
    return _Builder(plan, visited).build()


class _Builder:
    def __init__(self, plan: Plan, visited: Collection[int]) -> None:
        self._sizes, self._count = plan.shape.sizes, len(plan.shape.inputs)
        self._children = dict(enumerate(plan.pairs, self._count))
        self._is_visited = [tensor in visited for tensor in range(self._count)]
        for first, second in plan.pairs:
            self._is_visited.append(self._is_visited[first] or self._is_visited[second])
        self._legs = [*plan.shape.inputs, ()]
        self._unscaled = [1] * len(self._legs)
        self._slot_of = {tensor: tensor for tensor in range(self._count)}
        """The slot with each node's value, for the nodes that no visit has changed since."""
        self._steps: list[_Product | _Visit] = []
        self._tensors: dict[int, int] = {}

    def build(self) -> Sweep:
        root = len(self._is_visited) - 1
        pending: list[tuple[int, int | None, int]] = [(root, None, self._count)]
        while pending:
            node, sibling, environment = pending.pop()
            if sibling is not None:
                environment = self._product(environment, self._value(sibling))
            if node < self._count:
                self._visit(node, environment)
                continue
            self._slot_of.pop(node, None)
            first, second = self._children[node]
            for child, other in ((second, first), (first, second)):
                if self._is_visited[child]:
                    pending.append((child, other, environment))
        return self._finished()

    def _value(self, node: int) -> int:
        pending = [node]
        while pending:
            if pending[-1] in self._slot_of:
                pending.pop()
            elif missing := [child for child in self._children[pending[-1]] if child not in self._slot_of]:
                pending += missing
            else:
                first, second = self._children[pending[-1]]
                self._slot_of[pending.pop()] = self._product(self._slot_of[first], self._slot_of[second])
        return self._slot_of[node]

    def _product(self, first: int, second: int) -> int:
        """Add a product step. The larger operand keeps its order of legs where it can, which may avoid copying it."""
        if self._elements(first) > self._elements(second):
            first, second = second, first
        summed = [index for index in self._legs[second] if index in self._legs[first]]
        left, right = ([index for index in self._legs[slot] if index not in summed] for slot in (first, second))
        unscaled = self._unscaled[first] + self._unscaled[second]
        rescales = unscaled >= _INPUTS_BETWEEN_RESCALINGS
        target = self._new_slot((*left, *right), 1 if rescales else unscaled)
        axes = self._axes(first, left + summed), self._axes(second, summed + right)
        shape = (-1, *[self._sizes[index] for index in left + right])
        size = math.prod([self._sizes[index] for index in summed])
        self._steps.append(_Product(target, first, second, *axes, size, shape, rescales))
        return target

    def _visit(self, tensor: int, environment: int) -> None:
        target = self._slot_of[tensor] = self._new_slot(self._legs[tensor], 1)
        self._tensors[target] = tensor
        self._steps.append(_Visit(target, environment, self._axes(environment, list(self._legs[tensor]))))

    def _new_slot(self, legs: Legs, unscaled: int) -> int:
        self._legs.append(legs)
        self._unscaled.append(unscaled)
        return len(self._legs) - 1

    def _axes(self, slot: int, wanted: list[int]) -> Legs:
        return (0, *[self._legs[slot].index(index) + 1 for index in wanted])

    def _elements(self, slot: int) -> int:
        return math.prod([self._sizes[index] for index in self._legs[slot]])

    def _finished(self) -> Sweep:
        last_use = {}
        for number, step in enumerate(self._steps):
            last_use.update(dict.fromkeys(step[:3] if isinstance(step, _Product) else step[:2], number))
        freed: list[list[int]] = [[] for _ in self._steps]
        for slot, number in last_use.items():
            freed[number].append(slot)
        peak = live = sum(map(self._elements, range(self._count)))
        for step, slots in zip(self._steps, freed, strict=True):
            live += self._elements(step.target)
            copies = self._elements(step.first) + (self._elements(step.second) if isinstance(step, _Product) else 0)
            peak = max(peak, live + copies)
            live -= sum(self._elements(slot) for slot in slots if slot > self._count)
        return Sweep(list(zip(self._steps, freed, strict=True)), self._tensors, peak)
