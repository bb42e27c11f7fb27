"""A sum of Pauli strings taken through gates and channels, as a real lattice whose physical legs run over I, X, Z, Y.

A channel is a gate like any other there, and damps the operator's entanglement. A Clifford gate adds none to a string.
What truncation drops is not made up for by scaling: those strings are long, and mostly average to nothing.
"""

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from quenc_tn.engines.operators.pauli_sums import sum_as_lattice
from quenc_tn.engines.operators.transfer_gates import MOST_QUBITS, on_chain, transfer_gates
from quenc_tn.engines.peps.evolution import Truncation, evolve
from quenc_tn.engines.peps.graph import Graph, edge_of
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.questions import PauliString
from quenc_tn.engines.settings import DEFAULT_CUTOFF
from quenc_tn.errors import InputError
from quenc_tn.passes.operations import Operation, gates_of
from quenc_tn.passes.qubit_order import choose_order

_MOST_DEGREE, _FEW_QUBITS = 4, 8

_SINGLE_FROM = 0.02
"""The value of minus the log fidelity beside which single precision's rounding is negligible."""


@dataclasses.dataclass(frozen=True)
class Layout:
    """The graph that the tensors sit on: the circuit's own, or a chain in `order`."""

    graph: Graph
    order: list[int] | None = None

    @classmethod
    def of(cls, num_qubits: int, operations: Sequence[Operation], *, as_chain: bool = False) -> "Layout":
        """A chain serves where tensors would have many legs, or loops so short that they would mislead truncation."""
        check_widths(operations)
        graph = Graph.of(num_qubits, operations)
        used = {qubit for edge in graph.edges for qubit in edge}
        has_triangle = any({*graph.neighbours[a]} & {*graph.neighbours[b]} for a, b in graph.edges)
        if graph.is_chain or not (as_chain or graph.degree > _MOST_DEGREE or has_triangle or len(used) <= _FEW_QUBITS):
            return cls(graph)
        links = [Operation(list(edge), [], np.eye(4)) for edge in graph.edges]
        order = [qubit for qubit in choose_order(gates_of(links), num_qubits).tolist() if qubit in used]
        return cls(Graph(num_qubits, tuple(edge_of(*pair) for pair in itertools.pairwise(order))), order)


def check_widths(operations: Sequence[Operation]) -> None:
    if wide := [each.qubits for each in operations if len(each.qubits) > MOST_QUBITS]:
        raise InputError(
            f"an operator cannot be evolved through the gate or channel on qubits {wide[0]}, since that has more "
            f"than {MOST_QUBITS}; decompose it"
        )


class OperatorEvolution:
    """One sum and one list of operations, at any bond. `backwards` is the Heisenberg picture."""

    def __init__(
        self,
        terms: dict[PauliString, float],
        operations: Sequence[Operation],
        layout: Layout,
        budget: int,
        *,
        backwards: bool = True,
    ) -> None:
        self._start, self._budget = sum_as_lattice(terms, layout.graph, budget), budget
        self._gates = transfer_gates(operations, backwards=backwards)
        if layout.order:
            self._gates = on_chain(self._gates, layout.order)
        self._is_rough = False

    def at_bond(self, bond: int, on_pause: Callable[[float], None]) -> Lattice:
        """In single precision, if the last bond lost so much that rounding cannot matter."""
        precision, dtype = ("single", np.float32) if self._is_rough else ("double", np.float64)
        operator = self._start.astype(np.dtype(dtype))
        try:
            evolve(operator, self._gates, Truncation(bond, DEFAULT_CUTOFF[precision], self._budget), on_pause)
        except ZeroDivisionError:
            nothing = Lattice.product([np.zeros(4)] * len(operator.tensors))
            return dataclasses.replace(nothing, log_fidelity=operator.log_fidelity, capped=operator.capped)
        self._is_rough = -operator.log_fidelity > _SINGLE_FROM
        if precision == "single" and not (operator.capped and -operator.log_fidelity > _SINGLE_FROM / 20):
            return self.at_bond(bond, on_pause)
        return operator
