"""Quantum channels on a few qubits, as Kraus operators and as Pauli transfer matrices.

A transfer matrix is real, and takes the values tr(P rho) of all Pauli strings to their values after the channel. A
string's index has a digit for each qubit, in the order I, X, Z, Y of `paulis`, and the first qubit is the lowest.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from quenc_tn.circuits.paulis import PAULIS
from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array

MOST_QUBITS = 5


class Channel:
    """It is given in one of its two forms, and works out the other when that is needed.

    `as_written` has the user's Kraus operators, if its own are others that are cheaper to run. Of a channel that was
    split into factors, the first has them all.
    """

    def __init__(
        self, *, kraus: Array | None = None, transfer: Array | None = None, as_written: "Channel | None" = None
    ) -> None:
        self.as_written = as_written
        if kraus is not None:
            self.kraus = kraus
        if transfer is not None:
            self.transfer = transfer

    @functools.cached_property
    def transfer(self) -> Array:
        size = self.kraus.shape[1]
        rows, strings = self.kraus.reshape(len(self.kraus), -1), _flat_strings(size)
        return (strings.conj() @ _reshuffled(rows.T @ rows.conj(), size) @ strings.T).real / size

    @functools.cached_property
    def kraus(self) -> Array:
        """From a pivoted Cholesky factor of the Choi matrix, which keeps its zeros where eigenvectors might not."""
        size = round(len(self.transfer) ** 0.5)
        if self.pauli_chances is not None:
            is_present = self.pauli_chances > 0
            return np.sqrt(self.pauli_chances[is_present])[:, None, None] * pauli_strings(size)[is_present]
        return cholesky_columns(self.choi()).reshape(-1, size, size)

    def choi(self) -> Array:
        size = round(len(self.transfer) ** 0.5)
        strings = _flat_strings(size)
        return _reshuffled(strings.T @ self.transfer @ strings.conj(), size) / size

    @functools.cached_property
    def pauli_chances(self) -> Array | None:
        """The chance of each Pauli string, if the channel only ever applies those."""
        diagonal = self.transfer.diagonal()
        if np.abs(self.transfer - np.diag(diagonal)).max() > ROUNDING:
            return None
        chances = commutation_signs(len(diagonal)) @ diagonal / len(diagonal)
        return np.where(chances > ROUNDING / 10, chances, 0)

    @functools.cached_property
    def effects(self) -> Array:
        return self.kraus.conj().mT @ self.kraus

    @functools.cached_property
    def fixed_chances(self) -> Array:
        """The chances of the first Kraus operators, for as long as the state has no say in them."""
        chances = self.effects[:, 0, 0].real
        uneven = np.abs(self.effects - chances[:, None, None] * np.eye(self.kraus.shape[1])).max(axis=(1, 2))
        return chances[np.logical_and.accumulate(uneven <= ROUNDING * chances)]


def cholesky_columns(rest: Array) -> Array:
    """As rows: vectors whose outer products add up to a positive matrix."""
    columns = []
    while (largest := rest.diagonal().real.max()) > ROUNDING:
        columns.append(rest[:, rest.diagonal().real.argmax()] / np.sqrt(largest))
        rest = rest - np.outer(columns[-1], columns[-1].conj())
    return np.array(columns).reshape(-1, len(rest))


def _reshuffled(matrix: Array, size: int) -> Array:
    """Between the Choi matrix and the superoperator."""
    return matrix.reshape(size, size, size, size).swapaxes(1, 2).reshape(size * size, -1)


@functools.cache
def pauli_strings(size: int) -> Array:
    """All the strings whose matrices have this size."""
    paulis = itertools.product(PAULIS, repeat=size.bit_length() - 1)
    return np.array([functools.reduce(np.kron, string) for string in paulis])


def _flat_strings(size: int) -> Array:
    return pauli_strings(size).reshape(size * size, -1)


@functools.cache
def commutation_signs(count: int) -> Array:
    single = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    return functools.reduce(np.kron, [single] * (count.bit_length() // 2))


def embedded(matrices: Array, operands: Sequence[int], width: int, base: int = 2) -> Array:
    """Matrices on some of `width` qubits, as matrices on all. `base` is 4 for transfer matrices."""
    if list(operands) == list(range(width)):
        return matrices
    gather, is_alike = _embedding(tuple(operands), width, base)
    return matrices[..., gather[:, None], gather] * is_alike


@functools.cache
def _embedding(operands: tuple[int, ...], width: int, base: int) -> tuple[Array, Array]:
    digits = np.arange(base**width)[:, None] // base ** np.arange(width) % base
    others = np.delete(digits, operands, axis=1) @ base ** np.arange(width - len(operands))
    return digits[:, operands] @ base ** np.arange(len(operands)), others[:, None] == others


def depolarizing(width: int, survival: float) -> Channel:
    """Every Pauli string but the identity keeps this share of its value."""
    return Channel(transfer=np.diag([1.0] + [survival] * (4**width - 1)))


def relaxation(seconds: float, t1: float, t2: float) -> Channel:
    """Towards the ground state."""
    population, coherence = np.exp(-seconds / t1), np.exp(-seconds / t2)
    transfer = np.diag([1, coherence, population, coherence])
    transfer[2, 0] = 1 - population
    return Channel(transfer=transfer)


def classical(chances: Array) -> Channel:
    """A measurement whose outcome is forgotten, after which the value `a` becomes `b` with `chances[a, b]`."""
    moves = np.eye(4, dtype=complex).reshape(4, 2, 2) * np.sqrt(chances.T)
    return Channel(kraus=moves[chances.T.ravel() > 0])


RESET, DEPHASING = classical(np.array([[1, 0], [1, 0]])), classical(np.eye(2))
