"""Clifford gates that gather wide Pauli strings on a few qubits, so that an error on many is a small channel."""

import itertools
from typing import NamedTuple

import numpy as np

from quenc_tn.support.types import Array

_H = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_Y_TO_X = np.array([[0, 1 - 1j], [1 + 1j, 0]]) / np.sqrt(2)
_CX = np.eye(4)[[0, 3, 2, 1]]


class BasisChange(NamedTuple):
    """A gate that is its own inverse and has no error. Its first qubit is the lowest bit of `matrix`."""

    matrix: Array
    qubits: tuple[int, ...]


def gathered(x: Array, z: Array) -> tuple[list[BasisChange], Array, Array]:
    """The gates, and the strings after them up to their signs. `x` and `z` have a row of bits for each string.

    This is Gaussian elimination. Each string becomes Z on one new qubit, apart from the qubits that earlier ones took.
    """
    x, z, gates, is_free = x.copy(), z.copy(), [], np.ones(x.shape[1], bool)
    for row in range(len(x)):
        qubits = np.flatnonzero((x[row] | z[row]) & is_free).tolist()
        for qubit in qubits:
            if x[row, qubit] and z[row, qubit]:
                gates.append(BasisChange(_Y_TO_X, (qubit,)))
                z[:, qubit] ^= x[:, qubit]
            if x[row, qubit]:
                gates.append(BasisChange(_H, (qubit,)))
                x[:, qubit], z[:, qubit] = z[:, qubit].copy(), x[:, qubit].copy()
        for control, target in itertools.pairwise(qubits):
            gates.append(BasisChange(_CX, (control, target)))
            x[:, target] ^= x[:, control]
            z[:, control] ^= z[:, target]
        is_free[qubits[-1:]] = False
    return gates, x, z
