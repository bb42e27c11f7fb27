"""Gates on neighbours that need no orthogonality centre, so that those of one layer can run side by side.

    [weight]--[site]--[next site]--        a weight is a square matrix
                 |         |
                [    gate    ]

Every site is right-orthonormal, and its weight stands for all that lies to its left. The weighted pair gives the rows
that are kept, and the bare pair is projected on them, so no weight is inverted (Hastings, arXiv:0903.3253).

At the cap, the rows come from a pivoted Cholesky factor of the Gram matrix and one step of subspace iteration. That
drops a few percent more weight than the SVD, in a fraction of its time. The weight that it drops is measured.
"""

from typing import Any

import numpy as np

from quenc_tn.engines.mps.kernels.blocks import Blocks, find_blocks, gathered, members, product_by_blocks, scatter
from quenc_tn.engines.mps.kernels.canonical_form import (
    as_columns,
    as_rows,
    book_truncation,
    checked_svd,
    gram_resolution,
    is_built_for,
    kept_rank,
    split_weight,
)
from quenc_tn.engines.mps.kernels.gate_updates import mixed_pair
from quenc_tn.engines.mps.kernels.linalg import (
    conjugated,
    corner,
    gram_matrix,
    gram_svd,
    lq,
    matmul,
    pivoted_cholesky,
    rescale,
    solved_rows,
    transposed,
)
from quenc_tn.support.jit import inlined, kernel, leaf
from quenc_tn.support.numbers import squared
from quenc_tn.support.types import Array

_PIVOTS, _GRAM, _SVD = range(3)
"""The ways to split a block."""

_SOLVING_MARGIN = 1e4
"""Solved rows are off by epsilon over the square of the least value kept, which must be far below that value."""


@leaf(lambda a: float(np.vdot(a, a).real))
def _squared_norm(a: Array) -> float:
    total = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total += squared(a[i, j])
    return total


def _numpy_merged(spectra: list[Array]) -> tuple[Array, Array]:
    values, owners = np.concatenate(spectra), np.repeat(np.arange(len(spectra)), [len(each) for each in spectra])
    order = np.argsort(-values, kind="stable")
    return values[order], owners[order]


@leaf(_numpy_merged)
def _merged(spectra: list[Array]) -> tuple[Array, Array]:
    """Falling values of all blocks as one falling list, and the block of each."""
    total, taken = 0, np.zeros(len(spectra), np.int64)
    for spectrum in spectra:
        total += len(spectrum)
    values, owners = np.full(total, -1.0), np.empty(total, np.int64)
    for index in range(total):
        for block, spectrum in enumerate(spectra):
            if taken[block] < len(spectrum) and spectrum[taken[block]] > values[index]:
                values[index], owners[index] = spectrum[taken[block]], block
        taken[owners[index]] += 1
    return values, owners


@inlined
def _decomposed(weighted: Array, blocks: Blocks, way: int) -> tuple[list[Array], list[Array], list[Array]]:
    """Each block's singular values and right vectors; or its pivots, its Cholesky factor and its Gram matrix."""
    spectra, factors, grams = [], [], []
    for block in range(blocks.size):
        matrix = gathered(weighted, members(blocks.of_row, block), members(blocks.of_column, block))
        converged = False
        if way == _PIVOTS:
            grams.append(gram_matrix(matrix))
            values, factor = pivoted_cholesky(grams[block])
            values, converged = values[: len(matrix)], True
        elif way == _GRAM:
            values, factor, converged = gram_svd(matrix)
        if not converged:
            values, factor = checked_svd(matrix)
        spectra.append(values)
        factors.append(factor)
    return spectra, factors, grams


@inlined
def _fill_weight(next_weight: Array, weight: Array, site: Array, blocks: Blocks, sectors: Array) -> None:
    """It gets the Gram matrix of the weighted site. `sectors` has the block of each index of the new bond."""
    weighted = product_by_blocks(weight, site.reshape(len(weight), 2 * len(sectors))).reshape(site.shape)
    for block in range(blocks.size):
        bond = members(sectors, block)
        if len(bond):
            gram = gram_matrix(gathered(weighted, members(blocks.of_row, block), bond))
            scatter(next_weight, bond, bond, pivoted_cholesky(gram)[1])


@inlined
def _split(bare: Array, weight: Array, status: Any, way: int) -> tuple[Array, Array, Array]:
    """The two new sites as matrices, and the second's weight. Pivots serve only where no cutoff would have cut."""
    weighted = product_by_blocks(weight, bare.reshape(len(weight), 2 * bare.shape[1])).reshape(bare.shape)
    blocks, (resolved, is_coarse) = find_blocks(bare, weighted), gram_resolution(status)
    while True:
        spectra, factors, grams = _decomposed(weighted, blocks, way)
        values, owners = _merged(spectra)
        if way != _PIVOTS or values[min(status.max_bond, len(values) - 1)] > max(resolved, status.cutoff) * values[0]:
            break
        way = _GRAM if is_coarse else _SVD
    rank = kept_rank(status, values)
    site, following = np.zeros((len(bare), rank), bare.dtype), np.zeros((rank, bare.shape[1]), bare.dtype)
    is_well_conditioned, start = (values[rank - 1] / values[0]) ** 3 > _SOLVING_MARGIN * status.epsilon, 0
    sectors = np.empty(rank, np.int64)
    next_weight = np.zeros((rank, rank), bare.dtype)
    for block in range(blocks.size):
        rows, columns = members(blocks.of_row, block), members(blocks.of_column, block)
        status.work += 1000 + len(rows) * len(columns) * min(len(rows), len(columns)) / (4 if way == _PIVOTS else 1)
        count = len(members(owners[:rank], block))
        if not count:
            continue
        bond, isometry = np.arange(start, start + count), corner(factors[block], count, len(columns))
        if way == _PIVOTS:
            iterated = matmul(isometry, grams[block])
            isometry = solved_rows(iterated) if is_well_conditioned else lq(iterated)[1]
        scatter(site, rows, bond, matmul(gathered(bare, rows, columns), transposed(conjugated(isometry))))
        scatter(following, bond, columns, isometry)
        for index in range(count):
            sectors[start + index], next_weight[start + index, start + index] = block, spectra[block][index]
        start += count
    kept, dropped = split_weight(values, rank)
    if way == _PIVOTS:
        _fill_weight(next_weight, weight, site, blocks, sectors)
        kept = _squared_norm(next_weight)
        dropped = max(_squared_norm(weighted) - kept, 0.0)
    book_truncation(status, kept, dropped)
    status.log_fidelity += np.log(kept + dropped)  # truncation next door has left the pair's norm a little off 1
    rescale(site, 1 / np.sqrt(kept))
    rescale(next_weight, 1 / np.sqrt(kept))
    return site, following, next_weight


@kernel(is_built_for)
def updated_pair(site: Array, following: Array, weight: Array, matrix: Array, statuses: Array) -> tuple[Array, ...]:
    """The two sites and the second's weight, after a matrix whose high bit is the first site."""
    status, left, right = statuses[0], site.shape[0], following.shape[2]
    pair = product_by_blocks(as_columns(site), as_rows(following))
    bare = mixed_pair(pair.reshape(left, 4, right), matrix).reshape(2 * left, 2 * right)
    way = _GRAM if gram_resolution(status)[1] else _SVD
    if status.capped and not status.threshold and 2 * max(left, right) > status.max_bond:
        way = _PIVOTS
    columns, rows, next_weight = _split(bare, weight, status, way)
    return columns.reshape(left, 2, len(rows)), rows.reshape(len(rows), 2, right), next_weight
