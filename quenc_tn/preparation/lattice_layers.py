"""Circuits on the edges of a Hamiltonian's own graph, as rows of CZ gates with rotations between them.

A block is CZ, rotations and CZ, between rotations, and starts as the identity. A brickwork's layer has one on each edge
of a matching. A staircase has one on every edge, from the graph's centre outwards, and so can make the cat state that a
small ordered lattice has. A first layer closes no loop, and needs only one CZ on an edge.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from quenc_tn.circuits.ansatz.device import edge_colours
from quenc_tn.circuits.paulis import Observable, pauli_rows
from quenc_tn.preparation.blocks import BRICKWORK
from quenc_tn.preparation.mean_field import euler_angles
from quenc_tn.preparation.synthesis import NAME
from quenc_tn.support.types import Array

Edge = tuple[int, int]


class LatticeLayers:
    """`round_length` layers have a block on every edge. With no layer, the circuit makes a product state."""

    def __init__(self, hamiltonian: Observable, edges: list[Edge], layout: str, *, is_real: bool) -> None:
        rows = pauli_rows(hamiltonian)
        self._width, self._qubits = hamiltonian.num_qubits, np.flatnonzero(rows.any(axis=0)).tolist()
        self._rotations = ("ry",) if is_real else ("ry", "rz")
        colours = sorted(edge_colours(self._width, edges), key=len, reverse=True)
        self._edges, self._layout = list(itertools.chain(*colours)), layout
        self.round_length = len(colours) if layout == BRICKWORK else 1

    def ansatz(self, layers: int) -> QuantumCircuit:
        slots, rows = self._slots(layers), [[], *self._rows(layers)]
        circuit, angles = QuantumCircuit(self._width, name=NAME), iter(ParameterVector("theta", len(slots)))
        for row, own in itertools.groupby(slots, lambda slot: slot[0]):
            for edge in rows[row]:
                circuit.cz(*edge)
            for _, qubit, name in own:
                getattr(circuit, name)(next(angles), qubit)
        return circuit

    def cost(self, layers: int) -> tuple[int, int]:
        """The depth and the gates, in CZ."""
        depths, edges = [0] * self._width, list(itertools.chain(*self._rows(layers)))
        for first, second in edges:
            depths[first] = depths[second] = max(depths[first], depths[second]) + 1
        return max(depths), len(edges)

    def product_angles(self, spins: Array) -> Array:
        """For no layer, from each qubit's Bloch vector."""
        by_name = dict(zip(("ry", "rz"), euler_angles(spins, is_real=len(self._rotations) == 1), strict=True))
        return np.array([by_name[name][qubit] for _, qubit, name in self._slots(0)])

    def padded(self, angles: Array, layers: int) -> Array:
        """Angles for so many layers, that make the state which `angles` make with one fewer."""
        old = dict(zip(self._slots(layers - 1), angles.tolist(), strict=True))
        if layers == 1:  # the product state moves behind the CZ gates, which then meet zeros
            last_row = {qubit: row for row, qubit, _ in self._slots(1)}
            old = {(last_row[qubit], qubit, name): angle for (_, qubit, name), angle in old.items()}
        return np.array([old.get(slot, 0.0) for slot in self._slots(layers)])

    def _matchings(self, count: int) -> list[list[Edge]]:
        """Each takes the edges that have waited longest first, and then as many others as fit."""
        waiting, found = self._edges, []
        for _ in range(count):
            matching, busy = [], set[int]()
            for edge in waiting:
                if busy.isdisjoint(edge):
                    matching.append(edge)
                    busy.update(edge)
            found.append(matching)
            taken = set(matching)
            waiting = [edge for edge in waiting if edge not in taken] + matching
        return found

    def _rows(self, layers: int) -> list[Sequence[Edge]]:
        if not layers:
            return []
        if self._layout == BRICKWORK:
            matchings = self._matchings(layers)
            first, later = matchings[:1], matchings[1:]
        else:
            first = _tree_rows(self._edges)
            reached = {child: number for number, row in enumerate(first) for _, child in row}
            outwards = sorted(self._edges, key=lambda edge: sorted(reached.get(end, -1) for end in edge)[::-1])
            later = [[edge] for edge in outwards] * (layers - 1)
        return [*first, *(row for row in later for _ in range(2))]

    def _slots(self, layers: int) -> list[tuple[int, int, str]]:
        """For each angle: the rows of CZ gates before it, its qubit and its rotation."""
        rows = [self._qubits, *[list(itertools.chain(*row)) for row in self._rows(layers)]]
        return [(row, qubit, name) for row, qubits in enumerate(rows) for name in self._rotations for qubit in qubits]


def _tree_rows(edges: list[Edge]) -> list[list[Edge]]:
    """A spanning tree, as parents and children. In a row, each qubit that has been reached takes one more child."""
    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list(edges)
    farthest = rustworkx.distance_matrix(graph).max(axis=1)
    reached = [min(sorted(part), key=farthest.__getitem__) for part in rustworkx.connected_components(graph)]
    rows: list[list[Edge]] = []
    while len(reached) < graph.num_nodes():
        rows.append([])
        for parent in list(reached):
            if fresh := sorted(set(graph.neighbors(parent)) - set(reached)):
                rows[-1].append((parent, fresh[0]))
                reached.append(fresh[0])
    return rows
