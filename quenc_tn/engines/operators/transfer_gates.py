"""Gates and channels as real maps on the Pauli coefficients of two sites, on the circuit's graph or on a chain."""

import itertools
from collections.abc import Sequence

import numpy as np

from quenc_tn.engines.peps.edge_gates import EdgeGate, EdgeGates
from quenc_tn.passes.operations import Operation
from quenc_tn.support.types import Array

MOST_QUBITS = 4
"""The widest operation that an operator can take."""


def transfer_gates(operations: Sequence[Operation], *, backwards: bool) -> EdgeGates:
    """Backwards they evolve an observable, and forwards a density matrix. A one-qubit map joins its qubit's next."""
    pairs: list[EdgeGate] = []
    singles: dict[int, Array] = {}
    for operation in reversed(operations) if backwards else operations:
        matrix, qubits = operation.as_channel().transfer, operation.qubits[::-1]
        matrix = matrix.T if backwards else matrix
        if len(qubits) == 1:
            singles[qubits[0]] = matrix @ singles[qubits[0]] if qubits[0] in singles else matrix
            continue
        for gate in _along_operands(qubits, matrix):
            joined = gate._replace(before=(singles.pop(gate.first, None), singles.pop(gate.second, None)))
            pairs.append(gate._replace(tensor=joined.dense()))
    return EdgeGates(pairs, singles)


def _along_operands(qubits: list[int], matrix: Array) -> list[EdgeGate]:
    """The first qubit is the highest digit. Each hands its leg to the next, the last two act, and the legs go back."""
    *leading, last = itertools.pairwise(qubits)
    there = [
        EdgeGate(*pair, np.eye(4 ** (count + 1)).reshape(1, -1, 4**count, 4), is_final=False)
        for count, pair in enumerate(leading, 1)
    ]
    back = [EdgeGate(gate.first, gate.second, gate.tensor.transpose(2, 3, 0, 1)) for gate in reversed(there)]
    return [*there, EdgeGate(*last, matrix.reshape(len(matrix) // 4, 4, -1, 4)), *back]


def on_chain(edge_gates: EdgeGates, order: Sequence[int]) -> EdgeGates:
    """The same maps with exchanges between them, so that each acts on neighbours in `order`.

    One qubit at a time is carried along the chain. It goes home once a gate needs another.
    """
    chain = _CarriedQubit(order)
    for gate, following in zip(edge_gates.pairs, [*edge_gates.pairs[1:], None], strict=False):
        if chain.away not in gate[:2]:
            chain.go_home()
            chain.away = gate.second if following and gate.second in following[:2] else gate.first
        chain.apply(gate if gate.first == chain.away else gate.mirrored())
    chain.go_home()
    return EdgeGates(chain.gates, edge_gates.singles)


class _CarriedQubit:
    """The site at each place keeps the name of the qubit whose home it is."""

    def __init__(self, order: Sequence[int]) -> None:
        self.gates: list[EdgeGate] = []
        self.away: int | None = None
        self._sites, self._qubits = list(order), list(order)
        self._sizes = dict.fromkeys(order, 4)

    def apply(self, gate: EdgeGate) -> None:
        here, there = self._qubits.index(gate.first), self._qubits.index(gate.second)
        beside = there - 1 if here < there else there + 1
        self._move(here, beside)
        self._add(gate._replace(first=self._sites[beside], second=self._sites[there]))
        self._sizes[gate.first], self._sizes[gate.second] = gate.shape[:2]

    def go_home(self) -> None:
        if self.away is not None:
            self._move(self._qubits.index(self.away), self._sites.index(self.away))

    def _move(self, source: int, destination: int) -> None:
        step, qubits = 1 if destination > source else -1, self._qubits
        for place in range(source, destination, step):
            own, other = self._sizes[qubits[place]], self._sizes[qubits[place + step]]
            exchange = np.eye(own * other).reshape(own, other, own, other).swapaxes(0, 1)
            self._add(EdgeGate(self._sites[place], self._sites[place + step], exchange))
            qubits[place], qubits[place + step] = qubits[place + step], qubits[place]

    def _add(self, gate: EdgeGate) -> None:
        if self.gates and self.gates[-1][:2] == (gate.second, gate.first):
            gate = gate.mirrored()
        if self.gates and self.gates[-1][:2] == gate[:2]:
            gate = gate._replace(tensor=np.tensordot(gate.tensor, self.gates.pop().tensor, 2))
        self.gates.append(gate)
