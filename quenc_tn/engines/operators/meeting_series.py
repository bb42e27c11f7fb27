"""An observable at a rising bond, where the operator goes back through the last layers and meets the PEPS.

In its last layers the state is at its most entangled, and the operator at its simplest. So those go to the operator
for as long as it stays a tree and loses much less than the state does.
"""

import math
import time
from collections import defaultdict

import numpy as np

from quenc_tn.circuits.paulis import AXIS
from quenc_tn.engines.bond_series import BondResult, LoopEffort, in_time
from quenc_tn.engines.operators.pauli_sums import sum_as_lattice
from quenc_tn.engines.operators.peps_expectation import operator_expectation
from quenc_tn.engines.operators.transfer_gates import MOST_QUBITS, transfer_gates
from quenc_tn.engines.peps.bond_series import PepsBondSeries
from quenc_tn.engines.peps.evolution import Truncation, evolve
from quenc_tn.engines.peps.graph_loops import Loops
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.passes.scheduling import layers_of

_MOST_TERMS, _LEAST_LAYERS = 4, 2
_OPERATOR_BOND, _OPERATOR_CUTOFF, _OPERATOR_LOSS_SHARE = 16, 1e-7, 0.1
_ROUNDING_LOSS = 1e-10


def meeting_series(base: PepsBondSeries) -> "MeetingSeries | None":
    """A series that converges faster than `base`, if the observable allows one."""
    loops = Loops(base.graph)
    cores = [loops.joined([qubit for qubit, _ in string]) for string in base.terms]
    if len(cores) > _MOST_TERMS or any(loops.cycles(core) > 0 for core in cores):
        return None
    if any(pauli > AXIS for string in base.terms for _, pauli in string):
        return None  # an evolved operator keeps a norm of 1, which a projector lacks
    series = MeetingSeries(base)
    return series if series.operators(_OPERATOR_BOND)[1] >= _LEAST_LAYERS else None


class MeetingSeries:
    """Its values are belief propagation's, and take their loop corrections from the series before it."""

    is_operator = False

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
        contraction = in_time(base.contraction, base.clock)
        values = [operator_expectation(state, operator, contraction) for operator in operators]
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
            cone_share=base.cone_share,
        )

    def operators(self, bond: int) -> tuple[list[Lattice], int]:
        """Each term taken back through the last layers, and the number of those."""
        base, depth = self._base, 0
        most = bond if base.graph.degree <= 2 else min(bond, _OPERATOR_BOND)
        truncation = Truncation(most, _OPERATOR_CUTOFF, base.contraction.budget)
        operators = [sum_as_lattice({string: 1.0}, base.graph, truncation.budget) for string in base.terms]
        for layer in reversed(self._layers):
            base.clock.check()
            if any(len(operation.qubits) > MOST_QUBITS for operation in layer):
                break
            earlier, gates = [operator.copy() for operator in operators], transfer_gates(layer, backwards=True)
            for operator in earlier:
                evolve(operator, gates, truncation)
            minus_log_fidelity = -min(operator.log_fidelity for operator in earlier)
            if minus_log_fidelity > _OPERATOR_LOSS_SHARE * min(base.minus_log_fidelity, 1) + _ROUNDING_LOSS:
                break
            if any(operator.entangled_graph.has_loops for operator in earlier):
                break
            operators, depth = earlier, depth + 1
        return operators, depth
