"""Dense algebra on C-ordered matrices. LAPACK sees each one as its transpose."""

import numpy as np
import scipy.linalg

from quenc_tn.engines.mps.kernels import lapack
from quenc_tn.engines.mps.kernels.jacobi_svd import MOST_COLUMNS, MOST_ROWS, small_svd
from quenc_tn.engines.mps.kernels.lapack import as_element, is_complex, real_zero
from quenc_tn.support.jit import leaf, subkernel
from quenc_tn.support.numbers import squared
from quenc_tn.support.types import Array

_N, _S, _V, _L, _R, _U = map(ord, "NSVLRU")
_LOOP_WORK = 128
"""Multiplications below which a loop beats a call to BLAS."""


@leaf(np.matmul)
def matmul(a: Array, b: Array) -> Array:
    rows, inner = a.shape
    columns = b.shape[1]
    product = np.empty((rows, columns), a.dtype)
    if rows * inner * columns <= _LOOP_WORK:
        for i in range(rows):
            for j in range(columns):
                total = as_element(0, a)
                for k in range(inner):
                    total += a[i, k] * b[k, j]
                product[i, j] = total
        return product
    one, zero = np.empty(1, a.dtype), np.empty(1, a.dtype)
    one[0], zero[0] = 1, 0
    lapack.gemm(a, (_N, _N, columns, rows, inner, one, b, columns, a, inner, zero, product, columns))
    return product


@leaf(lambda a: np.ascontiguousarray(a.T))
def transposed(a: Array) -> Array:
    result = np.empty((a.shape[1], a.shape[0]), a.dtype)
    for block in range(0, a.shape[0], 8):
        for j in range(a.shape[1]):
            for i in range(block, min(block + 8, a.shape[0])):
                result[j, i] = a[i, j]
    return result


@leaf(np.conj)
def conjugated(a: Array) -> Array:
    result = np.empty(a.shape, a.dtype)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            result[i, j] = a[i, j].conjugate()
    return result


@leaf(lambda a, rows, columns: a[:rows, :columns].copy())
def corner(a: Array, rows: int, columns: int) -> Array:
    """A copy of the top left of `a`."""
    result = np.empty((rows, columns), a.dtype)
    for i in range(rows):
        for j in range(columns):
            result[i, j] = a[i, j]
    return result


@leaf(lambda a, factor: np.multiply(a, a.dtype.type(factor), out=a))
def rescale(a: Array, factor: float) -> None:
    scale = as_element(factor, a)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            a[i, j] *= scale


@subkernel
def _as_unit_row(a: Array) -> tuple[Array, Array]:
    total = 0.0
    for j in range(a.shape[1]):
        total += squared(a[0, j])
    norm, row = np.empty((1, 1), a.dtype), np.empty(a.shape, a.dtype)
    norm[0, 0] = np.sqrt(total)
    scale = 1 / np.sqrt(total) if total > 0 else 0.0
    for j in range(a.shape[1]):
        row[0, j] = a[0, j] * scale
    return norm, row


def _numpy_lq(a: Array) -> tuple[Array, Array]:
    q, r = np.linalg.qr(a.T)
    return np.ascontiguousarray(r.T), np.ascontiguousarray(q.T)


@leaf(_numpy_lq)
def lq(a: Array) -> tuple[Array, Array]:
    """Factor `a` into a lower triangle and orthonormal rows."""
    rows, columns = a.shape
    if rows == 1:
        return _as_unit_row(a)
    rank = min(rows, columns)
    packed = corner(a, rows, columns)
    reflectors, work, info = np.empty(rank, a.dtype), np.empty(32 * rows, a.dtype), np.empty(1, np.int32)
    lapack.geqrf(a, (columns, rows, packed, columns, reflectors, work, len(work), info))
    lower = corner(packed, rows, rank)
    for i in range(rank):
        for j in range(i + 1, rank):
            lower[i, j] = 0
    lapack.orgqr(a, (columns, rank, rank, packed, columns, reflectors, work, len(work), info))
    return lower, packed if rank == rows else corner(packed, rank, columns)


@leaf(lambda a: _numpy_lq(a)[1])
def solved_rows(a: Array) -> Array:
    """The rows of `lq`, by dividing by its triangle: faster, but orthonormal only to epsilon times the condition."""
    rows, columns = a.shape
    packed, solved, one = corner(a, rows, columns), corner(a, rows, columns), np.ones(1, a.dtype)
    reflectors, work, info = np.empty(rows, a.dtype), np.empty(32 * rows, a.dtype), np.empty(1, np.int32)
    lapack.geqrf(a, (columns, rows, packed, columns, reflectors, work, len(work), info))
    lapack.trsm(a, (_R, _U, _N, _N, columns, rows, one, packed, columns, solved, columns))
    return solved


def _numpy_svd(a: Array, robust: bool) -> tuple[Array, Array, bool]:
    try:
        _, values, vh = scipy.linalg.svd(a, False, check_finite=False, lapack_driver="gesvd" if robust else "gesdd")
    except (np.linalg.LinAlgError, ValueError):
        return a, a, False
    return values, np.ascontiguousarray(vh), bool(np.isfinite(values).all() and np.isfinite(vh).all())


