"""An approximate energy from a truncated PEPS, with its gradient by finite differences. That suits few parameters."""

import contextlib
import math
import warnings

import numpy as np

from quenc_tn.contraction.path_search import Search
from quenc_tn.engines.contraction_jobs import ContractionJob
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.peps.belief_propagation import regauge
from quenc_tn.engines.peps.edge_gates import edge_gates_of
from quenc_tn.engines.peps.evolution import Truncation, evolve
from quenc_tn.engines.peps.final_state import lattice_unitary
from quenc_tn.engines.peps.graph import Graph
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.loop_corrections import LoopCorrections
from quenc_tn.engines.peps.quantities import dense_expectation
from quenc_tn.engines.peps.region_networks import peps_amplitude_network
from quenc_tn.engines.questions import OPEN
from quenc_tn.engines.settings import DEFAULT_CUTOFF
from quenc_tn.errors import BudgetError, InputError, warn_if_approximate
from quenc_tn.pretraining.loss_interface import Task
from quenc_tn.pretraining.scales import turning_rates
from quenc_tn.support.types import Array

MOST_PARAMETERS = 64

_BONDS = (8, 4)
_MOST_EVOLUTION_SECONDS = 5.0
_GATE_SECONDS, _PRODUCT_SECONDS = 2e-4, 6e-9
_GAUGE_TOLERANCE, _LOOP_TOLERANCE, _LEAST_LOOP_SECONDS = 1e-4, 1e-4, 0.5

_DIFFERENCE, _TRUNCATED_DIFFERENCE = 1e-3, 1e-2
"""How far a difference turns a qubit. The second is large beside the roughness that truncation leaves."""

_DENSE_QUBITS, _DENSE_SECONDS = 20, 1.0
"""Within these limits, a PEPS with loops is contracted to its amplitudes, so that its loops cause no error."""


class PepsLoss:
    """A large PEPS is read by belief propagation. Loop corrections would be too slow and too uneven for differences."""

    method, blas_bond = "peps", 1
    _is_truncated = False
    _last_reader: LoopCorrections | None = None

    def __init__(self, task: Task, num_parameters: int, max_bond: int | None) -> None:
        if task.observable is None:
            raise InputError("the PEPS trains only an energy, not a fidelity")
        self._task, self._contraction = task, ContractionOptions(task.budget, "double", Search())
        self._graph = Graph.of(task.num_qubits, task.unitary.operations)
        self._is_dense = self._graph.has_loops and task.num_qubits <= _DENSE_QUBITS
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
        energy, self._last_reader, self._is_truncated = self._energy(self._task.angles.evaluate(parameters))
        return energy

    def value_and_gradient(self, parameters: Array) -> tuple[float, Array]:
        was_dense, value = self._is_dense, self.value(parameters)
        angles, slopes = self._task.angles.evaluate(parameters), self._task.angles.slopes(parameters)
        turn, gradient = _TRUNCATED_DIFFERENCE if self._is_truncated else _DIFFERENCE, np.zeros(len(parameters))
        for column, rate in enumerate(turning_rates(self._task, parameters)[1]):
            direction = slopes[:, [column]].toarray().ravel()
            if rate:
                step = turn / rate
                up, down = (self._energy(angles + sign * step * direction)[0] for sign in (1, -1))
                gradient[column] = (up - down) / (2 * step)
        if self._is_dense != was_dense:  # a difference must not mix the two ways of reading the state
            return self.value_and_gradient(parameters)
        return value, gradient

    def warn_of_errors(self, stacklevel: int) -> None:
        """Warn if the last value is approximate. Its loops are worked out as for `PEPS.expectation`, but briefly."""
        if reader := self._last_reader:
            tolerance = _LOOP_TOLERANCE * sum(map(abs, reader.terms.values()))
            reading = reader.read(tolerance, self._contraction.within(max(self.seconds, _LEAST_LOOP_SECONDS)))
            warn_if_approximate(abs((reading.values - reading.plain).sum()) + reading.error, stacklevel + 1)
        if self._is_truncated:
            message = f"the PEPS was truncated to bond {self.bond}, so the value is rough; estimate gives its error"
            warnings.warn(message, stacklevel=stacklevel + 1)

    def _energy(self, angles: Array) -> tuple[float, LoopCorrections | None, bool]:
        """The energy at the gates' angles, what can give its error from loops, and whether the state was truncated."""
        task = self._task
        unitary = lattice_unitary(task.template.bind(angles))
        state = Lattice.zeros(task.num_qubits, np.dtype(float if unitary.is_real else complex))
        evolve(state, edge_gates_of(unitary.operations), Truncation(self.bond, DEFAULT_CUTOFF["double"], task.budget))
        is_truncated = bool(state.capped)
        if self._is_dense:
            with contextlib.suppress(BudgetError):
                network = peps_amplitude_network(state, np.full((1, task.num_qubits), OPEN))
                (amplitudes,) = ContractionJob([network], self._contraction.within(_DENSE_SECONDS)).run()
                return dense_expectation(amplitudes.values().ravel(), task.observable), None, is_truncated
            self._is_dense = False
        if is_truncated:
            regauge(state, _GAUGE_TOLERANCE)
        reader = LoopCorrections(state, task.strings, self._contraction)
        reading = reader.read(math.inf, self._contraction)
        return float(reading.values.sum()), reader if reading.error else None, is_truncated
