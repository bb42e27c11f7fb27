"""Seeded families of structured circuits, each with an observable, that are small enough for a statevector."""

import itertools
from collections.abc import Callable

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Clifford, SparsePauliOp

from experiments.benchmarks.patches import Edges, grid, kicked, width_of

Rng = np.random.Generator
Job = tuple[QuantumCircuit, SparsePauliOp]


def _chain(width: int) -> Edges:
    return [(qubit, qubit + 1) for start in (0, 1) for qubit in range(start, width - 1, 2)]


def _lattice(rng: Rng) -> Edges:
    width = int(rng.integers(10, 21))
    ring, hexagon = [*_chain(width), (0, width - 1)], [*_chain(12), (0, 11), (0, 12), (4, 13), (8, 14)]
    return [_chain(width), ring, hexagon, grid(2, width // 2), grid(3, width // 3), grid(4, 4)][rng.integers(6)]


def _local_observable(edges: Edges, rng: Rng) -> SparsePauliOp:
    width, letter = width_of(edges), str(rng.choice(list("ZZXY")))
    choices = [
        [(letter, [rng.integers(width)], 1)],
        [("Z", [rng.integers(width)], 1)],
        [(2 * letter, edges[rng.integers(len(edges))], 1)],
        [("ZZ", rng.choice(width, 2, replace=False), 1)],
        [("Z", [qubit], 1 / width) for qubit in range(width)],
        [("ZZ", edge, -1) for edge in edges] + [("X", [qubit], -0.7) for qubit in range(width)],
    ]
    return SparsePauliOp.from_sparse_list(choices[rng.integers(len(choices))], width)


def _heisenberg(circuit: QuantumCircuit, edges: Edges, steps: int, angle: float, anisotropy: float) -> QuantumCircuit:
    for _, edge in itertools.product(range(steps), edges):
        circuit.rxx(angle, *edge)
        circuit.ryy(angle, *edge)
        circuit.rzz(angle * anisotropy, *edge)
    return circuit


def trotter(rng: Rng) -> Job:
    edges, steps = _lattice(rng), int(rng.integers(3, 11))
    if rng.random() < 0.5:
        return kicked(edges, steps, rng.uniform(0.1, 1), rng.uniform(0.1, 1)), _local_observable(edges, rng)
    circuit = QuantumCircuit(width_of(edges))
    circuit.x(range(0, circuit.num_qubits, int(rng.integers(2, 4))))
    return _heisenberg(circuit, edges, steps, rng.uniform(0.05, 0.4), rng.uniform(0, 2)), _local_observable(edges, rng)


def qaoa(rng: Rng) -> Job:
    width = 2 * int(rng.integers(4, 10))
    edges = list(nx.random_regular_graph(int(rng.choice([3, 3, 4, 5])), width, int(rng.integers(1000))).edges)
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for share in np.linspace(0, 1, int(rng.integers(3, 7)))[1:-1]:
        gamma = share * rng.uniform(0.5, 1.2)
        for edge in edges:
            circuit.rzz(gamma, *edge)
        circuit.rx(-(1 - share) * rng.uniform(0.8, 1.5), range(width))
    terms = [("ZZ", edge, 0.5) for edge in edges]
    return circuit, SparsePauliOp.from_sparse_list(terms if rng.random() < 0.5 else terms[:1], width)


def symmetric(rng: Rng) -> Job:
    """A GHZ state under a few kicks, or spins that twist about one axis."""
    if rng.random() < 0.5:
        edges = list(itertools.combinations(range(int(rng.integers(6, 13))), 2))
        circuit = kicked(edges, int(rng.integers(1, 4)), rng.uniform(0.5, 1.6), rng.uniform(0.05, 0.5))
        return circuit, _local_observable(edges, rng)
    edges = _lattice(rng)
    circuit = QuantumCircuit(width_of(edges))
    circuit.h(0)
    for edge in nx.bfs_edges(nx.Graph(edges), 0):
        circuit.cx(*edge)
    circuit.compose(kicked(edges, int(rng.integers(2, 7)), rng.uniform(0.05, 0.6), rng.uniform(0.2, 1)), inplace=True)
    return circuit, SparsePauliOp("X" * circuit.num_qubits) if rng.random() < 0.4 else _local_observable(edges, rng)


def echo(rng: Rng) -> Job:
    edges = _lattice(rng)
    angle, coupling = (rng.choice([np.pi / 2, rng.uniform(0.3, 1.5)]) for _ in range(2))
    forwards = kicked(edges, int(rng.integers(2, 7)), angle, coupling)
    circuit = forwards.copy()
    circuit.rx(rng.choice([0, 0.05, 0.3]), circuit.qubits)
    circuit.rz(rng.choice([0, 0.5, np.pi]), int(rng.integers(circuit.num_qubits)))
    return circuit.compose(forwards.inverse()), _local_observable(edges, rng)


def wide_strings(rng: Rng) -> Job:
    """A stabilizer of the nearest Clifford circuit."""
    edges, steps = _lattice(rng), int(rng.integers(2, 6))
    stabilizers = Clifford(kicked(edges, steps, np.pi / 2)).to_labels(mode="S")
    circuit = kicked(edges, steps, np.pi / 2 - rng.choice([0.001, 0.05, 0.17, 0.4]))
    return circuit, SparsePauliOp(stabilizers[rng.integers(len(stabilizers))])


def weak_coupling(rng: Rng) -> Job:
    width = int(rng.integers(8, 17))
    circuit, strength = QuantumCircuit(width), 10 ** rng.uniform(-3, -1.3)
    circuit.h(range(width))
    for _ in range(int(rng.integers(1, 3))):
        for edge in itertools.combinations(range(width), 2):
            if rng.random() < 0.7:
                circuit.rzz(strength * rng.normal(), *edge)
        circuit.ry(rng.choice([0, 0.4]), range(width))
    pair = rng.choice(width, 2, replace=False)
    return circuit, SparsePauliOp.from_sparse_list([(str(rng.choice(["YZ", "YZ", "XX", "ZZ"])), pair, 1)], width)


def short_loops(rng: Rng) -> Job:
    width = int(rng.integers(3, 7))
    edges = [(qubit, (qubit + 1) % width) for qubit in range(width)] + [(0, 2)] * (width > 3 and rng.random() < 0.6)
    circuit = QuantumCircuit(width)
    circuit.x(0)
    circuit.ry(rng.choice([0, 0.7]), 1)
    _heisenberg(circuit, edges, int(rng.integers(2, 6)), rng.uniform(0.1, 0.6), rng.choice([1, 0.5]))
    return circuit, _local_observable(edges, rng)


def fermions(rng: Rng) -> Job:
    """Hopping with an interaction, from a domain wall, as a transpiler leaves it."""
    edges = _lattice(rng)
    circuit, hop, interaction = QuantumCircuit(width_of(edges)), rng.uniform(0.2, 0.9), rng.uniform(0, 1)
    circuit.x(range(circuit.num_qubits // 2))
    for _ in range(int(rng.integers(2, 7))):
        _heisenberg(circuit, edges, 1, hop, 0)
        for edge in edges[::2]:
            circuit.cp(interaction, *edge)
    return transpile(circuit, basis_gates=["cz", "sx", "rz"], seed_transpiler=0), _local_observable(edges, rng)


def time_crystal(rng: Rng) -> Job:
    edges = _lattice(rng)
    circuit, flip = QuantumCircuit(width_of(edges)), np.pi * rng.uniform(0.75, 0.98)
    couplings, fields = rng.uniform(0.8, 2.4, len(edges)), rng.uniform(-np.pi, np.pi, circuit.num_qubits)
    for _ in range(int(rng.integers(4, 16))):
        circuit.rx(flip, circuit.qubits)
        for edge, coupling in zip(edges, couplings, strict=True):
            circuit.rzz(coupling, *edge)
        for qubit, field in enumerate(fields):
            circuit.rz(field, qubit)
    return circuit, _local_observable(edges, rng)


def feature_map(rng: Rng) -> Job:
    """The overlap circuit of a kernel, for two points that are near each other."""
    from qiskit.circuit.library import zz_feature_map

    width, layout = int(rng.integers(6, 15)), str(rng.choice(["linear", "circular", "full"]))
    encode, point = zz_feature_map(width, int(rng.integers(1, 3)), layout), rng.uniform(2, 3.5, width)
    other = encode.assign_parameters(point + rng.normal(0, 0.1, width))
    return encode.assign_parameters(point).compose(other.inverse()), _local_observable(_chain(width), rng)


def clifford_and_t(rng: Rng) -> Job:
    edges = _lattice(rng)
    circuit, nearest = QuantumCircuit(width_of(edges)), QuantumCircuit(width_of(edges))
    for _, edge in itertools.product(range(int(rng.integers(2, 6))), edges):
        name = str(rng.choice(["h", "s", "sx"]))
        for each in (circuit, nearest):
            getattr(each, name)(edge[0])
            each.cx(*edge)
        if rng.random() < 0.15:
            circuit.t(edge[1])
    return circuit, SparsePauliOp(str(rng.choice(Clifford(nearest).to_labels(mode="S"))))


TUNED_ON: list[Callable[[Rng], Job]] = [trotter, qaoa, symmetric, echo, wide_strings, weak_coupling, short_loops]
HELD_OUT: list[Callable[[Rng], Job]] = [fermions, time_crystal, feature_map, clifford_and_t]