@leaf(_numpy_svd)
def svd(a: Array, robust: bool) -> tuple[Array, Array, bool]:
    """Singular values and right vectors, and whether they converged. `robust` asks for the slower `gesvd`."""
    m, n = a.shape
    if m <= MOST_ROWS and n <= MOST_COLUMNS and not robust:
        return small_svd(a)
    k = min(m, n)
    copy, u, vh = corner(a, m, n), np.empty((m, k), a.dtype), np.empty((k, n), a.dtype)
    values = np.full(k, real_zero(a))
    work = np.empty((2 if is_complex(a) else 4) * k * k + 72 * (m + n), a.dtype)
    integers, info = np.empty(8 * k, np.int32), np.empty(1, np.int32)
    shared = (n, m, copy, n, values, vh, n, u, k, work, len(work))
    if is_complex(a):
        reals = np.empty(k * max(5 * k + 7, 2 * (m + n) + 1), values.dtype)
        if robust:
            lapack.gesvd(a, (_S, _S, *shared, reals, info))
        else:
            lapack.gesdd(a, (_S, *shared, reals, integers, info))
    elif robust:
        lapack.gesvd(a, (_S, _S, *shared, info))
    else:
        lapack.gesdd(a, (_S, *shared, integers, info))
    total = 0.0
    for i in range(k):
        for j in range(n):
            total += squared(vh[i, j]) + values[i]
    return values, vh, info[0] == 0 and np.isfinite(total)


@leaf(lambda a: a.conj().T @ a)
def gram_matrix(a: Array) -> Array:
    """The inner products of the columns."""
    rows, n = a.shape
    gram, one, zero = np.empty((n, n), a.dtype), np.full(1, real_zero(a)), np.full(1, real_zero(a))
    one[0] = 1
    lapack.syrk(a, (_L, _N, n, rows, one, a, n, zero, gram, n))
    for i in range(n):
        for j in range(i):
            gram[i, j] = gram[j, i].conjugate()
    return gram


def _numpy_pivoted_cholesky(gram: Array) -> tuple[Array, Array]:
    packed, pivots, rank, _ = scipy.linalg.get_lapack_funcs("pstrf", [gram])(gram, tol=0)
    upper = np.triu(packed)
    upper[rank:] = 0
    return upper.diagonal().real.copy(), np.ascontiguousarray(upper[:, np.argsort(pivots)])


@leaf(_numpy_pivoted_cholesky)
def pivoted_cholesky(gram: Array) -> tuple[Array, Array]:
    """The pivots, which fall, and a square matrix that has this Gram matrix. Its rows past the rank are 0."""
    n = len(gram)
    packed, order = corner(gram, n, n), np.empty(n, np.int32)
    rank, info = np.empty(1, np.int32), np.empty(1, np.int32)
    tolerance, work = np.full(1, real_zero(gram)), np.full(2 * n, real_zero(gram))
    lapack.pstrf(gram, (_L, n, packed, n, order, rank, tolerance, work, info))
    pivots, factor = np.full(n, real_zero(gram)), np.zeros((n, n), gram.dtype)
    for i in range(rank[0]):
        pivots[i] = packed[i, i].real
        for j in range(i, n):
            factor[i, order[j] - 1] = packed[i, j]
    return pivots, factor


def _numpy_gram_svd(a: Array) -> tuple[Array, Array, bool]:
    try:
        squares, vectors = np.linalg.eigh(a.conj().T @ a)
    except np.linalg.LinAlgError:
        return a, a, False
    rank = min(a.shape)
    return np.sqrt(np.abs(squares[::-1][:rank])), np.ascontiguousarray(vectors.conj().T[::-1][:rank]), True


@leaf(_numpy_gram_svd)
def gram_svd(a: Array) -> tuple[Array, Array, bool]:
    """Like `svd`, from the eigenvectors of the Gram matrix: faster, but blind below the root of epsilon."""
    n = a.shape[1]
    gram = gram_matrix(a)
    ascending = np.full(n, real_zero(a))
    work, reals = (np.empty(2 * n * n + 96 * n + 4200, a.dtype), np.empty(2 * n * n + 5 * n + 1, ascending.dtype))
    integers, info = np.empty(5 * n + 3, np.int32), np.empty(1, np.int32)
    shared = (_V, _L, n, gram, n, ascending, work, len(work))
    if is_complex(a):
        lapack.syevd(a, (*shared, reals, len(reals), integers, len(integers), info))
    else:
        lapack.syevd(a, (*shared, integers, len(integers), info))
    rank = min(a.shape[0], n)
    values, vh = np.empty(rank, ascending.dtype), np.empty((rank, n), a.dtype)
    for i in range(rank):
        values[i] = np.sqrt(abs(ascending[n - 1 - i]))
        for j in range(n):
            vh[i, j] = gram[n - 1 - i, j]
    return values, vh, info[0] == 0
