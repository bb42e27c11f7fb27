"""The compiled gate loop: orders the gates, and picks the cheapest way to apply each."""

import numpy as np

from quenc_tn.circuits.program import TARGET, Gates
from quenc_tn.mps.kernels.chain import Chain, is_compiled
from quenc_tn.mps.kernels.exact import places_of
from quenc_tn.mps.kernels.operators import HUB, exchanged, gate_matrix, gate_pieces, pieces_of, sorted_by_place
from quenc_tn.mps.kernels.shortcuts import apply_if_either_is_separable, without_known_controls, without_known_operands
from quenc_tn.mps.kernels.updates import apply_operator, apply_pair, apply_single, move_qubit, relabel
from quenc_tn.support.jit import inlined, kernel, once_built, subkernel
from quenc_tn.support.types import Array

_LOOKAHEAD = 4


def schedule(gates: Gates, position: Array) -> Array:
    """The gates as written, or layer by layer in zigzags, whichever moves the centre less."""
    written = np.arange(gates.size)
    if gates.size < 4:
        return written
    places = np.minimum.reduceat(position[gates.qubits], gates.starts[:-1])
    is_joint = np.diff(gates.starts) > 1
    layers = gate_layers(gates, len(position))
    zigzag = np.lexsort((written, np.where(layers % 2, places, -places), ~is_joint, layers))
    return min(written, zigzag, key=lambda order: np.abs(np.diff(places[order[is_joint[order]]])).sum())


@kernel(once_built("gates"))
def gate_layers(gates: Gates, num_qubits: int) -> Array:
    """Each gate's depth in gates of two or more qubits. A single-qubit gate joins the layer before it."""
    layers, depth = np.zeros(len(gates.starts) - 1, np.int64), np.zeros(num_qubits, np.int64)
    for gate in range(len(layers)):
        qubits = gates.qubits[gates.starts[gate] : gates.starts[gate + 1]]
        for qubit in qubits:
            layers[gate] = max(layers[gate], depth[qubit] + (len(qubits) > 1))
        for qubit in qubits:
            depth[qubit] = layers[gate]
    return layers


@kernel(once_built("gates"))
def following_gates(gates: Gates, num_qubits: int) -> Array:
    """For each operand, one more than the next gate of two or more qubits on its qubit, or 0."""
    following, upcoming = np.zeros(len(gates.qubits), np.int64), np.zeros(num_qubits, np.int64)
    for gate in range(len(gates.starts) - 2, -1, -1):
        if gates.starts[gate + 1] - gates.starts[gate] > 1:
            for operand in range(gates.starts[gate], gates.starts[gate + 1]):
                following[operand] = upcoming[gates.qubits[operand]]
                upcoming[gates.qubits[operand]] = gate + 1
    return following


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
    """A distant SWAP, with any single-qubit gates fused into it, only renames two places."""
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
def _apply_row(chain: Chain, gates: Gates, gate: int) -> None:
    first, last = gates.starts[gate], gates.starts[gate + 1]
    entries = gates.entries[gates.offsets[gate] : gates.offsets[gate + 1]]
    qubits, entries = without_known_operands(chain, gates.qubits[first:last], entries)
    chain.ledger[0].work += 100 * (last - first)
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
    may_reorder = chain.ledger[0].may_reorder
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
def advance(chain: Chain, gates: Gates, following: Array, order: Array, done: int, stop: int, pause: float) -> int:
    """Apply `order[done:stop]` until all is done, a gate is refused or the work reaches `pause`; give `done`."""
    ledger = chain.ledger[0]
    ledger.work, was_capped, ahead = 0, ledger.capped, done
    while done < stop and ledger.work < pause and ledger.capped == was_capped:
        while ahead <= done or (
            ahead < len(order) and gates.starts[order[ahead] + 1] - gates.starts[order[ahead]] == 1
        ):
            ahead += 1
        heading = chain.position[gates.qubits[gates.starts[order[ahead]]]] if ahead < len(order) else 0
        if gates.roles[gates.starts[order[done]]] == HUB:
            _apply_row(chain, gates, order[done])
        else:
            _apply_gate(chain, gates, following, order[done], heading)
        if ledger.refused_bytes:
            break
        ledger.work += 100 + ledger.elements // len(chain.position)
        done += 1
    return done
