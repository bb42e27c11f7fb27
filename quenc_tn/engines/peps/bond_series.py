"""An observable on the PEPS at a rising bond. Only its light cone is evolved."""

import time
from dataclasses import replace

import numpy as np

from quenc_tn.engines.bond_series import BondResult, Clock, LoopEffort, in_time
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.peps.belief_propagation import regauge
from quenc_tn.engines.peps.edge_gates import edge_gates_of
from quenc_tn.engines.peps.evolution import Truncation, evolve
from quenc_tn.engines.peps.graph import Graph
from quenc_tn.engines.peps.graph_loops import Loops
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.loop_corrections import LoopCorrections, Reading
from quenc_tn.engines.questions import Expectations, PauliString
from quenc_tn.engines.settings import DEFAULT_CUTOFF
from quenc_tn.passes.light_cones import cone_of_sum
from quenc_tn.passes.operations import Operation
from quenc_tn.passes.unitary import Unitary

_SINGLE_FROM = 0.05
"""The value of minus the log fidelity beside which single precision's rounding is negligible."""

_GAUGE_SHARE, _LOOSEST_GAUGE = 1e-2, 1e-3
_LOOP_STEPS = 3


class PepsBondSeries:
    is_operator = False

    def __init__(
        self, unitary: Unitary, terms: dict[PauliString, float], contraction: ContractionOptions, clock: Clock
    ) -> None:
        self.unitary, self.terms, self.contraction, self.clock = unitary, terms, contraction, clock
        self.cone, self.cone_share = cone_of_sum(unitary.operations, list(terms))
        self.graph = Graph.of(unitary.num_qubits, self.cone)
        self.girth = Loops(self.graph).girth()
        self.exponent: float = max(self.graph.degree + 1, 3)
        self.minus_log_fidelity = 0.0

    def at_bond(self, bond: int, effort: LoopEffort) -> BondResult:
        return self._read(bond, effort, is_sum=True)[0]

    def each_at_bond(self, bond: int, effort: LoopEffort, question: Expectations) -> list[BondResult]:
        """For observables whose strings are its terms, in their order and each with the weight 1."""
        found, (plain, values, _, errors) = self._read(bond, effort, is_sum=False)
        loop_errors = np.zeros(len(question.observables))
        for uses, error in zip(question.strings.values(), errors.tolist(), strict=True):
            for observable, weight in uses:
                loop_errors[observable] += abs(weight) * error if weight else 0
        columns = question.weighted(plain)[:, None], question.weighted(values - plain), loop_errors
        return [
            replace(found, parts=parts, correction=correction, loop_error=error)
            for parts, correction, error in zip(*columns, strict=True)
        ]

    def _read(self, bond: int, effort: LoopEffort, *, is_sum: bool) -> tuple[BondResult, Reading]:
        began, state = time.monotonic(), self.state(self.cone, bond)
        reader = LoopCorrections(state, self.terms, in_time(self.contraction, self.clock))
        seconds, allowed = time.monotonic() - began, effort.time_share * self.clock.left
        correcting = self.contraction.within(allowed, time.monotonic() + _LOOP_STEPS * allowed)
        reading = reader.read(effort.tolerance, correcting, is_sum=is_sum)
        found = BondResult(
            "peps",
            bond,
            reading.plain,
            self.minus_log_fidelity,
            bool(state.capped),
            seconds,
            float((reading.values - reading.plain).sum()),
            reading.error,
            self.graph.has_loops,
            self.cone_share,
            self.girth,
        )
        return found, reading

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
