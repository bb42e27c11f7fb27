"""An observable on the PEPS at a rising bond: from the state alone, or with the operator evolved backwards too.

Only the observable's light cone is evolved. In its last layers the state is at its most entangled, and the operator
at its simplest, so those go to the operator for as long as it stays a tree and loses much less than the state does.
"""

import dataclasses
import math
import time
from collections import defaultdict

import numpy as np

from quenc_tn.circuits.paulis import AXIS
from quenc_tn.engines.bond_series import BondResult, Clock, LoopEffort
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.peps.belief_propagation import regauge
from quenc_tn.engines.peps.edge_gates import edge_gates_of
from quenc_tn.engines.peps.evolution import Truncation, evolve
from quenc_tn.engines.peps.graph import Graph
from quenc_tn.engines.peps.graph_loops import Loops
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.loop_corrections import LoopCorrections
from quenc_tn.engines.peps.operator_evolution import LARGEST_GATE, evolved_backwards, pauli_operator
from quenc_tn.engines.peps.operator_expectation import operator_expectation
from quenc_tn.engines.questions import PauliString
from quenc_tn.engines.settings import DEFAULT_CUTOFF
from quenc_tn.passes.light_cones import LightCones
from quenc_tn.passes.operations import Operation
from quenc_tn.passes.scheduling import layers_of
from quenc_tn.passes.unitary import Unitary

_SINGLE_FROM = 0.05
"""The value of minus the log fidelity beside which single precision's rounding is negligible."""

_GAUGE_SHARE, _LOOSEST_GAUGE = 1e-2, 1e-3
_LOOP_STEPS, _SEARCH_SECONDS = 3, 0.5
_OPERATOR_TERMS, _OPERATOR_LAYERS = 4, 2
_OPERATOR_BOND, _OPERATOR_CUTOFF, _OPERATOR_LOSS_SHARE = 16, 1e-7, 0.1
_ROUNDING_LOSS = 1e-10


class PepsBondSeries:
    def __init__(
        self, unitary: Unitary, terms: dict[PauliString, float], contraction: ContractionOptions, clock: Clock
    ) -> None:
        self.unitary, self.terms, self.contraction, self.clock = unitary, terms, contraction, clock
        self.cone = LightCones(unitary.operations).of_all(terms)
        self.graph = Graph.of(unitary.num_qubits, self.cone)
        self.exponent = max(self.graph.degree + 1, 3)
        self.minus_log_fidelity = 0.0

    def at_bond(self, bond: int, effort: LoopEffort) -> BondResult:
        began, state = time.monotonic(), self.state(self.cone, bond)
        reader = LoopCorrections(state, self.terms, self.in_time())
        seconds, allowed = time.monotonic() - began, effort.time_share * self.clock.left
        correcting = self.contraction.within(allowed, time.monotonic() + _LOOP_STEPS * allowed)
        plain, values, error = reader.read(effort.tolerance, correcting)
        correction = float((values - plain).sum())
        return BondResult(
            "peps",
            bond,
            plain,
            self.minus_log_fidelity,
            bool(state.capped),
            seconds,
            correction,
            error,
            self.graph.has_loops,
        )

    def with_operator(self) -> "OperatorBondSeries | None":
        loops = Loops(self.graph)
        cores = [loops.joined([qubit for qubit, _ in string]) for string in self.terms]
        if len(cores) > _OPERATOR_TERMS or any(loops.cycles(core) > 0 for core in cores):
            return None
        if any(pauli > AXIS for string in self.terms for _, pauli in string):
            return None  # an evolved operator keeps a norm of 1, which a projector lacks
        bond_series = OperatorBondSeries(self)
        return bond_series if bond_series.operators(_OPERATOR_BOND)[1] >= _OPERATOR_LAYERS else None

    def state(self, operations: list[Operation], bond: int) -> Lattice:
        """The state in gauge. Its fidelity is kept, to choose the precision at the next bond."""
        real = np.float32 if self.minus_log_fidelity > _SINGLE_FROM else np.float64
        dtype = np.dtype(real) if self.unitary.is_real else np.result_type(real, np.complex64)
        state = Lattice.zeros(self.unitary.num_qubits, dtype)
        cutoff = DEFAULT_CUTOFF["single" if real is np.float32 else "double"]
        evolve(state, edge_gates_of(operations), Truncation(bond, cutoff, self.contraction.budget), self.clock.check)
        self.minus_log_fidelity = -state.log_fidelity
        if real is np.float32 and self.minus_log_fidelity < _SINGLE_FROM**2:
            return self.state(operations, bond)
        if state.capped:
            regauge(state, min(_GAUGE_SHARE * self.minus_log_fidelity, _LOOSEST_GAUGE), self.clock.check)
        return state

    def in_time(self) -> ContractionOptions:
        return dataclasses.replace(
            self.contraction.within(math.inf, self.clock.deadline), search_seconds=_SEARCH_SECONDS
        )


class OperatorBondSeries:
    """Its values are belief propagation's, and take their loop corrections from the series before it."""

    def __init__(self, base: PepsBondSeries) -> None:
        self._base, self.exponent = base, base.exponent
        numbers = layers_of(operation.qubits for operation in base.unitary.operations).tolist()
        number_of = dict(zip(map(id, base.unitary.operations), numbers, strict=True))
        layers = defaultdict(list)
        for operation in base.cone:
            layers[number_of[id(operation)]].append(operation)
        self._layers = [layers[number] for number in sorted(layers)]

    def at_bond(self, bond: int, effort: LoopEffort) -> BondResult:
        base, began = self._base, time.monotonic()
        operators, depth = self.operators(bond)
        state = base.state([each for layer in self._layers[: len(self._layers) - depth] for each in layer], bond)
        values = [operator_expectation(state, operator, base.in_time()) for operator in operators]
        parts = np.array(values) * list(base.terms.values())
        minus_log_fidelity = base.minus_log_fidelity - min(operator.log_fidelity for operator in operators)
        is_cut = bool(state.capped) or any(operator.capped for operator in operators)
        loop_error = math.inf if base.graph.has_loops else 0.0
        return BondResult(
            "peps+operator",
            bond,
            parts,
            minus_log_fidelity,
            is_cut,
            time.monotonic() - began,
            0.0,
            loop_error,
            is_rough=True,
        )

    def with_operator(self) -> None:
        return None

    def operators(self, bond: int) -> tuple[list[Lattice], int]:
        """Each term taken back through the last layers, and the number of those."""
        base, depth = self._base, 0
        most = bond if base.graph.degree <= 2 else min(bond, _OPERATOR_BOND)
        truncation = Truncation(most, _OPERATOR_CUTOFF, base.contraction.budget)
        operators = [pauli_operator(string, base.unitary.num_qubits) for string in base.terms]
        for layer in reversed(self._layers):
            base.clock.check()
            edge_gates = edge_gates_of(layer)
            if any(gate.tensor.size > LARGEST_GATE for gate in edge_gates.pairs):
                break
            earlier = [evolved_backwards(operator, edge_gates, truncation) for operator in operators]
            minus_log_fidelity = -min(operator.log_fidelity for operator in earlier)
            if minus_log_fidelity > _OPERATOR_LOSS_SHARE * min(base.minus_log_fidelity, 1) + _ROUNDING_LOSS:
                break
            if any(operator.entangled_graph.has_loops for operator in earlier):
                break
            operators, depth = earlier, depth + 1
        return operators, depth
