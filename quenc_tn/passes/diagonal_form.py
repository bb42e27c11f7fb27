"""Two-qubit gates as a diagonal gate between one-qubit gates, which CX, ECR and every Pauli rotation are."""

import functools
from typing import NamedTuple

import numpy as np

from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array

_GENERIC = 0.83 + 0.41j
"""Mixes commuting matrices into one that has their eigenvectors."""


class DiagonalForm(NamedTuple):
    """The high qubit comes first in each field. None stands for the identity."""

    before: tuple[Array | None, Array | None]
    diagonal: Array
    after: tuple[Array | None, Array | None]


def diagonal_form(matrix: Array) -> DiagonalForm | None:
    """A real gate has a real form, or none."""
    return _diagonal_form(matrix.tobytes())


@functools.lru_cache(maxsize=1024)
def _diagonal_form(matrix_bytes: bytes) -> DiagonalForm | None:
    matrix = np.frombuffer(matrix_bytes, complex).reshape(4, 4)
    if _is_diagonal(matrix):
        return DiagonalForm((None, None), matrix.diagonal().reshape(2, 2), (None, None))
    matrix = matrix if matrix.imag.any() else matrix.real
    u, values, vh = np.linalg.svd(matrix.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4))
    if values[2] > ROUNDING:
        return None
    high_out, high_in = _bases(u.T[:2].reshape(2, 2, 2), values)
    low_out, low_in = _bases(vh[:2].reshape(2, 2, 2), values)
    middle = np.kron(high_out, low_out).conj().T @ matrix @ np.kron(high_in, low_in)
    if not _is_diagonal(middle):
        return None
    return DiagonalForm((high_in.conj().T, low_in.conj().T), middle.diagonal().reshape(2, 2), (high_out, low_out))


def _bases(halves: Array, values: Array) -> tuple[Array, Array]:
    """The output and input bases in which both of a qubit's operator Schmidt factors are diagonal."""
    mixed = halves[0].conj().T @ (halves[1] * (_GENERIC if np.iscomplexobj(halves) else _GENERIC.real) + halves[0])
    inputs = np.linalg.eigh(mixed + mixed.conj().T)[1]
    images = (values[:2, None, None] * halves @ inputs).transpose(0, 2, 1).reshape(4, 2)
    longest = int(np.linalg.norm(images, axis=1).argmax())
    zero, one = images[longest] / np.linalg.norm(images[longest])
    outputs = np.array([[zero, -one.conjugate()], [one, zero.conjugate()]])
    return outputs[:, ::-1] if longest % 2 else outputs, inputs


def _is_diagonal(matrix: Array) -> bool:
    return bool(np.abs(matrix - np.diag(matrix.diagonal())).max() <= ROUNDING)
