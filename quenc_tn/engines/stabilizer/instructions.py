"""Clifford gates and channels as lines of Stim's circuit format.

A channel runs exactly if it is a mixture of Paulis and a reset, as relaxation is where T2 is at most T1. Where T2 is
longer, the same mixture has a negative chance of Z. Leaving that out shortens T2 to T1, and moves any distribution of
outcomes by at most that chance.
"""

import functools
import threading
from typing import Any, NamedTuple

import numpy as np

from quenc_tn.circuits.channels import Channel, commutation_signs
from quenc_tn.circuits.paulis import X, Y, Z
from quenc_tn.support.types import Array

_EXACT, _LOADING = 1e-12, threading.Lock()
_STIMS_ORDER = [0, X, Y, Z]
_RESETS = {X: ("RX {0}", "Z {0}"), Y: ("RY {0}", "Z {0}"), Z: ("R {0}", "X {0}")}
"""To each axis, and from there to its negative."""


class Mixture(NamedTuple):
    """`text` always runs, and then `reset` with its chance. Both have a field for each qubit."""

    text: str
    reset: str = ""
    reset_chance: float = 0.0
    distance: float = 0.0


@functools.cache
def load_stim() -> Any:
    """Stim deadlocks if two threads ask it for their process's first NumPy array together, so one is made here."""
    with _LOADING:
        import stim

        stim.PauliString(1).to_numpy()
    return stim


def is_gate(channel: Channel) -> bool:
    transfer = channel.transfer
    return bool(((np.abs(transfer) == 1).sum(axis=1) == 1).all() and np.count_nonzero(transfer) == len(transfer))


@functools.lru_cache(maxsize=1024)
def gate_text(channel: Channel) -> str:
    stim = load_stim()
    width = len(channel.transfer).bit_length() // 2

    def image(pauli: int, place: int) -> Any:
        column = channel.transfer[:, pauli << 2 * place]
        string = int(np.abs(column).argmax())
        letters = "".join("IXZY"[string >> 2 * each & 3] for each in range(width))
        return stim.PauliString(("+" if column[string] > 0 else "-") + letters)

    xs, zs = ([image(pauli, place) for place in range(width)] for pauli in (X, Z))
    lines = []
    for gate in stim.Tableau.from_conjugated_generators(xs=xs, zs=zs).to_circuit():
        lines.append(" ".join([gate.name, *[f"{{{target.value}}}" for target in gate.targets_copy()]]))
    return "\n".join(lines)


def as_mixture(channel: Channel) -> Mixture | None:
    if len(channel.transfer) == 4:
        return _on_one_qubit(channel.transfer)
    if len(channel.transfer) > 16 or channel.pauli_chances is None:
        return None
    chances = channel.pauli_chances.reshape(4, 4).T[np.ix_(_STIMS_ORDER, _STIMS_ORDER)]
    return Mixture(f"PAULI_CHANNEL_2({_listed(chances.ravel()[1:])}) {{0}} {{1}}")


def _on_one_qubit(transfer: Array) -> Mixture | None:
    axis = 1 + int(np.abs(transfer[1:, 0]).argmax())
    pull, rest = float(transfer[axis, 0]), transfer - np.diag(transfer.diagonal())
    rest[axis, 0] = 0
    if np.abs(rest).max() > _EXACT:
        return None
    reset_chance = min(abs(pull), 1) if abs(pull) > _EXACT else 0.0
    weights = commutation_signs(4) @ [1 - reset_chance, *transfer.diagonal()[1:]] / 4
    kept = np.maximum(weights, 0)
    chances = kept / max(kept.sum(), _EXACT)
    distance = float((kept - weights).sum())
    return Mixture(
        f"PAULI_CHANNEL_1({_listed(chances[_STIMS_ORDER][1:])}) {{0}}",
        "\n".join(_RESETS[axis][: 1 + (pull < 0)]),
        reset_chance,
        distance if distance > _EXACT else 0.0,
    )


def _listed(chances: Array) -> str:
    return ", ".join(map(repr, chances.tolist()))
