"""Two-qubit gates as a diagonal gate between one-qubit gates, which CX, ECR and every Pauli rotation are."""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from quenc_tn.passes.merging import merge_singles
from quenc_tn.passes.operations import Operation
from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array

_GENERIC = 0.83 + 0.41j
"""Mixes commuting matrices into one that has their eigenvectors."""


_NO_ANGLE = 1e-10
_HADAMARD = np.array([[1, 1], [1, -1]], complex) / np.sqrt(2)
_TO_Z_BASIS = _HADAMARD, _HADAMARD @ np.diag([1, -1j]), np.eye(2, dtype=complex)
"""From the bases of X, Y and Z."""

DIAGONAL = [0, 1]
"""The `sources` of a diagonal gate on two qubits."""


def with_diagonal_pairs(
    operations: Iterable[Operation], unless: Callable[[Operation], bool] = lambda _: False
) -> list[Operation]:
    """With each two-qubit gate made diagonal where it can be, which undoes a transpiler's changes of basis."""
    parts = []
    for operation in operations:
        qubits = operation.qubits
        is_wanted = len(qubits) == 2 and not operation.controls and not operation.channel and not unless(operation)
        if is_wanted and (form := diagonal_form(operation.matrix.tobytes())):
            before, diagonal, after = form
            parts += [*_singles(qubits, before), Operation(qubits, [], diagonal, DIAGONAL), *_singles(qubits, after)]
        else:
            parts.append(operation)
    return merge_singles(parts)


def as_zz_rotations(gate: Operation) -> list[Operation]:
    """Any two-qubit gate as up to three rotations about ZZ between one-qubit gates, by its Weyl decomposition."""
    from qiskit.synthesis import TwoQubitWeylDecomposition

    weyl, qubits = TwoQubitWeylDecomposition(gate.matrix, fidelity=1.0), gate.qubits
    parts = _singles(qubits, [weyl.K2r, weyl.K2l])
    for basis, angle in zip(_TO_Z_BASIS, (weyl.a, weyl.b, weyl.c), strict=True):
        if abs(angle) > _NO_ANGLE:
            rotation = Operation(qubits, [], np.diag(np.exp(1j * angle * np.array([1, -1, -1, 1]))))
            parts += [*_singles(qubits, [basis] * 2), rotation, *_singles(qubits, [basis.conj().T] * 2)]
    return parts + _singles(qubits, [weyl.K1r, weyl.K1l])


def _singles(qubits: list[int], matrices: list[Array]) -> list[Operation]:
    """The second qubit's gate comes first, which fixes the order of a seed's draws."""
    return [Operation([qubit], [], matrix) for qubit, matrix in zip(qubits, matrices, strict=False)][::-1]


@functools.lru_cache(maxsize=1024)
def diagonal_form(matrix_bytes: bytes, rounding: float = ROUNDING) -> tuple[list[Array], Array, list[Array]] | None:
    """The gates before, the diagonal gate, and the gates after. A real gate has a real form, or none."""
    matrix = np.frombuffer(matrix_bytes, complex).reshape(4, 4)
    if _is_diagonal(matrix, rounding):
        return [], matrix, []
    matrix = matrix if matrix.imag.any() else matrix.real
    u, values, vh = np.linalg.svd(matrix.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4))
    if values[2] > rounding:
        return None
    high_out, high_in = _bases(u.T[:2].reshape(2, 2, 2), values)
    low_out, low_in = _bases(vh[:2].reshape(2, 2, 2), values)
    middle = np.kron(high_out, low_out).conj().T @ matrix @ np.kron(high_in, low_in)
    if not _is_diagonal(middle, rounding):
        return None
    before, after = [low_in.conj().T + 0j, high_in.conj().T + 0j], [low_out + 0j, high_out + 0j]
    return before, np.diag(middle.diagonal()) + 0j, after


def _bases(halves: Array, values: Array) -> tuple[Array, Array]:
    """The output and input bases in which both of a qubit's operator Schmidt factors are diagonal."""
    mixed = halves[0].conj().T @ (halves[1] * (_GENERIC if np.iscomplexobj(halves) else _GENERIC.real) + halves[0])
    inputs = np.linalg.eigh(mixed + mixed.conj().T)[1]
    images = (values[:2, None, None] * halves @ inputs).transpose(0, 2, 1).reshape(4, 2)
    longest = int(np.linalg.norm(images, axis=1).argmax())
    zero, one = images[longest] / np.linalg.norm(images[longest])
    outputs = np.array([[zero, -one.conjugate()], [one, zero.conjugate()]])
    return outputs[:, ::-1] if longest % 2 else outputs, inputs


def _is_diagonal(matrix: Array, rounding: float) -> bool:
    return bool(np.abs(matrix - np.diag(matrix.diagonal())).max() <= rounding)
