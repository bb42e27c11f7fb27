"""Drawing shots from a right-canonical state: all shots of a batch together, one product a site."""

from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from quenc_tn.contraction.executors import in_order
from quenc_tn.mps.kernels.chain import Chain, as_list, as_rows, make_chain
from quenc_tn.mps.kernels.lapack import as_element
from quenc_tn.mps.kernels.linalg import matmul, squared
from quenc_tn.support.jit import kernel
from quenc_tn.support.threads import blas_threads_for, map_on_cores
from quenc_tn.support.types import Array

BATCH = 512
"""Shots drawn together. Each batch has its own seed, so the number of threads does not change the result."""

_THREADED_WORK = 2e7


def sample_batches(
    chain: Chain, shots: int, rng: np.random.Generator, executor: Executor | None = None
) -> Iterator[Array]:
    """Yield arrays of bits, indexed by shot and qubit. The centre must be at place 0."""
    seeds = rng.integers(2**63, size=-(-shots // BATCH))
    batches = [(seed, min(BATCH, shots - number * BATCH)) for number, seed in enumerate(seeds)]
    if executor is not None:
        plain = (as_list(chain.sites), chain.qubit_at, chain.ledger)
        yield from in_order(_draw_elsewhere, ((plain, *batch) for batch in batches), executor)
        return
    is_long = shots * (chain.ledger["elements"][0] + 50 * len(chain.position)) > _THREADED_WORK
    with blas_threads_for(chain.ledger["largest_bond"][0]):
        yield from map_on_cores(lambda batch: _draw_batch(chain, *batch), batches, None if is_long else 1)


def _draw_batch(chain: Chain, seed: int, shots: int) -> Array:
    return _draw(chain.sites, np.random.default_rng(seed).random((len(chain.position), shots)))[chain.position].T


def _draw_elsewhere(plain: tuple[list[Array], Array, Array], seed: int, shots: int) -> Array:
    """numba's typed list cannot be sent to another process."""
    return _draw_batch(make_chain(*plain), seed, shots)


@kernel
def _draw(sites: Any, chances: Array) -> Array:
    """Shots that agree so far share one left vector, which makes states of low entropy cheap."""
    shots = chances.shape[1]
    bits = np.empty(chances.shape, np.uint8)
    group = np.zeros(shots, np.int64)
    vectors = np.ones((1, 1), sites[0].dtype)
    for place in range(len(sites)):
        right = sites[place].shape[2]
        branches = matmul(vectors, as_rows(sites[place])).reshape(2 * len(vectors), right)
        weights = np.empty(len(branches))
        for branch in range(len(branches)):
            total = 0.0
            for j in range(right):
                total += squared(branches[branch, j])
            weights[branch] = total
        renamed, taken, count = np.zeros(len(branches), np.int64), np.empty(shots, np.int64), 0
        for shot in range(shots):
            zero = 2 * group[shot]
            bit = chances[place, shot] * (weights[zero] + weights[zero + 1]) >= weights[zero]
            bits[place, shot] = bit
            if not renamed[zero + bit]:
                taken[count] = zero + bit
                count += 1
                renamed[zero + bit] = count
            group[shot] = renamed[zero + bit] - 1
        vectors = np.empty((count, right), branches.dtype)
        for index in range(count):
            branch = taken[index]
            scale = as_element(1 / np.sqrt(weights[branch]), vectors)
            for j in range(right):
                vectors[index, j] = branches[branch, j] * scale
    return bits
