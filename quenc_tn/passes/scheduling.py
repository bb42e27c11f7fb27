"""The order of a table's gates: their layers, each one's successors, and an order that suits a chain."""

import itertools
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from quenc_tn.circuits.program import Gates
from quenc_tn.support.jit import kernel, once_built
from quenc_tn.support.types import Array


def layers_of(operands: Iterable[Sequence[int]], *, by_cuts: bool = False) -> Array:
    """Each gate's earliest layer, from 1. A layer uses each edge at most once; or `by_cuts`, each cut of the chain."""
    return earliest_layers((qubits, cuts_of(qubits) if by_cuts else _edges_of(qubits)) for qubits in operands)


def earliest_layers(uses: Iterable[tuple[Sequence[Hashable], Sequence[Hashable]]]) -> Array:
    """For items that each have wires, on which they keep their order, and links, which a layer uses only once."""
    at_wire, at_link, layers = dict[Hashable, int](), dict[Hashable, int](), []
    for wires, links in uses:
        layer = max([1, *(at_wire.get(wire, 1) for wire in wires), *(at_link.get(link, 0) + 1 for link in links)])
        at_wire.update(dict.fromkeys(wires, layer))
        at_link.update(dict.fromkeys(links, layer))
        layers.append(layer)
    return np.array(layers, int)


def cuts_of(qubits: Sequence[int]) -> range:
    return range(min(qubits, default=0), max(qubits, default=0))


def _edges_of(qubits: Sequence[int]) -> list[frozenset[int]]:
    return [frozenset(pair) for pair in itertools.pairwise(qubits)]


def sweep_order(gates: Gates, position: Array) -> Array:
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


@kernel(once_built("gates"))
def alternating_stages(gates: Gates, is_marked: Array, num_qubits: int) -> Array:
    """Each gate's first possible stage, if a stage has unmarked gates and then marked ones."""
    stages, levels = np.zeros(len(is_marked), np.int64), np.zeros(num_qubits, np.int64)
    for gate in range(len(stages)):
        qubits, level = gates.qubits[gates.starts[gate] : gates.starts[gate + 1]], 0
        for qubit in qubits:
            level = max(level, levels[qubit])
        level += (level + is_marked[gate]) & 1
        for qubit in qubits:
            levels[qubit] = level
        stages[gate] = level // 2
    return stages
