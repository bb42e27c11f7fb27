"""An expectation value and an autocorrelation from the evolved operator, at a rising bond."""

import copy
import functools
import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from quenc_tn.circuits.paulis import AXIS
from quenc_tn.circuits.program import Program
from quenc_tn.engines.bond_series import BondResult, Clock, LoopEffort, in_time
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.networks.transfer_matrices import PAULI_WEIGHTS, ZERO_STATE
from quenc_tn.engines.operators.evolution import Layout, OperatorEvolution
from quenc_tn.engines.operators.overlaps import exact_overlap, propagated_overlap
from quenc_tn.engines.operators.pauli_sums import sum_as_lattice
from quenc_tn.engines.peps.graph_loops import Loops
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.questions import PauliString
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.passes.light_cones import LightCones
from quenc_tn.passes.merging import merge_gates
from quenc_tn.passes.operations import Operation, noisy_operations, unsupported_step
from quenc_tn.passes.unitary import halves_of, unitary_of

_PREDICTION_SLACK, _LOOP_MARGIN = 3, 2

_LOOP_EXPONENT = 0.6
"""What the contraction of a graph with loops adds to the power of the bond that the time grows by."""

_MOST_CHAIN_QUBITS = 30
"""A chain through a larger lattice would hold too little to be a witness."""

_OVERLAP_SHARE = 0.1
"""What one half of an autocorrelation drops meets little of the other half, beside what it would of a state."""


class _OnLayout:
    """What both series share. Those of their attributes that depend on the layout are cached properties."""

    is_operator = True

    def __init__(
        self, num_qubits: int, operations: list[Operation], contraction: ContractionOptions, clock: Clock
    ) -> None:
        self._operations, self._contraction, self._clock = operations, contraction, clock
        self._layout = Layout.of(num_qubits, operations)
        self.exponent = max(self._layout.graph.degree + 1, 3) + _LOOP_EXPONENT * self._layout.graph.has_loops

    def on_chain(self) -> Self | None:
        """A witness for a series on loops, which can mislead truncation. Ask before the first bond."""
        graph = self._layout.graph
        if not graph.has_loops or max(map(len, graph.components)) > _MOST_CHAIN_QUBITS:
            return None
        twin = copy.copy(self)
        twin._layout, twin.exponent = Layout.of(graph.num_qubits, self._operations, as_chain=True), 3
        return twin


class OperatorBondSeries(_OnLayout):
    """The observable goes back through its whole light cone. Its network with all zeros is then contracted exactly."""

    def __init__(
        self, program: Program, terms: dict[PauliString, float], contraction: ContractionOptions, clock: Clock
    ) -> None:
        self._terms = {string: weight for string, weight in terms.items() if string}
        self._constant, self._is_mixed = terms.get((), 0.0), unsupported_step(program) is not None
        if not self._is_mixed:
            cone = LightCones(unitary_of(program).operations).of_all(self._terms)
        elif found := unsupported_step(program, takes_channels=True):
            raise InputError(f"an operator cannot be evolved through {found}; use method='auto'")
        else:
            cone = merge_gates(LightCones(noisy_operations(program)).of_all(self._terms))
        super().__init__(program.num_qubits, cone, contraction, clock)
        self._last_exact: dict[OperatorEvolution, tuple[Lattice, float]] = {}

    @functools.cached_property
    def _groups(self) -> list[tuple[OperatorEvolution, float]]:
        """Each projector halves a term's squared norm, but not its value. So only terms with as many share a network.

        With each network comes the logarithm of about its norm.
        """
        groups = defaultdict[int, dict[PauliString, float]](dict)
        for string, weight in self._terms.items():
            groups[_projector_count(string)][string] = weight
        return [
            (
                OperatorEvolution(terms, self._operations, self._layout, self._contraction.budget),
                math.log(math.hypot(*terms.values())) - count * math.log(2) / 2,
            )
            for count, terms in groups.items()
        ]

    def at_bond(self, bond: int, effort: LoopEffort) -> BondResult:
        values, lost, share, seconds, is_cut = [self._constant], 0.0, 0.0, 0.0, False
        loop_error = 0.0
        for evolution, log_norm in self._groups:
            began = time.monotonic()
            operator = evolution.at_bond(bond, self._clock.check)
            seconds += time.monotonic() - began
            value, error = self._value(evolution, operator, seconds)
            values.append(value)
            loop_error += error
            if operator.capped:
                log_share = operator.log_scale - operator.log_fidelity / 2 - log_norm if self._is_mixed else 0
                lost, share, is_cut = max(lost, -operator.log_fidelity), max(share, math.exp(min(log_share, 0))), True
        found = BondResult("operator", bond, np.array(values), lost, is_cut, seconds)
        return replace(found, is_rough=self._layout.graph.has_loops, operator_share=share, loop_error=loop_error)

    def _value(self, evolution: OperatorEvolution, operator: Lattice, seconds: float) -> tuple[float, float]:
        """With its error. Past exact contraction, it is belief propagation's, plus what loops added at a lower bond."""
        try:
            value = exact_overlap(operator, _zeros_for(operator), self._worth(seconds))
        except BudgetError:
            if evolution not in self._last_exact or not self._layout.graph.has_loops:
                raise
            earlier, exact = self._last_exact[evolution]
            before, now = (propagated_overlap(each, _zeros_for(each)) for each in (earlier, operator))
            if math.isnan(before + now):
                raise
            return now + exact - before, _LOOP_MARGIN * abs(exact - before)
        self._last_exact[evolution] = operator, value
        return value, 0.0

    def _worth(self, evolution_seconds: float) -> ContractionOptions:
        """A long evolution is not given up for a contraction's predicted time, which is several times too cautious."""
        options = in_time(self._contraction, self._clock)
        return replace(options, deadline=options.deadline + _PREDICTION_SLACK * evolution_seconds)


