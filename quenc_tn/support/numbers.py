"""Small numerical helpers: rounding, amplitudes from their logarithms, and entropies from spectra."""

import math

import numpy as np

from quenc_tn.support.jit import subkernel
from quenc_tn.support.types import Array

ROUNDING = 1e-14
"""Entries of a gate or a channel below this are rounding errors."""


@subkernel
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


def from_logarithm(logarithm: complex | Array) -> Array:
    """A real value stays real, although the sine of pi is not quite 0."""
    value = np.exp(logarithm)
    return np.where(np.abs(value.imag) < 1e-15 * np.abs(value.real), value.real, value)


def entropy(schmidt_values: Array, order: float = 1) -> float:
    """The Renyi entropy in bits; von Neumann's at order 1."""
    weights = schmidt_values[schmidt_values**2 > 0] ** 2
    if order == 1:
        return abs(float(weights @ np.log2(weights)))
    if order == math.inf:
        return abs(math.log2(weights[0]))
    return abs((order * math.log2(weights[0]) + math.log2(((weights / weights[0]) ** order).sum())) / (1 - order))


def density_entropy(matrix: Array, order: float = 1) -> float:
    """Eigenvalues that are only rounding are left out."""
    chances = np.linalg.eigvalsh(matrix)[::-1].astype(float)
    kept = chances[chances > 100 * np.finfo(matrix.dtype).eps * chances[0]]
    return entropy(np.sqrt(kept / kept.sum()), order)


def spread(changes: Array) -> float:
    """How far a sum of changes could go: as far as it went, and as far as it would with random signs."""
    return float(max(abs(changes.sum()), np.linalg.norm(changes)))
