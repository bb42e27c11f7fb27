"""Measurements with Pauli corrections as a unitary circuit, by the principle of deferred measurement.

A measured qubit's wire is kept as a record, and the qubit goes on as a parity of records until a gate needs it. A
correction is a Pauli that each record of its parity controls. Records are only ever controls, so they can be measured
at the end. The corrections often leave a record unentangled, and it is then contracted out.
"""

import functools
import operator
from collections import defaultdict

import numpy as np

from quenc_tn.circuits.paulis import PAULIS, X
from quenc_tn.circuits.program import Apply, Measure, Program, Reset, Step, with_controls
from quenc_tn.passes.ancillas import without_ancillas
from quenc_tn.passes.diagonal_form import with_diagonal_pairs
from quenc_tn.passes.feedback import Correction, with_corrections
from quenc_tn.passes.operations import Operation, gate_operations, gates_of
from quenc_tn.passes.simplifying import merged_pairs

_ONE = -1
"""A value is the set of the records whose parity it is. This member stands for a constant 1."""

_CONTROLLED = [with_controls(pauli, [1]) for pauli in PAULIS]
_EXACT = 1e-12


def deferred(program: Program, *, keeps_qubits: bool) -> Program | None:
    """With the same shots; or, if it `keeps_qubits`, with the same mixed state on them, which come first."""
    if (steps := with_corrections(program)) is None:
        return None
    wires, memory = _Wires(), defaultdict[int, frozenset[int]](frozenset)
    for step in steps:
        if isinstance(step, Apply):
            for gate in gate_operations(merged_pairs(program, step)[0]):
                wires.apply(gate)
        elif isinstance(step, Measure):
            memory[step.clbit] = wires.measure(step.qubit)
        elif isinstance(step, Reset):
            wires.reset(step.qubit)
        elif isinstance(step, Correction):
            offset = frozenset([_ONE] * step.parity.offset)
            value = functools.reduce(operator.xor, [memory[clbit] for clbit in step.parity.clbits], offset)
            for qubit, pauli in step.paulis.items():
                wires.correct(qubit, pauli, value)
        else:
            return None
    kept = [wires.live(qubit) for qubit in range(program.num_qubits)] if keeps_qubits else []
    read = {} if keeps_qubits else {clbit: wires.holding(value) for clbit, value in memory.items() if value}
    operations = without_ancillas(with_diagonal_pairs(wires.operations), sorted(set(range(wires.count)) - set(kept)))
    return _as_program(operations, kept, read, program.num_clbits)


def _as_program(operations: list[Operation], kept: list[int], read: dict[int, int], num_clbits: int) -> Program:
    """Without the wires that nothing sees."""
    entangled = [wire for each in operations if len(each.qubits) > 1 for wire in each.qubits]
    order = dict.fromkeys([*kept, *sorted({*entangled, *read.values()})])
    place = {wire: number for number, wire in enumerate(order)}
    seen = [each for each in operations if each.qubits[0] in place]
    gates = gates_of([Operation([place[wire] for wire in each.qubits], each.controls, each.matrix) for each in seen])
    steps: list[Step] = [Apply(0, gates.size), *[Measure(place[wire], clbit) for clbit, wire in read.items()]]
    return Program(max(len(place), 1), num_clbits, gates, tuple(steps))


class _Wires:
    """A qubit is either on a wire, or has a value. It starts with the value 0."""

    def __init__(self) -> None:
        self.operations: list[Operation] = []
        self.count = 0
        self._wire_of: dict[int, int] = {}
        self._value_of = defaultdict[int, frozenset[int]](frozenset)

    def apply(self, gate: Operation) -> None:
        if len(gate.qubits) == 1 and gate.qubits[0] not in self._wire_of:
            stays, flips = np.abs(gate.matrix[:, 0])
            if min(stays, flips) < _EXACT:
                self._value_of[gate.qubits[0]] ^= {_ONE} if flips > stays else set()
                return
        self.operations.append(Operation([self.live(qubit) for qubit in gate.qubits], gate.controls, gate.matrix))

    def measure(self, qubit: int) -> frozenset[int]:
        if qubit in self._wire_of:
            self._value_of[qubit] = frozenset([self._wire_of.pop(qubit)])
        return self._value_of[qubit]

    def reset(self, qubit: int) -> None:
        self._wire_of.pop(qubit, None)
        self._value_of.pop(qubit, None)

    def correct(self, qubit: int, pauli: int, value: frozenset[int]) -> None:
        if qubit in self._wire_of:
            self._control(self._wire_of[qubit], pauli, value)
        elif pauli & X:
            self._value_of[qubit] ^= value

    def live(self, qubit: int) -> int:
        if qubit not in self._wire_of:
            self._wire_of[qubit] = self._new_wire(self._value_of.pop(qubit, frozenset()))
        return self._wire_of[qubit]

    def holding(self, value: frozenset[int]) -> int:
        return min(value) if len(value) == 1 and _ONE not in value else self._new_wire(value)

    def _new_wire(self, value: frozenset[int]) -> int:
        self.count += 1
        self._control(self.count - 1, X, value)
        return self.count - 1

    def _control(self, wire: int, pauli: int, value: frozenset[int]) -> None:
        for record in sorted(value):
            qubits, matrix = ([wire], PAULIS[pauli]) if record == _ONE else ([record, wire], _CONTROLLED[pauli])
            self.operations.append(Operation(qubits, [], matrix))
