"""Fan-outs: diagonal two-qubit gates that share a qubit, the hub, as one operator of bond 2.

In a table of gates, a fan-out's first operand has the role `HUB`. Each other operand has four entries, the diagonal of
its gate, with the hub as the low bit. Diagonal gates commute, so each is held back until another kind of gate needs one
of its qubits. A gate such as CX counts too, since it is diagonal between two H.
"""

from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.program import HUB, TARGET, Gates
from quenc_tn.passes.compiled_merging import multiply_into
from quenc_tn.support.jit import kernel, once_built, subkernel
from quenc_tn.support.numbers import ROUNDING, squared
from quenc_tn.support.types import Array

_SMALLEST_FANOUT = 4
_NO_PHASE = 1e-15

_GATES, _HELD, _IN_FANOUTS, _JOINT = range(4)
_H = np.array([1, 1, 1, -1], complex) / np.sqrt(2)


class _Work(NamedTuple):
    """Held gate `k` has the ends `2 k` and `2 k + 1`. `heads` and `links` chain up the ends on each qubit, from 2 on.

    `singles` has each qubit's gate that is still to be written, which comes after its held gates.
    """

    out: Gates
    counts: Array
    singles: Array
    heads: Array
    degrees: Array
    slots: Array
    links: Array
    qubit_of: Array
    diagonals: Array


def gather_fanouts(gates: Gates, num_qubits: int) -> tuple[Gates, float]:
    """The same unitary, and the share of its gates on several qubits that went into fan-outs, or came apart.

    Merge the gates first, so that CX RZ CX is seen to be diagonal.
    """
    operands, held = len(gates.qubits), int(np.count_nonzero(np.diff(gates.starts) == 2)) + 1
    most, singles = gates.size + operands + num_qubits, np.tile(np.eye(2, dtype=complex).ravel(), (num_qubits, 1))
    sizes = most + 1, 2 * most, 2 * most, most + 1
    out = Gates(*[np.zeros(size, np.int64) for size in sizes], np.empty(len(gates.entries) + 4 * most, complex))  # type: ignore[call-arg]
    indices = [np.zeros(size, np.int64) for size in (num_qubits, num_qubits, num_qubits, 2 * held, 2 * held)]
    work = _Work(out, np.zeros(4, np.int64), singles, *indices, np.empty((held, 4), complex))  # type: ignore[call-arg]
    _gather(gates, work)
    count = work.counts[_GATES]
    used, starts, offsets = out.starts[count], out.starts[: count + 1], out.offsets[: count + 1]
    found = Gates(starts, out.qubits[:used], out.roles[:used], offsets, out.entries[: offsets[-1]])
    return found, work.counts[_IN_FANOUTS] / max(work.counts[_JOINT], 1)


@kernel(once_built("gates"))
def _gather(gates: Gates, work: _Work) -> None:
    for gate in range(len(gates.starts) - 1):
        first, last = gates.starts[gate], gates.starts[gate + 1]
        qubits, entries = gates.qubits[first:last], gates.entries[gates.offsets[gate] : gates.offsets[gate + 1]]
        if len(qubits) == 1:
            multiply_into(work.singles[qubits[0]], 2, entries, 1, 0)
            continue
        work.counts[_JOINT] += len(qubits) > 1
        if len(qubits) == 2 and len(entries) == 16:
            if _is_diagonal(entries, 4):
                _hold(work, qubits[0], qubits[1], entries[::5].copy())
                continue
            if _hold_between_hadamards(work, qubits, entries, 1) or _hold_between_hadamards(work, qubits, entries, 0):
                continue
        for qubit in qubits:
            _settle(work, qubit)
        _write(work, qubits, entries)
        for operand in range(len(qubits)):
            work.out.roles[work.out.starts[work.counts[_GATES] - 1] + operand] = gates.roles[first + operand]
    for qubit in range(len(work.heads)):
        _settle(work, qubit)


@subkernel
def _is_diagonal(entries: Array, size: int) -> bool:
    for index in range(size * size):  # noqa: SIM110  (numba has no generators)
        if index % (size + 1) and squared(entries[index]) > ROUNDING**2:
            return False
    return True


