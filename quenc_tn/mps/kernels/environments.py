"""An automaton's value in one sweep. Each of its states has one environment, with the legs (bra, ket)."""

from collections.abc import Sequence

import numpy as np

from quenc_tn.mps.automata import DONE, START, Transitions
from quenc_tn.mps.kernels.chain import as_rows
from quenc_tn.mps.kernels.lapack import as_element
from quenc_tn.mps.kernels.linalg import conjugated, matmul, transposed
from quenc_tn.support.jit import kernel
from quenc_tn.support.types import Array

_FLIP, _SIGN = 1, 2
"""A letter is X^flip Z^sign."""


def left_boundary(dtype: np.dtype) -> Array:
    return np.array([1, 0], dtype).reshape(2, 1, 1)


def expectation(sites: Sequence[Array], automaton: list[Transitions]) -> float:
    """The sites may be in any gauge."""
    environments = left_boundary(sites[0].dtype)
    for site, step in zip(sites, automaton, strict=True):
        environments = close_bra(site, open_ket(environments, site, *step))
    return float((environments[DONE, 0, 0] / environments[START, 0, 0]).real)


@kernel
def open_ket(
    environments: Array, site: Array, sources: Array, targets: Array, letters: Array, weights: Array, width: int
) -> Array:
    """Take in the ket's site and the letters. The result has the legs (bra, physical, state, ket).

    On a real state the imaginary weights drop out, as the terms with an odd number of Y must.
    """
    states, bra, ket = environments.shape
    right = site.shape[2]
    joined = matmul(environments.reshape(states * bra, ket), as_rows(site)).reshape(states, bra, 2, right)
    result = np.zeros((bra, 2, width, right), site.dtype)
    for move in range(len(sources)):
        source, target = sources[move], targets[move]
        for physical in range(2):
            weight = as_element(-weights[move] if physical and letters[move] & _SIGN else weights[move], site)
            out = physical ^ (letters[move] & _FLIP)
            for i in range(bra):
                for j in range(right):
                    result[i, out, target, j] += weight * joined[source, i, physical, j]
    return result


@kernel
def close_bra(site: Array, opened: Array) -> Array:
    """Take in the bra's site, which gives the environments at the next bond."""
    left, _, width, ket = opened.shape
    bra = site.shape[2]
    adjoint = transposed(conjugated(site.reshape(2 * left, bra)))
    closed = matmul(adjoint, opened.reshape(2 * left, width * ket)).reshape(bra, width, ket)
    result = np.empty((width, bra, ket), site.dtype)
    for i in range(bra):
        for state in range(width):
            for j in range(ket):
                result[state, i, j] = closed[i, state, j]
    return result
