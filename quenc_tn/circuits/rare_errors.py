"""Kraus operators for a weak channel, chosen so that most trajectories pass it untouched.

Relaxation's usual operators change every trajectory a little, and their chances depend on the state. But where there is
also dephasing or depolarizing, the same channel is a mixture of the identity, of Paulis, and of a small rest. Only that
rest needs the state. This is exact: in the Pauli basis, it takes a diagonal off the channel's matrix.
"""

import functools
import math

import numpy as np

from quenc_tn.circuits.channels import Channel, cholesky_columns, pauli_strings
from quenc_tn.support.types import Array

_MOST_STRINGS, _MOST_REST = 16, 0.1
_ZERO = 1e-15


def with_rare_rest(channel: Channel) -> Channel:
    """The same channel, with the identity and Paulis as its first Kraus operators if they make up most of it."""
    if len(channel.transfer) > _MOST_STRINGS or channel.pauli_chances is not None:
        return channel
    return _with_rare_rest(channel.transfer.tobytes())


def is_rare(channel: Channel) -> bool:
    """Whether the state seldom has a say in the outcome."""
    return bool(channel.fixed_chances.sum() >= 1 - _MOST_REST)


def is_depolarizing(channel: Channel) -> bool:
    """It then commutes with every gate on its qubits."""
    return channel.pauli_chances is not None and not np.ptp(channel.transfer.diagonal()[1:])


@functools.lru_cache(maxsize=1024)
def _with_rare_rest(transfer_bytes: bytes) -> Channel:
    entries = np.frombuffer(transfer_bytes)
    channel = Channel(transfer=entries.reshape(math.isqrt(len(entries)), -1))
    strings = pauli_strings(math.isqrt(len(channel.transfer)))
    rows = strings.reshape(len(strings), -1)
    chi = rows.conj() @ channel.choi() @ rows.T / len(strings)
    spare = np.maximum(2 * chi.diagonal().real - np.abs(chi).sum(axis=1), 0)
    for chances in (spare, spare / 2, 0 * spare):
        chances[0] = _identity_chance(chi - np.diag([0, *chances[1:]]))
        if chances[0] > 0 and chances.sum() >= 1 - _MOST_REST:
            is_present = chances > _ZERO
            paulis = np.sqrt(chances[is_present])[:, None, None] * strings[is_present]
            rest = (cholesky_columns(chi - np.diag(chances)) @ rows).reshape(-1, *strings.shape[1:])
            return Channel(kraus=np.concatenate([paulis, rest]), transfer=channel.transfer)
    return channel


def _identity_chance(chi: Array) -> float:
    """As much as leaves the matrix positive. Where it can, the rest keeps enough to be a reset, which is Clifford."""
    values, vectors = np.linalg.eigh(chi[1:, 1:])
    if values[0] < -_ZERO:
        return 0.0
    needed = (np.abs(chi[0, 1:] @ vectors) ** 2 / np.maximum(values, _ZERO)).sum()
    return float(chi[0, 0].real - max(needed, np.abs(chi[0, 1:]).sum()))
