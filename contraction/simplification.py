"""Simplifies a network before the path search, by contracting pairs whose result is no larger than an operand."""

import math
from typing import NamedTuple

from quenc_tn.contraction.network import Shape
from quenc_tn.contraction.plan import Pairs, Plan, joined


class Reduction(NamedTuple):
    """`pairs` are the simplifying steps. `rest` is the shape left, whose tensors have the numbers in `survivors`."""

    shape: Shape
    pairs: Pairs
    rest: Shape
    survivors: list[int]

    def completed(self, plan: Plan) -> Plan:
        """A plan for the whole shape, from one for the rest."""
        made = len(self.shape.inputs) + len(self.pairs)
        numbers = [*self.survivors, *range(made, made + len(plan.pairs))]
        return Plan(self.shape, self.pairs + tuple((numbers[a], numbers[b]) for a, b in plan.pairs), plan.sliced)


def reduce(shape: Shape) -> Reduction:
    sizes, appearances = shape.sizes, shape.appearances
    tensors = {number: dict.fromkeys(legs, 1) for number, legs in enumerate(shape.inputs)}
    elements = [math.prod([sizes[index] for index in legs]) for legs in shape.inputs]
    holders: list[dict[int, None]] = [{} for _ in sizes]
    for number, legs in enumerate(shape.inputs):
        for index in legs:
            holders[index][number] = None
    pairs, queue = [], sorted(tensors, key=elements.__getitem__)
    for first in queue:  # grows as tensors are made
        if first not in tensors:
            continue
        groups = (holders[index] for index in tensors[first] if len(holders[index]) <= 16)
        for second in [other for group in groups for other in group if other != first]:
            kept = joined(tensors[first], tensors[second], appearances)
            if (size := math.prod([sizes[index] for index in kept])) <= max(elements[first], elements[second]):
                for gone in (first, second):
                    for index in tensors.pop(gone):
                        del holders[index][gone]
                for index in kept:
                    holders[index][len(elements)] = None
                tensors[len(elements)] = kept
                queue.append(len(elements))
                elements.append(size)
                pairs.append((first, second))
                break
    return Reduction(shape, tuple(pairs), Shape(tuple(map(tuple, tensors.values())), shape.output, sizes), [*tensors])
