"""The SVD of a matrix of a few columns, by plane rotations. At this size LAPACK's overhead is five times the work."""

import numpy as np

from quenc_tn.engines.mps.kernels.lapack import as_element, real_zero
from quenc_tn.support.jit import subkernel
from quenc_tn.support.types import Array

MOST_ROWS, MOST_COLUMNS = 32, 4

_MOST_SWEEPS, _ROUNDING = 12, 2e-16


@subkernel
def small_svd(a: Array) -> tuple[Array, Array, bool]:
    """As `linalg.svd`, and only ever compiled. A row of `work` is a column of `a`, and then one of V."""
    m, n = a.shape
    work, squares = np.zeros((n, m + n), np.complex128), np.zeros(n)
    for j in range(n):
        work[j, m + j] = 1
        for i in range(m):
            work[j, i] = a[i, j]
            squares[j] += work[j, i].real ** 2 + work[j, i].imag ** 2
    floor, is_done = _ROUNDING**2 * squares.sum(), False
    for _ in range(_MOST_SWEEPS):
        is_done = True
        for first in range(n):
            for second in range(first + 1, n):
                if min(squares[first], squares[second]) > floor and _rotate(work, squares, first, second, m):
                    is_done = False
        if is_done:
            break
    values, vh = np.full(min(m, n), real_zero(a)), np.empty((min(m, n), n), a.dtype)
    for rank in range(len(values)):
        largest = squares.argmax()
        values[rank], squares[largest] = np.sqrt(squares[largest]), -1
        for j in range(n):
            vh[rank, j] = as_element(work[largest, m + j].conjugate(), vh)
    return values, vh, is_done and np.isfinite(floor)


@subkernel
def _rotate(work: Array, squares: Array, first: int, second: int, m: int) -> bool:
    """Make two columns orthogonal, and say whether they were not."""
    overlap = 0j
    for i in range(m):
        overlap += work[first, i].conjugate() * work[second, i]
    size, gap = overlap.real**2 + overlap.imag**2, (squares[second] - squares[first]) / 2
    if not size > 16 * _ROUNDING**2 * squares[first] * squares[second]:
        return False
    slope = 1 / (gap + np.copysign(np.sqrt(gap * gap + size), gap))
    cos = 1 / np.sqrt(1 + slope * slope * size)
    sin = overlap * (slope * cos)
    squares[first] = squares[second] = 0
    for i in range(work.shape[1]):
        x, y = work[first, i], work[second, i]
        x, y = x * cos - sin.conjugate() * y, sin * x + y * cos
        work[first, i], work[second, i] = x, y
        if i < m:
            squares[first] += x.real**2 + x.imag**2
            squares[second] += y.real**2 + y.imag**2
    return True
