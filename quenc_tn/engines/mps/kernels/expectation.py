"""An expectation value in one sweep. Each state of the observable's automaton has an environment (bra, ket)."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from quenc_tn.contraction.stopping import check_stop
from quenc_tn.engines.mps.kernels.canonical_form import as_rows, as_sites, is_built_for, is_typed
from quenc_tn.engines.mps.kernels.lapack import as_element
from quenc_tn.engines.mps.kernels.linalg import conjugated, matmul, transposed
from quenc_tn.engines.observable_automaton import DONE, START, Automaton
from quenc_tn.support.jit import kernel, leaf
from quenc_tn.support.threads import THREADED_BOND, map_on_cores
from quenc_tn.support.types import Array

_FLIP, _SIGN = 1, 2
"""A Pauli is X^flip Z^sign."""

_THREADED_WORK = 5e6
_PAUSE_WORK = 1e9
"""A call of the kernel cannot be interrupted, so it takes sites for about so many multiplications."""


def left_boundary(dtype: np.dtype) -> Array:
    return np.array([1, 0], dtype).reshape(2, 1, 1)


def expectation(sites: Sequence[Array], automaton: Automaton) -> float:
    """The sites may be in any gauge. A sweep from each end meets the other in the middle."""
    work = np.cumsum([site.size**1.5 for site in sites])
    middle, shared = int(np.searchsorted(work, work[-1] / 2)), as_sites(sites)
    last = np.zeros((automaton.widths[-1], 1, 1), sites[0].dtype)
    last[DONE] = 1
    halves = [(left_boundary(sites[0].dtype), 0, middle), (last, len(sites), middle)]
    workers = None if work[-1] > _THREADED_WORK and max(map(len, sites)) < THREADED_BOND else 1
    stride = 1 + int(_PAUSE_WORK * len(sites) / (work[-1] * automaton.widths.max()))

    def sweep(half: tuple[Array, int, int]) -> Array:
        environments, start, stop = half
        for bonds in itertools.pairwise([*range(start, stop, stride if start < stop else -stride), stop]):
            check_stop()
            environments = _swept(shared, automaton, environments, *bonds)
        return environments

    left, right = map_on_cores(sweep, halves, workers)
    return float((np.sum(left * right) / np.sum(left[START] * right[DONE])).real)


@kernel(is_typed)
def _swept(sites: Any, automaton: Automaton, environments: Array, start: int, stop: int) -> Array:
    """From the bond `start` to the bond `stop`. Leftwards, it is the same sweep on the mirrored chain."""
    for step in range(abs(stop - start)):
        place = start + step if start < stop else start - step - 1
        first, last = automaton.bounds[place], automaton.bounds[place + 1]
        site, width = sites[place], automaton.widths[place + 1]
        sources, targets = automaton.sources[first:last], automaton.targets[first:last]
        if start > stop:
            site, width, sources, targets = _mirrored(site), automaton.widths[place], targets, sources
        paulis, weights = automaton.paulis[first:last], automaton.weights[first:last]
        environments = close_bra(site, open_ket(environments, site, sources, targets, paulis, weights, width))
    return environments


@leaf(lambda site: np.ascontiguousarray(site.T))
def _mirrored(site: Array) -> Array:
    result = np.empty((site.shape[2], 2, site.shape[0]), site.dtype)
    for j in range(site.shape[2]):
        for physical in range(2):
            for i in range(site.shape[0]):
                result[j, physical, i] = site[i, physical, j]
    return result


@kernel(is_built_for)
def open_ket(
    environments: Array, site: Array, sources: Array, targets: Array, paulis: Array, weights: Array, width: int
) -> Array:
    """Take in the ket's site and the Paulis. The result has the legs (bra, physical, state, ket).

    On a real state the imaginary weights drop out, as the terms with an odd number of Y must.
    """
    states, bra, ket = environments.shape
    right = site.shape[2]
    joined = matmul(environments.reshape(states * bra, ket), as_rows(site)).reshape(states, bra, 2, right)
    result = np.zeros((bra, 2, width, right), site.dtype)
    for move in range(len(sources)):
        source, target = sources[move], targets[move]
        for physical in range(2):
            weight = as_element(-weights[move] if physical and paulis[move] & _SIGN else weights[move], site)
            _add_moved(result, physical ^ (paulis[move] & _FLIP), target, weight, joined, source, physical)
    return result


@kernel(is_built_for)
def close_bra(site: Array, opened: Array) -> Array:
    """Take in the bra's site, which gives the environments at the next bond."""
    left, _, width, ket = opened.shape
    bra = site.shape[2]
    adjoint = transposed(conjugated(site.reshape(2 * left, bra)))
    closed = matmul(adjoint, opened.reshape(2 * left, width * ket)).reshape(bra, width, ket)
    return _states_first(closed)


def _numpy_add_moved(
    result: Array, out: int, target: int, weight: complex, joined: Array, source: int, physical: int
) -> None:
    result[:, out, target] += weight * joined[source, :, physical]


@leaf(_numpy_add_moved)
def _add_moved(
    result: Array, out: int, target: int, weight: complex, joined: Array, source: int, physical: int
) -> None:
    for i in range(result.shape[0]):
        for j in range(result.shape[3]):
            result[i, out, target, j] += weight * joined[source, i, physical, j]


@leaf(lambda closed: np.ascontiguousarray(closed.swapaxes(0, 1)))
def _states_first(closed: Array) -> Array:
    bra, width, ket = closed.shape
    result = np.empty((width, bra, ket), closed.dtype)
    for i in range(bra):
        for state in range(width):
            for j in range(ket):
                result[state, i, j] = closed[i, state, j]
    return result
