"""An approximate energy from a truncated PEPS, with its gradient by finite differences. That suits few parameters."""

import math

import numpy as np

from quenc_tn.contraction.path_search import Search
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.peps.belief_propagation import regauge
from quenc_tn.engines.peps.edge_gates import edge_gates_of
from quenc_tn.engines.peps.evolution import Truncation, evolve
from quenc_tn.engines.peps.final_state import lattice_unitary
from quenc_tn.engines.peps.graph import Graph
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.loop_corrections import LoopCorrections
from quenc_tn.engines.settings import DEFAULT_CUTOFF
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.pretraining.loss_interface import Task
from quenc_tn.support.types import Array

MOST_PARAMETERS = 64

_BONDS = (8, 4)
_MOST_EVOLUTION_SECONDS = 5.0
_GATE_SECONDS, _PRODUCT_SECONDS = 2e-4, 6e-9
_GAUGE_TOLERANCE = 1e-4

_DIFFERENCE = 0.01
"""Large beside the roughness that truncation and the gauge leave in the energy."""


class PepsLoss:
    """Loop corrections would be too slow and too uneven for differences. `loop_error` is that of the last value."""

    method, blas_bond, loop_error = "peps", 1, 0.0

    def __init__(self, task: Task, num_parameters: int, max_bond: int | None) -> None:
        if task.observable is None:
            raise InputError("the PEPS trains only an energy, not a fidelity")
        self._task, self._contraction = task, ContractionOptions(task.budget, "double", Search())
        self._graph = Graph.of(task.num_qubits, task.unitary.operations)
        fitting = [bond for bond in _BONDS if self._evolution_seconds(bond) <= _MOST_EVOLUTION_SECONDS]
        if max_bond is None and not fitting:
            size = f"{len(self._graph.edges):,} edges, and a qubit with {self._graph.degree} neighbours"
            raise BudgetError(f"the PEPS would be too slow with {size}")
        self.bond = max_bond or fitting[0]
        self.seconds = (2 * num_parameters + 1) * self._evolution_seconds(self.bond)

    def _evolution_seconds(self, bond: int) -> float:
        sizes = [float(bond) ** min(len(each) + 1, 60) for each in self._graph.neighbours]
        wide = [operation.qubits for operation in self._task.unitary.operations if len(operation.qubits) > 1]
        return _GATE_SECONDS * len(wide) + _PRODUCT_SECONDS * sum(sizes[qubit] for qubits in wide for qubit in qubits)

    def value(self, parameters: Array) -> float:
        task = self._task
        unitary = lattice_unitary(task.template.bind(task.angles.evaluate(parameters)))
        state = Lattice.zeros(task.num_qubits, np.dtype(float if unitary.is_real else complex))
        evolve(state, edge_gates_of(unitary.operations), Truncation(self.bond, DEFAULT_CUTOFF["double"], task.budget))
        if state.capped:
            regauge(state, _GAUGE_TOLERANCE)
        reading = LoopCorrections(state, task.strings, self._contraction).read(math.inf, self._contraction)
        self.loop_error = reading.error
        return float(reading.values.sum())

    def value_and_gradient(self, parameters: Array) -> tuple[float, Array]:
        shifts = _DIFFERENCE * np.eye(len(parameters))
        changes = [self.value(parameters + shift) - self.value(parameters - shift) for shift in shifts]
        return self.value(parameters), np.array(changes) / (2 * _DIFFERENCE)
