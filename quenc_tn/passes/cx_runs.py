"""Runs of CX gates, each rebuilt from its linear map over GF(2).

Elimination that clears each entry with its nearest neighbour crosses a cut about as often as the map's rank there. So
CX on all pairs, which has rank 1, becomes one ladder.
"""

import numpy as np

from quenc_tn.circuits.program import TARGET, Gates
from quenc_tn.passes.scheduling import alternating_stages
from quenc_tn.support.types import Array

_CX = np.eye(4, dtype=complex)[[0, 3, 2, 1]].ravel()
_SHORTEST_RUN, _MOST_QUBITS = 6, 8192

_GAIN = 1.5
"""A run is rebuilt if that makes both its gates and the cuts that they cross this many times fewer."""


def with_short_runs(gates: Gates, num_qubits: int) -> Gates:
    is_cx = _cx_mask(gates)
    keys = 2 * alternating_stages(gates, is_cx, num_qubits) + is_cx
    order = np.argsort(keys, kind="stable")
    stops = np.cumsum(counts := np.bincount(keys))
    chosen, added, done, total = [], [], 0, gates.size
    for key in 2 * np.flatnonzero(counts[1::2] >= _SHORTEST_RUN) + 1:
        start = stops[key] - counts[key]
        pairs = _shorter(gates.qubits[gates.starts[order[start : stops[key]], None] + np.arange(2)])
        if pairs is not None:
            chosen += [order[done:start], total + np.arange(len(pairs))]
            added.append(pairs)
            done, total = stops[key], total + len(pairs)
    if not added:
        return gates
    return gates.followed_by(_cx_gates(np.concatenate(added))).take(np.concatenate([*chosen, order[done:]]))


def _cx_mask(gates: Gates) -> Array:
    candidates = np.flatnonzero((np.diff(gates.starts) == 2) & (np.diff(gates.offsets) == 16))
    for entry in np.flatnonzero(_CX):  # in a unitary, these leave no room for any other entry
        candidates = candidates[gates.entries[gates.offsets[candidates] + entry] == 1]
    is_cx = np.zeros(gates.size, np.int64)
    is_cx[candidates] = 1
    for entry in np.flatnonzero(_CX == 0):
        is_cx[candidates[gates.entries[gates.offsets[candidates] + entry] != 0]] = 0
    return is_cx


def _cx_gates(pairs: Array) -> Gates:
    steps = np.arange(len(pairs) + 1)
    return Gates(2 * steps, pairs.ravel(), np.full(pairs.size, TARGET), 16 * steps, np.tile(_CX, len(pairs)))


def _shorter(pairs: Array) -> Array | None:
    """Other pairs of a control and a target with the same product, if they are clearly cheaper."""
    qubits = np.unique(pairs)
    if len(qubits) > _MOST_QUBITS or len(pairs) < _GAIN * (len(qubits) - 1):
        return None
    matrix, most = _matrix(np.searchsorted(qubits, pairs), len(qubits)), len(pairs) / _GAIN
    moved = matrix != np.eye(len(qubits), dtype=np.uint8)
    kept = np.flatnonzero(moved.any(axis=0) | moved.any(axis=1))
    best = pairs
    for order in (kept, kept[::-1]):
        found = _eliminated(matrix[np.ix_(order, order)], most)
        if found is not None:
            best = min(best, qubits[order][found], key=_crossings)
        if len(best) < len(kept) or not len(best):
            break
    return best if _GAIN * _crossings(best) <= _crossings(pairs) else None


def _crossings(pairs: Array) -> int:
    return int(np.abs(pairs[:, 0] - pairs[:, 1]).sum())


def _matrix(pairs: Array, size: int) -> Array:
    """Row i marks the inputs whose sum is output i."""
    rows = [1 << row for row in range(size)]
    for control, target in pairs.tolist():
        rows[target] ^= rows[control]
    packed = np.frombuffer(b"".join(row.to_bytes(-(-size // 8), "little") for row in rows), np.uint8)
    return np.unpackbits(packed.reshape(size, -1), axis=1, count=size, bitorder="little")


def _eliminated(matrix: Array, most: float) -> Array | None:
    """The gates that build the matrix, or nothing once there are more than `most`. It is left as the identity."""
    size, steps, count = len(matrix), [np.zeros((0, 2), int)], 0
    for column, is_below in [*((k, True) for k in range(size)), *((k, False) for k in reversed(range(size)))]:
        if not matrix[column, column]:
            source = column + int(matrix[column:, column].argmax())
            matrix[column] ^= matrix[source]
            steps.append(np.array([[source, column]]))
        if is_below:
            rows = column + np.flatnonzero(matrix[column:, column])
        else:
            rows = np.flatnonzero(matrix[: column + 1, column])[::-1]
        if len(rows) < 2:
            continue
        matrix[rows[1:]] ^= matrix[rows[:-1]]
        steps.append(np.array([rows[:-1], rows[1:]]).T[::-1])
        count += len(rows) - 1
        if count > most:
            return None
    return np.concatenate(steps)[::-1]
