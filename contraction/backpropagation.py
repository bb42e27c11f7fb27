"""Computes a network's value and each tensor's environment by reverse-mode differentiation.

A tensor's environment is the derivative of the value with respect to that tensor. Reversing a step takes two products
of the step's own size, so all environments cost two more contractions.
"""

import functools
import itertools
import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from quenc_tn.contraction.execution import matmul_steps
from quenc_tn.contraction.network import Array, Network
from quenc_tn.contraction.plan import Plan

CONTRACTIONS = 3.0
"""About how many contractions the value and the environments cost together."""


class Environments(NamedTuple):
    """Values and environments, each with a batch axis first. An environment has its tensor's legs; None if unwanted."""

    values: Array
    tensors: list[Any]


def environments(plan: Plan, network: Network, wanted: Collection[int] | None = None) -> Environments:
    """Differentiate a network with no open index. Nothing is rescaled, so its partial products must fit a float."""
    inputs = plan.shape.inputs
    is_wanted = [wanted is None or tensor in wanted for tensor in range(len(inputs))]
    for first, second in plan.pairs:
        is_wanted.append(is_wanted[first] or is_wanted[second])
    if not plan.sliced:
        return _of_slice(plan, list(network.arrays), is_wanted, network.batch)
    dtype = np.result_type(*network.arrays)
    totals = [np.zeros((network.batch, *array.shape[1:]), dtype) for array in network.arrays]
    values = np.zeros(network.batch, dtype)
    for chosen in itertools.product(*[range(plan.shape.sizes[index]) for index in plan.sliced]):
        fixed = dict(zip(plan.sliced, chosen, strict=True))
        selections = [(slice(None), *[fixed.get(index, slice(None)) for index in legs]) for legs in inputs]
        arrays = [array[selection] for array, selection in zip(network.arrays, selections, strict=True)]
        part = _of_slice(plan, arrays, is_wanted, network.batch)
        values += part.values
        for total, selection, environment in zip(totals, selections, part.tensors, strict=True):
            if environment is not None:
                total[selection] += environment
    return Environments(values, [total if is_wanted[tensor] else None for tensor, total in enumerate(totals)])


def _of_slice(plan: Plan, tensors: list[Any], is_wanted: list[bool], batch: int) -> Environments:
    steps, count, tape = matmul_steps(plan)[0], len(tensors), []
    for step in steps:
        first, second = tensors[step.first].transpose(step.first_axes), tensors[step.second].transpose(step.second_axes)
        tensors[step.first] = tensors[step.second] = None
        shapes = first.shape[1:], second.shape[1:]
        first, second = first.reshape(step.first_shape), second.reshape(step.second_shape)
        tape.append((first, second, *shapes))
        tensors.append(product(first, second).reshape(step.shape))
    values = np.broadcast_to(tensors[-1], batch)
    tensors[-1] = np.ones(batch, values.dtype)
    for made, step in reversed(list(enumerate(steps, count))):
        (first, second, first_shape, second_shape), above = tape.pop(), tensors.pop()
        if not is_wanted[made]:
            continue
        above = above.reshape(batch, *first.shape[1:3], second.shape[3])
        if is_wanted[step.first]:
            own = product(above, second.mT).reshape(batch, *first_shape)
            tensors[step.first] = own.transpose(_inverse(step.first_axes))
        if is_wanted[step.second]:
            own = product(first.mT, above).reshape(batch, *second_shape)
            tensors[step.second] = own.transpose(_inverse(step.second_axes))
    return Environments(values, tensors)


def product(first: Array, second: Array) -> Array:
    return first * second if first.shape[-1] == 1 else first @ second


@functools.lru_cache(maxsize=4096)
def _inverse(axes: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted(range(len(axes)), key=axes.__getitem__))


def held_elements(plan: Plan) -> int:
    """The most numbers that one slice holds, given that every operand is kept for the backward pass."""
    made = sum(math.prod([plan.shape.sizes[index] for index in kept]) for _, _, kept in plan.walk())
    return made + plan.peak_elements
