"""Drawing shots from a right-canonical state: all shots of a batch together, one product a site."""

from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from quenc_tn.contraction.tasks import in_order
from quenc_tn.engines.mps.kernels.canonical_form import Chain, as_list, as_rows, compiled_if_built, is_typed, make_chain
from quenc_tn.engines.mps.kernels.lapack import as_element
from quenc_tn.engines.mps.kernels.linalg import matmul
from quenc_tn.support.jit import inlined, kernel, leaf
from quenc_tn.support.numbers import squared
from quenc_tn.support.random_parts import random_parts
from quenc_tn.support.threads import blas_threads_for, core_count, map_on_cores
from quenc_tn.support.types import Array

BATCH = 512
"""Shots drawn together. Each batch has its own seed, so the number of threads does not change the result."""

_THREADED_WORK = 2e7
_PAUSE_WORK, _LEAST_SHOTS = 2**30, 32
"""A call of the kernel cannot be interrupted, so it takes shots for about so many multiplications, or these few."""

_BOND_BYTES, _PLACE_BYTES = 64, 10
_DRAWS_SHARE = 0.25
"""Of the budget. One part of the random numbers is still held while the next is made."""


def sample_batches(
    chain: Chain, shots: int, rng: np.random.Generator, executor: Executor | None = None
) -> Iterator[Array]:
    """Yield arrays of bits, indexed by shot and qubit. The centre must be at place 0."""
    seeds = rng.integers(2**63, size=-(-shots // BATCH))
    batches = [(seed, min(BATCH, shots - number * BATCH)) for number, seed in enumerate(seeds)]
    if executor is not None:
        plain = (as_list(chain.sites), chain.qubit_at, chain.status)
        yield from in_order(_draw_elsewhere, ((plain, *batch) for batch in batches), executor)
        return
    is_long = shots * (chain.status["elements"][0] + 50 * len(chain.position)) > _THREADED_WORK
    with blas_threads_for(chain.status["largest_bond"][0]):
        yield from map_on_cores(lambda batch: _draw_batch(chain, *batch), batches, None if is_long else 1)


def _draw_batch(chain: Chain, seed: int, shots: int) -> Array:
    status, sites = chain.status[0], compiled_if_built(chain).sites
    fitting = _DRAWS_SHARE * status["budget"] / (core_count() * draw_bytes(chain))
    parts = random_parts(
        seed, len(chain.position), shots, min(fitting, _LEAST_SHOTS + _PAUSE_WORK / status["elements"])
    )
    return np.hstack([draw(sites, chances)[chain.position] for chances in parts]).T


@inlined
def draw_bytes(chain: Chain) -> int:
    """What `draw` holds for each shot."""
    return _BOND_BYTES * chain.status[0].largest_bond + _PLACE_BYTES * len(chain.position)


def _draw_elsewhere(plain: tuple[list[Array], Array, Array], seed: int, shots: int) -> Array:
    """numba's typed list cannot be sent to another process."""
    return _draw_batch(make_chain(*plain), seed, shots)


@kernel(is_typed)
def draw(sites: Any, chances: Array) -> Array:
    """Shots that agree so far share one left vector, which makes states of low entropy cheap."""
    bits, groups = np.empty(chances.shape, np.uint8), np.zeros(chances.shape[1], np.int64)
    vectors = np.ones((1, 1), sites[0].dtype)
    for place in range(len(sites)):
        branches = matmul(vectors, as_rows(sites[place])).reshape(2 * len(vectors), sites[place].shape[2])
        weights = _row_weights(branches)
        _choose(weights, groups, chances[place], bits[place])
        vectors = _unit_rows(branches, weights, _renumber(groups, len(branches)))
    return bits


@leaf(lambda rows: np.einsum("ij,ij->i", rows, rows.conj()).real.astype(float))
def _row_weights(rows: Array) -> Array:
    weights = np.empty(len(rows))
    for row in range(len(rows)):
        total = 0.0
        for j in range(rows.shape[1]):
            total += squared(rows[row, j])
        weights[row] = total
    return weights


def _numpy_choose(weights: Array, groups: Array, chances: Array, bits: Array) -> None:
    zero, one = weights[2 * groups], weights[2 * groups + 1]
    bits[:] = chances * (zero + one) >= zero
    groups += groups + bits


@leaf(_numpy_choose)
def _choose(weights: Array, groups: Array, chances: Array, bits: Array) -> None:
    """Each shot takes one of its group's two branches, which becomes its group."""
    for shot in range(len(groups)):
        zero = 2 * groups[shot]
        bits[shot] = chances[shot] * (weights[zero] + weights[zero + 1]) >= weights[zero]
        groups[shot] = zero + bits[shot]


def _numpy_renumber(groups: Array, count: int) -> Array:
    taken, groups[:] = np.unique(groups, return_inverse=True)
    return taken


@leaf(_numpy_renumber)
def _renumber(groups: Array, count: int) -> Array:
    """Number the groups that occur from 0, and give their old numbers."""
    renamed, taken, found = np.zeros(count, np.int64), np.empty(len(groups), np.int64), 0
    for shot in range(len(groups)):
        if not renamed[groups[shot]]:
            taken[found] = groups[shot]
            found += 1
            renamed[groups[shot]] = found
        groups[shot] = renamed[groups[shot]] - 1
    return taken[:found]


@leaf(lambda rows, weights, taken: rows[taken] * (weights[taken, None] ** -0.5).astype(rows.real.dtype))
def _unit_rows(rows: Array, weights: Array, taken: Array) -> Array:
    result = np.empty((len(taken), rows.shape[1]), rows.dtype)
    for index in range(len(taken)):
        row = taken[index]
        scale = as_element(1 / np.sqrt(weights[row]), result)
        for j in range(rows.shape[1]):
            result[index, j] = rows[row, j] * scale
    return result
