"""Runs the small contraction steps of many networks together, to save NumPy's overhead on each call.

That overhead is more than a small step costs. So all small tensors lie in one flat array, and the steps that are ready
at the same time run as a few gathers and products. A step that several networks have in common runs once.
"""

import contextlib
import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from quenc_tn.contraction.backpropagation import product
from quenc_tn.contraction.network import Array, Legs, Shape
from quenc_tn.contraction.plan import Plan

_MOST_ELEMENTS = 2**9
"""The size of the largest tensor that a batched step may have."""

_MOST_UNROLLED = 32
"""Up to this many multiplications, a matrix product is faster entry by entry."""


@dataclass(frozen=True, eq=False)
class _Pattern:
    """The indices that gather a step's operands: as stacks of matrices, or unrolled with a column for each result."""

    first: Array
    second: Array
    size: int

    @property
    def form(self) -> tuple[int, ...]:
        """Steps whose patterns have the same form can run as one product."""
        return (*self.first.shape[1:], *self.second.shape[2:]) if self.first.ndim == 3 else (len(self.first),)


class Split(NamedTuple):
    """A plan's small steps, and the plan for the tensors that remain, whose numbers are in `survivors`."""

    steps: list[tuple[int, int, int, _Pattern]]
    survivors: list[int]
    rest: Plan


def split(plan: Plan) -> Split:
    sizes, legs = plan.shape.sizes, dict(enumerate(plan.shape.inputs))
    steps, later = [], []
    for made, (pair, (_, _, kept)) in enumerate(zip(plan.pairs, plan.walk(), strict=True), len(legs)):
        first, second = pair
        if first in legs and second in legs:
            largest = max(math.prod([sizes[index] for index in each]) for each in (legs[first], legs[second], kept))
            if largest <= _MOST_ELEMENTS:
                pattern, legs[made] = _step(legs.pop(first), legs.pop(second), set(kept), sizes)
                steps.append((made, first, second, pattern))
                continue
        later.append((made, first, second))
    numbers = {tensor: number for number, tensor in enumerate([*legs, *[made for made, _, _ in later]])}
    pairs = tuple((numbers[first], numbers[second]) for _, first, second in later)
    return Split(steps, list(legs), Plan(Shape(tuple(legs.values()), (), sizes), pairs))


def _step(first: Legs, second: Legs, kept: set[int], sizes: Sequence[int]) -> tuple[_Pattern, Legs]:
    shared = [index for index in first if index in second and index in kept]
    summed = [index for index in first if index not in kept]
    left, right = [index for index in first if index not in second], [index for index in second if index not in first]
    operands = [
        (tuple([sizes[index] for index in legs]), *[tuple(map(legs.index, group)) for group in groups])
        for legs, groups in ((first, (shared, left, summed)), (second, (shared, summed, right)))
    ]
    return _pattern(*operands), (*shared, *left, *right)


@functools.lru_cache(maxsize=2**14)
def _pattern(*operands: tuple[Legs, ...]) -> _Pattern:
    """Each operand is given as its shape, and the three groups of axes that make it a stack of matrices."""
    tables = []
    for shape, *groups in operands:
        places = np.arange(math.prod(shape)).reshape(shape).transpose([axis for group in groups for axis in group])
        tables.append(places.reshape([math.prod([shape[axis] for axis in group]) for group in groups]))
    first, second = tables
    (stack, rows, summed), columns = first.shape, second.shape[2]
    if rows * summed * columns <= _MOST_UNROLLED:
        first, second = np.broadcast_arrays(first[:, :, :, None], second[:, None])
        first, second = (np.moveaxis(table, 2, 0).reshape(summed, -1) for table in (first, second))
    return _Pattern(first, second, stack * rows * columns)


class _Stage(NamedTuple):
    """Steps of one form that do not depend on each other, and so run as one product."""

    first: Array
    second: Array
    results: slice


class Workspace(NamedTuple):
    """The entries of all tensors, the derivatives with respect to them, and each stage's operands."""

    entries: Array
    slopes: Array
    operands: list[tuple[Array, Array]]


