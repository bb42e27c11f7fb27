"""Applying one gate to a canonical chain, with truncation at the centre."""

import numpy as np

from quenc_tn.engines.mps.kernels.canonical_form import (
    ABANDONED,
    SVD_COPIES,
    Chain,
    as_columns,
    as_rows,
    fits_budget,
    is_compiled,
    move_center,
    put,
    put_columns,
    put_rows,
    truncate,
)
from quenc_tn.engines.mps.kernels.exact_build import apply_pieces
from quenc_tn.engines.mps.kernels.gate_mpo import apply_piece
from quenc_tn.engines.mps.kernels.lapack import as_element
from quenc_tn.engines.mps.kernels.linalg import matmul, transposed
from quenc_tn.support.jit import kernel, leaf, subkernel
from quenc_tn.support.types import Array

_SWAP = np.eye(4, dtype=complex)[[0, 2, 1, 3]]


@kernel(is_compiled)
def apply_single(chain: Chain, place: int, matrix: Array) -> None:
    """A unitary on one site keeps it orthonormal, so the centre can be anywhere."""
    put(chain, place, apply_piece(chain.sites[place], matrix.reshape(1, 2, 2, 1)))


@leaf(lambda pair, matrix: (matrix if pair.dtype.kind == "c" else matrix.real).astype(pair.dtype) @ pair)
def mixed_pair(pair: Array, matrix: Array) -> Array:
    result = np.empty(pair.shape, pair.dtype)
    for out in range(4):
        a, b = as_element(matrix[out, 0], pair), as_element(matrix[out, 1], pair)
        c, d = as_element(matrix[out, 2], pair), as_element(matrix[out, 3], pair)
        for i in range(pair.shape[0]):
            for j in range(pair.shape[2]):
                result[i, out, j] = a * pair[i, 0, j] + b * pair[i, 1, j] + c * pair[i, 2, j] + d * pair[i, 3, j]
    return result


@subkernel
def apply_pair(chain: Chain, place: int, matrix: Array, rightwards: bool) -> None:
    """Apply a matrix whose high bit is `place` and low bit `place + 1`, and leave the centre on one of them.

    left --[place]--[place + 1]-- right
              |          |
             [   matrix   ]
    """
    move_center(chain, min(max(chain.status[0].center, place), place + 1))
    left, right = chain.sites[place].shape[0], chain.sites[place + 1].shape[2]
    if not fits_budget(chain, 4.0 * SVD_COPIES * left * right):
        return
    pair = matmul(as_columns(chain.sites[place]), as_rows(chain.sites[place + 1])).reshape(left, 4, right)
    joined = mixed_pair(pair, matrix).reshape(2 * left, 2 * right)
    weight, isometry = truncate(chain, transposed(joined) if rightwards else joined)
    put_columns(chain, place, transposed(isometry) if rightwards else weight)
    put_rows(chain, place + 1, transposed(weight) if rightwards else isometry)
    chain.status[0].center = place + rightwards


@subkernel
def relabel(chain: Chain, first: int, second: int) -> None:
    """Exchange the qubits that two places stand for."""
    a, b = chain.qubit_at[first], chain.qubit_at[second]
    chain.qubit_at[first], chain.qubit_at[second] = b, a
    chain.position[a], chain.position[b] = second, first


@kernel(is_compiled)
def move_qubit(chain: Chain, source: int, destination: int) -> None:
    """Carry the qubit at `source` along the chain, and leave it there."""
    rightwards = destination > source
    for step in range(abs(destination - source)):
        place = source + step if rightwards else source - step - 1
        apply_pair(chain, place, _SWAP.copy(), rightwards)
        if chain.status[0].refused_bytes:
            return
        relabel(chain, place, place + 1)


@kernel(is_compiled)
def compress(chain: Chain, place: int) -> None:
    """Move the centre to `place`, truncating each bond on the way."""
    sites, center = chain.sites, chain.status[0].center
    for here in range(center, place):
        if chain.status[0].refused_bytes == ABANDONED:
            return
        weight, isometry = truncate(chain, transposed(as_columns(sites[here])))
        put_columns(chain, here, transposed(isometry))
        put_rows(chain, here + 1, matmul(transposed(weight), as_rows(sites[here + 1])))
    for here in range(center, place, -1):
        if chain.status[0].refused_bytes == ABANDONED:
            return
        weight, isometry = truncate(chain, as_rows(sites[here]))
        put_rows(chain, here, isometry)
        put_columns(chain, here - 1, matmul(as_columns(sites[here - 1]), weight))
    chain.status[0].center = place


@subkernel
def apply_operator(chain: Chain, places: Array, order: Array, pieces: list[Array]) -> None:
    """Multiply an MPO in, make its span canonical in one direction, and truncate on the way back."""
    status = chain.status[0]
    low, high = places[order[0]], places[order[-1]]
    grown, largest, slot = 0.0, 0.0, 0
    for place in range(low, high + 1):
        size = float(chain.sites[place].size) * pieces[slot].shape[0]
        if place == places[order[slot]]:
            size *= pieces[slot].shape[3]
            slot += 1
        else:
            size *= pieces[slot].shape[0]
        grown, largest = grown + size, max(largest, size)
    if not fits_budget(chain, grown + SVD_COPIES * largest):
        return
    near, far = (low, high) if status.center - low < high - status.center else (high, low)
    move_center(chain, min(max(status.center, low), high))
    apply_pieces(chain, places, order, pieces)
    status.center = far
    move_center(chain, near)
    compress(chain, far)
