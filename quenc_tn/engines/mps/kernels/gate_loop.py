"""The compiled gate loop: picks the cheapest way to apply each gate to the MPS."""

import numpy as np

from quenc_tn.circuits.program import HUB, TARGET, Gates
from quenc_tn.engines.mps.kernels.canonical_form import Chain, is_compiled
from quenc_tn.engines.mps.kernels.exact_build import places_of
from quenc_tn.engines.mps.kernels.gate_mpo import exchanged, gate_matrix, gate_pieces, pieces_of, sorted_by_place
from quenc_tn.engines.mps.kernels.gate_updates import apply_operator, apply_pair, apply_single, move_qubit, relabel
from quenc_tn.engines.mps.kernels.separable_qubits import (
    apply_if_either_is_separable,
    without_known_controls,
    without_known_operands,
)
from quenc_tn.support.jit import inlined, kernel, subkernel
from quenc_tn.support.types import Array

_LOOKAHEAD = 4


@subkernel
def _gain_of_move(chain: Chain, gates: Gates, following: Array, gate: int, source: int, to: int) -> float:
    """How much shorter the qubit's next gates become if it moves, the nearer ones counting more."""
    qubit, gain, weight = chain.qubit_at[source], 0.0, 1.0
    for step in range(_LOOKAHEAD + 1):
        low, high, upcoming = len(chain.position), 0, 0
        for operand in range(gates.starts[gate], gates.starts[gate + 1]):
            if gates.qubits[operand] == qubit:
                upcoming = following[operand]
                continue
            place = chain.position[gates.qubits[operand]]
            place += int(to <= place < source) - int(source < place <= to)
            low, high = min(low, place), max(high, place)
        if step:
            gain += weight * (max(high, source) - min(low, source) - max(high, to) + min(low, to))
            weight /= 2
        if not upcoming:
            break
        gate = upcoming - 1
    return gain


@inlined
def _gather(chain: Chain, gates: Gates, following: Array, gate: int, qubits: Array) -> None:
    """Move an outer qubit up to the others where its later gates gain; an MPO costs about the same now."""
    places = places_of(qubits, chain.position)
    order = sorted_by_place(places)
    best, source, destination = 0.0, 0, 0
    for outer, inner in ((places[order[0]], places[order[1]] - 1), (places[order[-1]], places[order[-2]] + 1)):
        if outer != inner:
            gain = _gain_of_move(chain, gates, following, gate, outer, inner)
            if gain > best:
                best, source, destination = gain, outer, inner
    move_qubit(chain, source, destination)


@subkernel
def _with_control(matrix: Array, value: int) -> Array:
    """A controlled one-qubit gate as a two-qubit matrix, with the control as the low bit."""
    dense = np.zeros((4, 4), np.complex128)
    for row in range(2):
        dense[2 * row + 1 - value, 2 * row + 1 - value] = 1
        for column in range(2):
            dense[2 * row + value, 2 * column + value] = matrix[row, column]
    return dense


@inlined
def _apply_if_swap(chain: Chain, places: Array, matrix: Array, roles: Array) -> bool:
    """A distant SWAP, with any single-qubit gates merged into it, only renames two places."""
    pieces = gate_pieces(exchanged(matrix, True, False), roles, np.arange(2))
    if pieces[0].shape[3] > 1:
        return False
    first, second = pieces[0].reshape(2, 2), pieces[1].reshape(2, 2)
    norm = np.sqrt(abs(first[0, 0]) ** 2 + abs(first[1, 0]) ** 2)
    for row in range(2):
        for column in range(2):
            first[row, column] *= 1 / norm
            second[row, column] *= norm
    apply_single(chain, places[0], first)
    apply_single(chain, places[1], second)
    relabel(chain, places[0], places[1])
    return True


@inlined
def _apply_fanout(chain: Chain, gates: Gates, gate: int) -> None:
    first, last = gates.starts[gate], gates.starts[gate + 1]
    entries = gates.entries[gates.offsets[gate] : gates.offsets[gate + 1]]
    qubits, entries = without_known_operands(chain, gates.qubits[first:last], entries)
    chain.status[0].work += 100 * (last - first)
    if len(qubits):
        places = places_of(qubits, chain.position)
        order = sorted_by_place(places)
        apply_operator(chain, places, order, pieces_of(entries, gates.roles[first:last], order))


@inlined
def _apply_gate(chain: Chain, gates: Gates, following: Array, gate: int, heading: int) -> None:
    first, last = gates.starts[gate], gates.starts[gate + 1]
    qubits, roles = without_known_controls(chain, gates.qubits[first:last], gates.roles[first:last])
    matrix = gate_matrix(gates.entries[gates.offsets[gate] : gates.offsets[gate + 1]])
    places = places_of(qubits, chain.position)
    if len(qubits) == 1:
        apply_single(chain, places[0], matrix)
    if len(qubits) <= 1:
        return
    may_reorder = chain.status[0].may_reorder
    if len(qubits) == 2:
        if roles[0] != TARGET:
            matrix, roles[0] = _with_control(matrix, roles[0]), TARGET
        if apply_if_either_is_separable(chain, places[0], places[1], matrix):
            return
        if may_reorder and abs(places[0] - places[1]) > 1 and _apply_if_swap(chain, places, matrix, roles):
            return
    if may_reorder:
        _gather(chain, gates, following, gate, qubits)
        places = places_of(qubits, chain.position)
    if len(qubits) == 2 and abs(places[0] - places[1]) == 1:
        place, is_ascending = min(places[0], places[1]), places[0] < places[1]
        apply_pair(chain, place, exchanged(matrix, is_ascending, is_ascending), heading > place)
    else:
        order = sorted_by_place(places)
        apply_operator(chain, places, order, gate_pieces(matrix, roles, order))


@kernel(is_compiled)
def apply_gates(chain: Chain, gates: Gates, following: Array, order: Array, done: int, stop: int, pause: float) -> int:
    """Apply `order[done:stop]` until all is done, a gate is refused or the work reaches `pause`; give `done`."""
    status = chain.status[0]
    status.work, was_capped, ahead = 0, status.capped, done
    while done < stop and status.work < pause and status.capped == was_capped:
        while ahead <= done or (
            ahead < len(order) and gates.starts[order[ahead] + 1] - gates.starts[order[ahead]] == 1
        ):
            ahead += 1
        heading = chain.position[gates.qubits[gates.starts[order[ahead]]]] if ahead < len(order) else 0
        if gates.roles[gates.starts[order[done]]] == HUB:
            _apply_fanout(chain, gates, order[done])
        else:
            _apply_gate(chain, gates, following, order[done], heading)
        if status.refused_bytes:
            break
        status.work += 100 + status.elements // len(chain.position)
        done += 1
    return done
