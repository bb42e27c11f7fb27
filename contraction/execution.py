"""Runs a contraction plan, with one batched matrix product for each step.

cotengra's own executor is not used, since it has no batch axis.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from quenc_tn.contraction.errors import OptionError
from quenc_tn.contraction.network import Array, Legs, Network
from quenc_tn.contraction.plan import Plan
from quenc_tn.contraction.stopping import check_stop

_INPUTS_BETWEEN_RESCALINGS = 8


class Scaled(NamedTuple):
    """A value for each member of a batch, stored as `mantissa * exp(exponent)` so that it cannot underflow."""

    mantissa: Array
    exponent: Array

    def plus(self, other: "Scaled") -> "Scaled":
        exponent = np.maximum(self.exponent, other.exponent)
        return Scaled(self._mantissa_at(exponent) + other._mantissa_at(exponent), exponent)

    def values(self) -> Array:
        return self._mantissa_at(np.zeros(1))

    def logarithms(self) -> Array:
        """The complex logarithms of the values, with a row for each member."""
        with np.errstate(divide="ignore"):
            return np.log(self.mantissa.reshape(len(self.mantissa), -1).astype(complex)) + self.exponent[:, None]

    def _mantissa_at(self, exponent: Array) -> Array:
        return (self.mantissa.T * np.exp(self.exponent - np.where(np.isfinite(exponent), exponent, 0))).T


class _Step(NamedTuple):
    """A matrix product: (batch, shared, own, summed) times (batch, shared, summed, own)."""

    first: int
    first_axes: Legs
    first_shape: Legs
    second: int
    second_axes: Legs
    second_shape: Legs
    shape: Legs
    rescales: bool


@functools.lru_cache(maxsize=1024)
def matmul_steps(plan: Plan) -> tuple[list[_Step], Legs]:
    """The plan as matrix products, and the output's axes. Indices summed last go innermost, for faster transposes."""
    sizes, walk = plan.shape.sizes, list(plan.walk())
    summed_at = [len(walk)] * len(sizes)
    for number, (a, _, kept) in enumerate(walk):
        for index in a:
            if index not in kept:
                summed_at[index] = number
    legs = [[index for index in each if index not in plan.sliced] for each in plan.shape.inputs]
    unscaled, steps = [1] * len(legs), []
    for (first, second), (a, b, kept) in zip(plan.pairs, walk, strict=True):
        if len(a) > len(b):
            first, second, a, b = second, first, b, a
        shared = [index for index in legs[second] if index in a and index in kept]
        summed = [index for index in legs[second] if index not in kept]
        left = sorted([index for index in legs[first] if index not in b], key=summed_at.__getitem__)
        right = sorted([index for index in legs[second] if index not in a], key=summed_at.__getitem__)
        h, k, m, n = [math.prod([sizes[index] for index in group]) for group in (shared, summed, left, right)]
        legs.append(shared + left + right)
        unscaled.append(unscaled[first] + unscaled[second])
        if rescales := unscaled[-1] >= _INPUTS_BETWEEN_RESCALINGS:
            unscaled[-1] = 1
        first_axes, second_axes = (
            _axes(legs[first], shared + left + summed),
            _axes(legs[second], shared + summed + right),
        )
        shape = (-1, *[sizes[index] for index in legs[-1]])
        steps.append(_Step(first, first_axes, (-1, h, m, k), second, second_axes, (-1, h, k, n), shape, rescales))
    return steps, _axes(legs[-1], list(plan.shape.output))


def _axes(legs: list[int], wanted: list[int]) -> Legs:
    return (0, *[legs.index(index) + 1 for index in wanted])


def contract_slices(plan: Plan, network: Network, slices: range, library: str = "numpy") -> Scaled:
    """The sum of some slices, computed with an array library that autoray knows."""
    xp, arrays = namespace(library, network.arrays[0].dtype), list(network.arrays)
    cut = [number for number, legs in enumerate(plan.shape.inputs) if any(index in legs for index in plan.sliced)]
    total = None
    for number in slices:
        values = {}
        for index in plan.sliced:
            number, values[index] = divmod(number, plan.shape.sizes[index])
        for tensor in cut:
            selection = (values.get(index, slice(None)) for index in plan.shape.inputs[tensor])
            arrays[tensor] = network.arrays[tensor][(slice(None), *selection)]
        part = _contract(plan, list(arrays) if xp is np else [xp.asarray(array) for array in arrays], xp, network.batch)
        total = part if total is None else total.plus(part)
    assert total is not None
    return total


def _contract(plan: Plan, tensors: list[Any], xp: Any, batch: int) -> Scaled:
    steps, output_axes = matmul_steps(plan)
    transpose = np.ndarray.transpose if xp is np else xp.transpose
    scales = []
    for first, first_axes, first_shape, second, second_axes, second_shape, shape, rescales in steps:
        check_stop()
        a = transpose(tensors[first], first_axes).reshape(first_shape)
        b = transpose(tensors[second], second_axes).reshape(second_shape)
        tensors[first] = tensors[second] = None
        a = a * b if first_shape[3] == 1 else a @ b
        b = None
        if rescales:
            a, scale = rescaled(a.reshape(len(a), -1), xp)
            scales.append(scale)
        tensors.append(a.reshape(shape))
    mantissa = _to_numpy(transpose(tensors[-1], output_axes))
    exponent = np.zeros(batch)
    for length in {len(scale) for scale in scales}:
        exponent += np.log([_to_numpy(scale) for scale in scales if len(scale) == length], dtype=float).sum(axis=0)
    mantissa = np.broadcast_to(mantissa, (batch, *mantissa.shape[1:]))
    return Scaled(mantissa, np.where(mantissa.reshape(batch, -1).any(axis=1), exponent, -np.inf))


def rescaled(rows: Any, xp: Any = np) -> tuple[Any, Any]:
    """Divide each row by its largest entry, and return those entries too. NumPy rows may be changed in place."""
    if xp is not np:
        scale = xp.amax(abs(rows), 1)
        scale = scale + (scale == 0)
        return rows / scale[:, None], scale
    reals = np.ascontiguousarray(rows).view(rows.real.dtype)
    scale = np.abs(reals).max(axis=1) if reals.size < 2**14 else np.maximum(reals.max(axis=1), -reals.min(axis=1))
    scale += scale == 0
    reals /= scale[:, None]
    return reals.view(rows.dtype), scale


def _to_numpy(array: Any) -> Array:
    if isinstance(array, np.ndarray):
        return array
    import autoray

    return autoray.to_numpy(array)


def namespace(library: str, dtype: np.dtype) -> Any:
    if library == "numpy":
        return np
    import autoray

    try:
        xp = autoray.get_namespace(library)
        held = _to_numpy(xp.asarray(np.ones(1, dtype))).dtype
    except (ImportError, AttributeError, TypeError) as error:
        raise OptionError(f"the array library {library!r} cannot be used: {error}") from error
    if held != dtype:
        raise OptionError(
            f"{library} turns {dtype} into {held}; enable its 64-bit numbers (JAX_ENABLE_X64=1 for JAX), "
            "or ask for single precision"
        )
    return xp