def _zeros_for(operator: Lattice) -> Lattice:
    return Lattice.product([ZERO_STATE.astype(operator.dtype)] * len(operator.tensors))


def _projector_count(string: PauliString) -> int:
    return sum(pauli > AXIS for _, pauli in string)


class AutocorrelationSeries(_OnLayout):
    """The observable goes from both ends of the circuit to its middle, where the two meet.

    Each half is scaled back to the observable's norm. In an echo, what is dropped is alike in both, and would add up.
    """

    def __init__(
        self, program: Program, terms: dict[PauliString, float], contraction: ContractionOptions, clock: Clock
    ) -> None:
        self._terms = {string: weight for string, weight in terms.items() if string}
        early, late = halves_of(program, "an autocorrelation")
        self._early, self._late = LightCones(early[::-1]).of_all(terms)[::-1], LightCones(late).of_all(terms)
        super().__init__(program.num_qubits, self._early + self._late, contraction, clock)
        identity = Lattice.product([PAULI_WEIGHTS[0]] * program.num_qubits)
        operator, offset = sum_as_lattice(self._terms, self._layout.graph, contraction.budget), terms.get((), 0.0)
        self.constant = offset * (offset + 2 * exact_overlap(operator, identity, contraction))
        self.squared_norm = exact_overlap(operator, operator, contraction)

    @functools.cached_property
    def _halves(self) -> list[OperatorEvolution]:
        budget = self._contraction.budget // 2
        return [
            OperatorEvolution(self._terms, self._early, self._layout, budget, backwards=False),
            OperatorEvolution(self._terms, self._late, self._layout, budget),
        ]

    def at_bond(self, bond: int, effort: LoopEffort) -> BondResult:
        halves, has_loops, began = self._halves, self._layout.graph.has_loops, time.monotonic()
        early, late = (half.at_bond(bond, self._clock.check) for half in halves)
        exactly = functools.partial(exact_overlap, contraction=in_time(self._contraction, self._clock))
        plain = self._value(early, late, propagated_overlap) if has_loops else math.nan
        correction, loop_error, seconds = 0.0, 0.0, time.monotonic() - began
        if math.isnan(plain):
            plain = self._value(early, late, exactly)
        else:
            allowed = self._contraction.within(effort.time_share * self._clock.left, self._clock.deadline)
            try:
                correction = self._value(early, late, functools.partial(exact_overlap, contraction=allowed)) - plain
            except BudgetError:
                loop_error = math.inf
        lost, is_cut = -early.log_fidelity - late.log_fidelity, bool(early.capped or late.capped)
        found = BondResult("operator", bond, np.array([plain]), lost, is_cut, seconds, correction, loop_error)
        return replace(
            found, is_rough=has_loops, girth=Loops(self._layout.graph).girth(), operator_share=_OVERLAP_SHARE
        )

    def _value(self, early: Lattice, late: Lattice, overlap: Callable[[Lattice, Lattice], float]) -> float:
        value = overlap(early, late)
        if early.capped or late.capped:
            squares = overlap(early, early) * overlap(late, late)
            value *= self.squared_norm / math.sqrt(squares) if squares > 0 else math.nan
        return self.constant + value
