"""Decompositions of stacks of matrices."""

import numpy as np
import scipy.linalg

from quenc_tn.support.types import Array

_SHIFT = 8
"""What makes a singular Gram matrix definite, in machine epsilons."""


def adjoint(matrices: Array) -> Array:
    return matrices.conj().mT


def gram_root(rows: Array) -> Array:
    """Square matrices whose rows have the same inner products as `rows`, to half the digits."""
    gram, epsilon = rows @ adjoint(rows), np.finfo(rows.dtype).eps
    count = gram.shape[-1]
    diagonals = gram.reshape(-1, count**2)[:, :: count + 1]
    diagonals *= 1 + _SHIFT * epsilon
    diagonals += epsilon**2
    try:
        return np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(gram)
        return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def svd(matrices: Array) -> tuple[Array, Array, Array]:
    """Where gesdd fails, gesvd takes over."""
    try:
        return np.linalg.svd(matrices, full_matrices=False)
    except np.linalg.LinAlgError:
        parts = [scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd") for matrix in matrices]
        u, values, vh = (np.array(column) for column in zip(*parts, strict=True))
        return u, values, vh
