"""Lattices, circuits on them, and seeded patches that are small enough for a statevector."""

import itertools
from typing import NamedTuple

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap

Edges = list[tuple[int, int]]

CAGE_SHARES = {1: 0.69245, 2: 0.75591, 3: 0.79240, 4: 0.81688}
"""The share of the Tutte cage's edges that QAOA cuts at its best angles (Wurtz and Lykov, arXiv:2107.00677)."""


def edges_of(coupling: CouplingMap) -> Edges:
    return sorted({(min(edge), max(edge)) for edge in coupling.get_edges()})


def grid(rows: int, columns: int) -> Edges:
    return edges_of(CouplingMap.from_grid(rows, columns))


def heavy_hex(distance: int) -> Edges:
    return edges_of(CouplingMap.from_heavy_hex(distance))


def width_of(edges: Edges) -> int:
    return 1 + max(map(max, edges))


def ising(edges: Edges) -> SparsePauliOp:
    """With a coupling of -1 on each edge, and a transverse field of -1 on each qubit that has an edge."""
    fields = [("X", [qubit], -1) for qubit in sorted({qubit for edge in edges for qubit in edge})]
    return SparsePauliOp.from_sparse_list([("ZZ", edge, -1) for edge in edges] + fields, width_of(edges))


def tutte_cage() -> nx.Graph:
    """126 nodes of degree 3, with no loop shorter than 12."""
    shifts = [17, 27, -13, -59, -35, 35, -11, 13, -53, 53, -27, 21, 57, 11, -21, -57, 59, -17]
    return nx.LCF_graph(126, shifts, 7)


def ry_cz(edges: Edges, layers: int, seed: int = 0) -> QuantumCircuit:
    """RY at random angles; then in each layer CZ on every edge, and RY."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width_of(edges))
    for layer in range(layers + 1):
        for edge in edges if layer else []:
            circuit.cz(*edge)
        for qubit in range(circuit.num_qubits):
            circuit.ry(rng.uniform(0, 2 * np.pi), qubit)
    return circuit


def kicked(edges: Edges, steps: int, angle: float, coupling: float = -np.pi / 2) -> QuantumCircuit:
    circuit = QuantumCircuit(width_of(edges))
    for _ in range(steps):
        circuit.rx(angle, circuit.qubits)
        for edge in edges:
            circuit.rzz(coupling, *edge)
    return circuit


def _path(*qubits: int) -> Edges:
    return list(itertools.pairwise(qubits))


_HEXAGON = _path(*range(12), 0)
_TWO_HEXAGONS = _HEXAGON + _path(0, *range(12, 21), 2)
PATCHES = {
    "heavy-hex": [
        [*_HEXAGON, (0, 12), (4, 13), (6, 14), (10, 15)],
        heavy_hex(3),
        _TWO_HEXAGONS,
        [*_TWO_HEXAGONS, (6, 21), (8, 22), (15, 23)],
    ],
    "grid": [grid(4, 4), grid(3, 6), grid(4, 5), grid(4, 6)],
}
_DEPTHS = {"heavy-hex": (5, 13), "grid": (3, 8)}


class Patch(NamedTuple):
    circuit: QuantumCircuit
    observables: list[SparsePauliOp]


def random_patch(lattice: str, seed: int, most_qubits: int = 24) -> Patch:
    """Kicked Ising, RY and CZ at random angles, or an XXZ quench; with one-qubit, edge and summed observables."""
    rng = np.random.default_rng([seed, lattice == "grid"])
    fitting = [edges for edges in PATCHES[lattice] if width_of(edges) <= most_qubits]
    edges = fitting[rng.integers(len(fitting))]
    width, depth = width_of(edges), int(rng.integers(*_DEPTHS[lattice]))
    circuit = (_disordered, _rotated, _quenched)[seed % 3](QuantumCircuit(width), edges, depth, rng)
    energy = [("ZZ", edge, -1) for edge in edges] + [("X", [qubit], -1) for qubit in range(width)]
    sums = [[("Z", [rng.integers(width)], 1)], [("ZZ", edges[rng.integers(len(edges))], 1)], energy]
    return Patch(circuit, [SparsePauliOp.from_sparse_list(terms, width) for terms in sums])


def _disordered(circuit: QuantumCircuit, edges: Edges, depth: int, rng: np.random.Generator) -> QuantumCircuit:
    kicks = rng.uniform(0.2, 1.2) + rng.normal(0, 0.1, circuit.num_qubits)
    coupling = rng.choice([-np.pi / 2, rng.uniform(0.3, 1.5)])
    for _ in range(depth):
        for edge in edges:
            circuit.rzz(coupling, *edge)
        for qubit, kick in enumerate(kicks):
            circuit.rx(kick, qubit)
    return circuit


def _rotated(circuit: QuantumCircuit, edges: Edges, depth: int, rng: np.random.Generator) -> QuantumCircuit:
    reach = rng.choice([0.5, 1, np.pi])
    for _ in range(depth):
        for edge in edges:
            circuit.cz(*edge)
        for qubit in range(circuit.num_qubits):
            circuit.ry(rng.uniform(-reach, reach), qubit)
    return circuit


def _quenched(circuit: QuantumCircuit, edges: Edges, depth: int, rng: np.random.Generator) -> QuantumCircuit:
    step, anisotropy = rng.uniform(0.1, 0.4), rng.uniform(0, 2)
    for qubit in range(circuit.num_qubits):
        circuit.ry(rng.uniform(0, np.pi), qubit)
    for _ in range(depth - 1):
        for edge in edges:
            circuit.rxx(step, *edge)
            circuit.ryy(step, *edge)
            circuit.rzz(step * anisotropy, *edge)
    return circuit
