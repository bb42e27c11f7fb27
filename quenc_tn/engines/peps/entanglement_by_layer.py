"""The weights on a lattice's edges, by layer."""

import math

import numpy as np

from quenc_tn.circuits.program import Apply, Program
from quenc_tn.engines.peps.belief_propagation import regauge
from quenc_tn.engines.peps.edge_gates import edge_gates_of
from quenc_tn.engines.peps.evolution import evolve
from quenc_tn.engines.peps.final_state import lattice_unitary, truncation_of
from quenc_tn.engines.peps.graph import Edge, Graph
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.settings import Settings
from quenc_tn.errors import InputError
from quenc_tn.passes.scheduling import layers_of
from quenc_tn.support.types import Array

_GAUGE_TOLERANCE = 1e-6


class EdgeRecorder:
    """A layer uses each edge at most once."""

    def __init__(self, program: Program, settings: Settings) -> None:
        unitary = lattice_unitary(program)
        self.edges: list[Edge] = list(Graph.of(program.num_qubits, unitary.operations).edges)
        if not self.edges:
            raise InputError("the circuit has no gate on two qubits, so it has no edge")
        self.layer_of = layers_of(program.gates.qubit_lists())
        self._lattice = Lattice.zeros(program.num_qubits, settings.dtype(unitary.is_real))
        self._gates, self._truncation = program.gates, truncation_of(settings)

    def apply(self, members: Array) -> tuple[Array, float]:
        """Give the weight that `max_bond` dropped at each edge, and the share of the fidelity that is kept."""
        lattice, before, gates = self._lattice, self._lattice.log_fidelity, self._gates.take(members)
        lattice.discarded.clear()
        layer = lattice_unitary(Program(len(lattice.tensors), 0, gates, (Apply(0, gates.size),)))
        evolve(lattice, edge_gates_of(layer.operations), self._truncation)
        lost = np.array([lattice.discarded[edge] if edge in lattice.capped else 0.0 for edge in self.edges])
        return lost, math.exp(lattice.log_fidelity - before)

    def spectra(self) -> list[Array]:
        """A copy is gauged, so that the rows do not depend on which are recorded."""
        lattice = self._lattice.copy()
        if lattice.capped:
            regauge(lattice, _GAUGE_TOLERANCE)
        return [lattice.weights.get(edge, np.ones(1)) for edge in self.edges]
