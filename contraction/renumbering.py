"""Numbers a network canonically, so that networks that differ only in their numbering can share a plan.

It uses colour refinement: indices are coloured by their surroundings until no two are alike, and ties are broken one at
a time. This can miss that two very regular networks are the same, which only costs a second plan.
"""

from typing import NamedTuple

import numpy as np
from quenc_tn.contraction.network import Array, Legs, Shape

_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)


class Renumbering(NamedTuple):
    """Tensor `k` of `shape` is the original `tensors[k]`, transposed by `axes[k]`."""

    shape: Shape
    tensors: list[int]
    axes: list[Legs]


def renumbered(shape: Shape) -> Renumbering:
    """The canonical numbering of a network with no open index."""
    ranks = _ranks(shape)
    inputs = [tuple(sorted([ranks[index] for index in legs])) for legs in shape.inputs]
    tensors = sorted(range(len(inputs)), key=inputs.__getitem__)
    axes = []
    for tensor in tensors:
        own = [ranks[index] for index in shape.inputs[tensor]]
        axes.append(tuple(map(own.index, inputs[tensor])))
    sizes = tuple(size for _, size in sorted(zip(ranks, shape.sizes, strict=True)))
    return Renumbering(Shape(tuple(inputs[tensor] for tensor in tensors), (), sizes), tensors, axes)


def _ranks(shape: Shape) -> list[int]:
    indices = np.array([index for legs in shape.inputs for index in legs], int)
    holders = np.repeat(np.arange(len(shape.inputs)), [len(legs) for legs in shape.inputs])
    colours = _hashed(np.array(shape.sizes, np.uint64))
    while True:
        colours = _refined(colours, indices, holders, len(shape.inputs))
        order = np.argsort(colours, kind="stable")
        (tied,) = np.nonzero(colours[order[1:]] == colours[order[:-1]])
        if not len(tied):
            return np.argsort(order).tolist()
        colours[order[tied[0]]] ^= _HASH_FACTOR


def _refined(colours: Array, indices: Array, holders: Array, num_tensors: int) -> Array:
    """Hash each index's colour with those of the indices that share a tensor, until no more colours split."""
    count = 0
    while count < (count := len(set(colours.tolist()))) < len(colours):
        of_tensors = np.zeros(num_tensors, np.uint64)
        np.add.at(of_tensors, holders, colours[indices])
        colours = colours * _HASH_FACTOR
        np.add.at(colours, indices, _hashed(of_tensors)[holders])
        colours = _hashed(colours)
    return colours


def _hashed(numbers: Array) -> Array:
    numbers = numbers * _HASH_FACTOR
    return (numbers ^ numbers >> np.uint64(29)) * _HASH_FACTOR ^ numbers >> np.uint64(41)
