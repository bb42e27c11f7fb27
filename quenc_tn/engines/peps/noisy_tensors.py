"""A noisy circuit as the three kinds of move that the lattice's sampler knows."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from quenc_tn.circuits.channels import Channel
from quenc_tn.circuits.paulis import PAULIS, X, Y, Z
from quenc_tn.circuits.program import Gates
from quenc_tn.errors import InputError
from quenc_tn.passes.merging import Part, channel_of, in_blocks, transfer_of
from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array

_ABSENT = 1e-10
_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_TO_Z = {X: _HADAMARD, Y: _HADAMARD @ np.diag([1, -1j]), Z: np.eye(2)}


class Single(NamedTuple):
    """Any channel on one qubit. It mixes if one of its operators makes a superposition of a value."""

    qubits: tuple[int]
    kraus: Array
    mixes: bool


class Pair(NamedTuple):
    """A gate that takes each value of two qubits to the one in `images`, with a phase.

    Its two halves have the legs (bond, out, in).
    """

    qubits: tuple[int, ...]
    images: Array
    halves: tuple[Array, Array]


class PauliError(NamedTuple):
    qubits: tuple[int, ...]
    chances: Array


Move: TypeAlias = Single | Pair | PauliError


def moves_of(parts: Iterable[Part], gates: Gates) -> list[Move]:
    blocks, after = in_blocks(piece for part in parts for piece in _plain(part, gates))
    moves: list[Move] = []
    for block in blocks:
        moves += [_single(run, gates) for run in block.before.values()]
        moves += [_joint(part.qubits, channel_of(part, gates)) for part in block.parts]
    return moves + [_single(run, gates) for run in after.values()]


def _is_classical(operators: Array) -> bool:
    is_present = np.abs(operators) > _ABSENT
    return bool(is_present.sum(axis=-1).max() <= 1 and is_present.sum(axis=-2).max() <= 1)


def _plain(part: Part, gates: Gates) -> Iterator[Part]:
    """A pair's gate that makes superpositions becomes rotations about ZZ, between single gates."""
    channel = channel_of(part, gates)
    if len(part.qubits) == 1 or (isinstance(part.action, Channel) and channel.pauli_chances is not None):
        yield part
    elif len(part.qubits) > 2 or len(channel.kraus) > 1:
        raise InputError(
            "with noise, the PEPS takes gates on up to two qubits, and on several qubits only Pauli errors, but "
            f"qubits {list(part.qubits)} have another; use method='mps'"
        )
    elif _is_classical(channel.kraus):
        yield part
    else:
        for matrix, operands in _weyl_factors(channel.kraus[0]):
            yield Part(tuple([part.qubits[each] for each in operands]), Channel(kraus=matrix[None].astype(complex)))


def _weyl_factors(matrix: Array) -> Iterator[tuple[Array, list[int]]]:
    from qiskit.synthesis import TwoQubitWeylDecomposition

    weyl = TwoQubitWeylDecomposition(np.array(matrix), fidelity=1.0)
    yield from [(weyl.K2r, [0]), (weyl.K2l, [1])]
    for pauli, angle in ((X, weyl.a), (Y, weyl.b), (Z, weyl.c)):
        if abs(angle) > _ABSENT:
            yield from [(_TO_Z[pauli], [0]), (_TO_Z[pauli], [1])]
            yield np.diag(np.exp(1j * angle * np.kron(PAULIS[Z], PAULIS[Z]).diagonal())), [0, 1]
            yield from [(_TO_Z[pauli].conj().T, [0]), (_TO_Z[pauli].conj().T, [1])]
    yield from [(weyl.K1r, [0]), (weyl.K1l, [1])]


def _single(parts: list[Part], gates: Gates) -> Single:
    kraus = Channel(transfer=transfer_of(parts, gates)).kraus
    return Single((parts[0].qubits[0],), kraus, not _is_classical(kraus))


def _joint(qubits: tuple[int, ...], channel: Channel) -> Pair | PauliError:
    if channel.pauli_chances is not None:
        return PauliError(qubits, channel.pauli_chances)
    (matrix,) = channel.kraus
    left, values, right = np.linalg.svd(matrix.reshape(2, 2, 2, 2).transpose(1, 3, 0, 2).reshape(4, 4))
    rank = np.count_nonzero(values > ROUNDING)
    halves = (left * values).T[:rank].reshape(rank, 2, 2), right[:rank].reshape(rank, 2, 2)
    return Pair(qubits, np.abs(matrix).argmax(axis=0), halves)
