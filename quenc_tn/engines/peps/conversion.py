"""Lattice states to quimb, and to and from files."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from quenc_tn.circuits.program import TARGET, Apply, Gates, Program
from quenc_tn.engines.peps.graph import Graph, edge_of
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.support.archive import Archive, write_archive
from quenc_tn.support.types import PathLike


@dataclass(frozen=True)
class PepsData:
    """A state keeps the gates that made it from all zeros if nothing was cut, since they give exact answers cheaply."""

    lattice: Lattice
    graph: Graph
    phase: complex
    is_cut: bool
    gates: Gates | None

    @property
    def program(self) -> Program | None:
        if self.gates is None:
            return None
        return Program(self.graph.num_qubits, 0, self.gates, (Apply(0, self.gates.size),))


def to_quimb_network(contents: PepsData, scale: float) -> Any:
    import quimb.tensor as qtn

    lattice, tensors = contents.lattice, []
    for qubit, neighbours in enumerate(contents.graph.neighbours):
        unused = [other for other in neighbours if other not in lattice.legs[qubit]]
        array = lattice.plain(qubit).reshape(*lattice.tensors[qubit].shape, *[1] * len(unused))
        factor = 1 if qubit else scale * (contents.phase if contents.phase.imag else contents.phase.real)
        bonds = ["b{}-{}".format(*edge_of(qubit, other)) for other in lattice.legs[qubit] + unused]
        tensors.append(qtn.Tensor(array * factor, [f"k{qubit}", *bonds], f"I{qubit}"))
    return qtn.TensorNetwork(tensors).view_as_(
        qtn.TensorNetworkGenVector, sites=range(len(tensors)), site_tag_id="I{}", site_ind_id="k{}"
    )


def save_peps(path: PathLike, contents: PepsData) -> None:
    lattice, edges = contents.lattice, contents.graph.edges
    header = {
        "phase": [contents.phase.real, contents.phase.imag],
        "log_fidelity": lattice.log_fidelity,
        "is_cut": contents.is_cut,
        "is_weighted": lattice.is_weighted,
        "edges": edges,
        "legs": lattice.legs,
        "discarded_weights": [lattice.discarded.get(edge, 0.0) for edge in edges],
    }
    arrays = {f"site_{qubit}": tensor for qubit, tensor in enumerate(lattice.tensors)}
    arrays |= {f"weights_{first}_{second}": weights for (first, second), weights in lattice.weights.items()}
    if contents.gates is not None:
        arrays |= {f"gates_{name}": column for name, column in contents.gates._asdict().items()}
    write_archive(path, Archive("peps", header, arrays))


def load_peps(archive: Archive) -> PepsData:
    header, arrays = archive.header, archive.arrays
    legs = [[int(other) for other in own] for own in header["legs"]]
    graph = Graph(len(legs), tuple((int(first), int(second)) for first, second in header["edges"]))
    lattice = Lattice([arrays[f"site_{qubit}"] for qubit in range(len(legs))], legs)
    for first, second in graph.edges:
        if second in legs[first]:
            lattice.weights[first, second] = arrays[f"weights_{first}_{second}"]
    lattice.discarded.update(zip(graph.edges, map(float, header["discarded_weights"]), strict=True))
    lattice.log_fidelity, lattice.is_weighted = float(header["log_fidelity"]), bool(header["is_weighted"])
    _check_lattice(lattice, graph)
    gates = Gates(*(arrays[f"gates_{name}"] for name in Gates._fields)) if "gates_starts" in arrays else None
    if gates is not None:
        _check_gates(gates, graph.num_qubits)
    return PepsData(lattice, graph, complex(*header["phase"]), bool(header["is_cut"]), gates)


def _check_lattice(lattice: Lattice, graph: Graph) -> None:
    is_listed = all(0 <= first < second < graph.num_qubits for first, second in graph.edges)
    if not is_listed or lattice.dtype.char not in "fdFD" or not -math.inf < lattice.log_fidelity <= 0:
        raise ValueError("its edges, number type or fidelity are invalid")
    bonded = lattice.graph.neighbours
    for qubit, (tensor, neighbours) in enumerate(zip(lattice.tensors, lattice.legs, strict=True)):
        weights = [lattice.weights[edge_of(qubit, other)] for other in neighbours]
        fits = tensor.shape == (2, *map(len, weights)) and sorted(neighbours) == bonded[qubit]
        is_positive = all(each.ndim == 1 and np.isfinite(each).all() and (each > 0).all() for each in weights)
        if not (fits and is_positive and tensor.dtype == lattice.dtype and np.isfinite(tensor).all()):
            raise ValueError("its tensors do not fit its graph")


def _check_gates(gates: Gates, num_qubits: int) -> None:
    targets = np.diff(np.concatenate(([0], np.cumsum(gates.roles == TARGET)))[gates.starts])
    is_whole = gates.starts[-1] == len(gates.qubits) == len(gates.roles) and gates.offsets[-1] == len(gates.entries)
    is_in_range = ((gates.qubits >= 0) & (gates.qubits < num_qubits)).all() and np.isfinite(gates.entries).all()
    if not (is_whole and is_in_range and np.array_equal(np.diff(gates.offsets), 4**targets)):
        raise ValueError("its gates are invalid")