@subkernel
def _hold_between_hadamards(work: _Work, qubits: Array, entries: Array, side: int) -> bool:
    """If the gate is diagonal with H before and after it on one side."""
    bit, turned = 1 << side, np.empty(16, np.complex128)
    for row in range(4):
        for column in range(4):
            corner, down, across = 4 * (row & ~bit) + (column & ~bit), -1 if row & bit else 1, -1 if column & bit else 1
            upper = entries[corner] + across * entries[corner + bit]
            lower = entries[corner + 4 * bit] + across * entries[corner + 5 * bit]
            turned[4 * row + column] = (upper + down * lower) * 0.5
    if not _is_diagonal(turned, 4):
        return False
    multiply_into(work.singles[qubits[side]], 2, _H.copy(), 1, 0)
    _hold(work, qubits[0], qubits[1], turned[::5].copy())
    multiply_into(work.singles[qubits[side]], 2, _H.copy(), 1, 0)
    return True


@subkernel
def _hold(work: _Work, low: int, high: int, diagonal: Array) -> None:
    """A gate that entangles less than rounding is two single gates."""
    if squared(diagonal[0] * diagonal[3] - diagonal[1] * diagonal[2]) < _NO_PHASE**2:
        work.counts[_IN_FANOUTS] += 1
        for column in range(2):
            work.singles[low, column] *= diagonal[0]
            work.singles[low, 2 + column] *= diagonal[1]
            work.singles[high, 2 + column] *= diagonal[2] * diagonal[0].conjugate()
        return
    for qubit in (low, high):
        if not _is_diagonal(work.singles[qubit], 2):
            _settle(work, qubit)
    work.counts[_HELD] += 1
    for side, qubit in enumerate((low, high)):
        end = 2 * work.counts[_HELD] + side
        work.qubit_of[end], work.links[end], work.heads[qubit] = qubit, work.heads[qubit], end
        work.degrees[qubit] += 1
    for index in range(4):
        work.diagonals[work.counts[_HELD], index] = diagonal[index]


@subkernel
def _settle(work: _Work, qubit: int) -> None:
    """Write all that waits on a qubit. A partner with a much larger fan-out goes first."""
    end = work.heads[qubit]
    while end:
        partner = work.qubit_of[end ^ 1]
        if partner >= 0 and work.degrees[partner] >= max(2 * work.degrees[qubit], _SMALLEST_FANOUT):
            _write_fanout(work, partner)
        end = work.links[end]
    _write_fanout(work, qubit)
    single = work.singles[qubit]
    if single[0] != 1 or single[1] != 0 or single[2] != 0 or single[3] != 1:
        _write(work, np.full(1, qubit), single)
        single[0], single[1], single[2], single[3] = 1, 0, 0, 1


@subkernel
def _write_fanout(work: _Work, hub: int) -> None:
    """The ends of a gate that is written get the qubit -1."""
    qubits, entries = np.full(work.degrees[hub] + 1, hub), np.ones(4 * work.degrees[hub], np.complex128)
    end, count = work.heads[hub], 0
    while end:
        partner = work.qubit_of[end ^ 1]
        if partner >= 0:
            if not work.slots[partner]:
                count += 1
                work.slots[partner], qubits[count] = count, partner
            for index in range(4):
                own = 3 - index if end & 1 and 0 < index < 3 else index
                entries[4 * (work.slots[partner] - 1) + index] *= work.diagonals[end >> 1, own]
            work.qubit_of[end], work.qubit_of[end ^ 1] = -1, -1
            work.degrees[partner] -= 1
        end = work.links[end]
    if count >= _SMALLEST_FANOUT:
        _write(work, qubits[: count + 1], entries[: 4 * count])
        work.out.roles[work.out.starts[work.counts[_GATES] - 1]] = HUB
        work.counts[_IN_FANOUTS] += work.degrees[hub]
    for slot in range(count, 0, -1):
        work.slots[qubits[slot]] = 0
        if count < _SMALLEST_FANOUT:
            pair, matrix = np.full(2, hub), np.zeros(16, np.complex128)
            pair[1] = qubits[slot]
            for index in range(4):
                matrix[5 * index] = entries[4 * (slot - 1) + index]
            _write(work, pair, matrix)
    work.heads[hub], work.degrees[hub] = 0, 0


@subkernel
def _write(work: _Work, qubits: Array, entries: Array) -> None:
    out, gate = work.out, work.counts[_GATES]
    for operand in range(len(qubits)):
        out.qubits[out.starts[gate] + operand], out.roles[out.starts[gate] + operand] = qubits[operand], TARGET
    for entry in range(len(entries)):
        out.entries[out.offsets[gate] + entry] = entries[entry]
    out.starts[gate + 1], out.offsets[gate + 1] = out.starts[gate] + len(qubits), out.offsets[gate] + len(entries)
    work.counts[_GATES] += 1