class BatchedSteps:
    """The small steps of many networks. Tensors are numbered, the leaves first. Call `add`, then `finish`, then run."""

    def __init__(self, leaf_sizes: Sequence[int]) -> None:
        self._leaf_sizes = leaf_sizes
        self._levels = [0] * len(leaf_sizes)
        self._made: dict[tuple[_Pattern, int, int], int] = {}
        self._stages: list[_Stage] = []
        self._spare: dict[np.dtype, list[Workspace]] = defaultdict(list)
        self.size = self.gathered = 0
        self.offsets = np.zeros(0, int)

    def add(self, network: Split, leaves: Sequence[int]) -> list[int]:
        """Add a network's small steps, and return the numbers of the tensors that remain."""
        known, levels = dict(enumerate(leaves)), self._levels
        for made, first, second, pattern in network.steps:
            first, second = known[first], known[second]
            known[made] = self._made.setdefault((pattern, first, second), len(levels))
            if known[made] == len(levels):
                levels.append(1 + max(levels[first], levels[second]))
                self.gathered += pattern.first.size + pattern.second.size
        return [known[tensor] for tensor in network.survivors]

    def finish(self) -> None:
        stages: dict[tuple[int, Legs], dict[_Pattern, list[tuple[int, int, int]]]] = defaultdict(dict)
        for (pattern, first, second), made in self._made.items():
            stages[self._levels[made], pattern.form].setdefault(pattern, []).append((made, first, second))
        self.offsets, self.size = np.zeros(len(self._levels), int), sum(self._leaf_sizes)
        self.offsets[1 : len(self._leaf_sizes)] = np.cumsum(self._leaf_sizes)[:-1]
        self._stages = [self._stage(stages[key]) for key in sorted(stages)]
        self._made.clear()

    def _stage(self, steps: dict[_Pattern, list[tuple[int, int, int]]]) -> _Stage:
        start, firsts, seconds = self.size, [], []
        for pattern, members in steps.items():
            made, first, second = np.array(members).T
            self.offsets[made] = self.size + pattern.size * np.arange(len(made))
            self.size += pattern.size * len(made)
            firsts.append(_repeated(pattern.first, self.offsets[first]))
            seconds.append(_repeated(pattern.second, self.offsets[second]))
        axis = 0 if firsts[0].ndim == 3 else 1
        return _Stage(np.concatenate(firsts, axis), np.concatenate(seconds, axis), slice(start, self.size))

    @contextlib.contextmanager
    def workspace(self, dtype: np.dtype) -> Iterator[Workspace]:
        """Lend a workspace to one thread. They are reused, since touching fresh memory costs as much as the steps."""
        try:
            space = self._spare[dtype].pop()
        except IndexError:
            operands = [(np.empty(s.first.shape, dtype), np.empty(s.second.shape, dtype)) for s in self._stages]
            space = Workspace(np.empty(self.size, dtype), np.empty(self.size, dtype), operands)
        yield space
        self._spare[dtype].append(space)

    def forward(self, leaves: Array, space: Workspace) -> None:
        """Compute the entries of all tensors from those of the leaves."""
        entries = space.entries
        entries[: len(leaves)] = leaves
        for stage, (first, second) in zip(self._stages, space.operands, strict=True):
            entries.take(stage.first, out=first, mode="clip")  # any other mode would copy
            entries.take(stage.second, out=second, mode="clip")
            if first.ndim == 3:
                entries[stage.results] = product(first, second).ravel()
            else:
                np.einsum("ij,ij->j", first, second, out=entries[stage.results])

    def backward(self, space: Workspace) -> None:
        """Backpropagate `space.slopes` from the remaining tensors to the leaves. It overwrites the operands."""
        slopes = space.slopes
        for stage, (first, second) in zip(reversed(self._stages), reversed(space.operands), strict=True):
            above = slopes[stage.results]
            if first.ndim == 3:
                above = above.reshape(len(first), first.shape[1], -1)
                first, second = product(first.mT, above), product(above, second.mT)
            else:
                first *= above
                second *= above
            np.add.at(slopes, stage.first.ravel(), second.ravel())
            np.add.at(slopes, stage.second.ravel(), first.ravel())


def _repeated(table: Array, offsets: Array) -> Array:
    if table.ndim == 3:
        return (offsets[:, None, None, None] + table).reshape(-1, *table.shape[1:])
    return (offsets[:, None] + table[:, None]).reshape(len(table), -1)
