"""A contraction plan, which is an order of pairwise steps and any sliced indices, and its costs."""

import bisect
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from quenc_tn.contraction.network import Legs, Shape

Pairs: TypeAlias = tuple[tuple[int, int], ...]
"""The tensors that each step joins. Inputs count from 0, and each step's result takes the next number."""

IndexCounts: TypeAlias = dict[int, int]
"""A tensor's indices, each with the number of input tensors with that index that were contracted into it."""

_STEP_SECONDS, _PRODUCT_SECONDS, _ELEMENT_SECONDS = 6e-6, 2e-10, 4e-9
"""Rough costs on one core in complex double precision: of a call, a multiplication, and moving one number."""


class _Costs(NamedTuple):
    largest: int
    products: int
    moved: int
    peak: int


@dataclass(frozen=True)
class Plan:
    """A contraction order and its costs, which count elements. A sliced plan runs once for each slice."""

    shape: Shape
    pairs: Pairs
    sliced: Legs = ()

    @property
    def slices(self) -> int:
        return math.prod(self.shape.sizes[index] for index in self.sliced)

    @property
    def space_cost(self) -> int:
        """S: the size of the largest intermediate tensor."""
        return self._costs.largest

    @property
    def time_cost(self) -> int:
        """C: the sum over all steps and slices of |A| |B| / |A and B's shared indices|."""
        return self._costs.products * self.slices

    @property
    def peak_elements(self) -> int:
        """The most numbers held at once for one slice, the copies that transposing makes included."""
        return self._costs.peak

    @property
    def path(self) -> list[tuple[int, int]]:
        """The steps in opt_einsum's format."""
        remaining, path = list(range(len(self.shape.inputs))), []
        for made, pair in enumerate(self.pairs, len(remaining)):
            low, high = (bisect.bisect_left(remaining, tensor) for tensor in sorted(pair))
            del remaining[high], remaining[low]
            remaining.append(made)
            path.append((low, high))
        return path

    def seconds(self, batch: int = 1) -> float:
        """The predicted time on one core."""
        costs = self._costs
        work = _PRODUCT_SECONDS * as_float(costs.products) + _ELEMENT_SECONDS * as_float(costs.moved)
        return min(as_float(self.slices) * (_STEP_SECONDS * len(self.pairs) + batch * work), 1e300)

    @functools.cached_property
    def _costs(self) -> _Costs:
        sizes = self.shape.sizes
        elements = [math.prod([sizes[i] for i in legs if i not in self.sliced]) for legs in self.shape.inputs]
        largest, products, moved = math.prod(sizes[index] for index in self.shape.output), 0, 0
        peak = live = sum(elements)
        for (first, second), (a, b, kept) in zip(self.pairs, self.walk(), strict=True):
            size, operands = math.prod([sizes[index] for index in kept]), elements[first] + elements[second]
            products += elements[first] * math.prod([sizes[index] for index in b if index not in a])
            largest, moved = max(largest, size), moved + operands + size
            peak = max(peak, live + max(operands, size), live - operands + 2 * size)
            live += size - operands
            elements.append(size)
        return _Costs(largest, products, moved, peak)

    def walk(self) -> Iterator[tuple[IndexCounts, IndexCounts, IndexCounts]]:
        """The indices of each step's two operands and of its result."""
        tensors = [{index: 1 for index in legs if index not in self.sliced} for legs in self.shape.inputs]
        for first, second in self.pairs:
            tensors.append(joined(tensors[first], tensors[second], self.shape.appearances))
            yield tensors[first], tensors[second], tensors[-1]


def joined(first: IndexCounts, second: IndexCounts, appearances: Sequence[int]) -> IndexCounts:
    kept = dict(first)
    for index, count in second.items():
        kept[index] = count = count + kept.get(index, 0)
        if count == appearances[index]:
            del kept[index]
    return kept


def as_float(number: int) -> float:
    return float(min(number, 10**300))


def is_complete(pairs: Pairs, num_tensors: int) -> bool:
    """Whether the steps use each tensor once, after it is made, and leave one."""
    is_ordered = all(max(pair) < num_tensors + step for step, pair in enumerate(pairs))
    return is_ordered and sorted(tensor for pair in pairs for tensor in pair) == list(range(2 * num_tensors - 2))
