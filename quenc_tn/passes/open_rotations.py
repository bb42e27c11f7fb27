"""A circuit of rotations as gates whose angles stay open: each is `cos(angle / 2) A + sin(angle / 2) B`."""

import math
from collections import defaultdict

import numpy as np

from quenc_tn.circuits.parameter_binding import Template
from quenc_tn.circuits.program import TARGET, Gates
from quenc_tn.passes.operations import EXCHANGE, OpenRotation, Operation, Unitary, described

_GENERIC_HALF_ANGLE = 0.7310585
"""At this angle a gate has no structure that it lacks at other angles."""


def open_unitary(template: Template, numbers: list[int]) -> Unitary:
    """For a template of `as_rotations`. `numbers` gives the angle that each of its parameters stands for.

    The global phase is not kept.
    """
    number_of = dict(zip(template.parameters, numbers, strict=True))
    angle_of = {slot.gate: number_of[slot.angles[0]] for slot in template.slots}
    at_zero, at_pi = (template.bind(np.full(len(numbers), angle)).gates for angle in (0, np.pi))
    line = _Line()
    for gate in range(at_zero.size):
        qubits, roles = at_zero.operands(gate)
        if gate in angle_of:
            line.add(_turning(qubits, OpenRotation(angle_of[gate], _parts(gate, at_zero, at_pi))))
        elif qubits:
            line.add(Operation(qubits, [role for role in roles if role != TARGET], at_zero.matrix(gate)))
    operations = list(line.operations.values())
    return Unitary(template.program.num_qubits, operations, 1, described(operations))


def _parts(gate: int, *ends: Gates) -> np.ndarray:
    return np.array([each.matrix(gate) for each in ends]).round(15)


def _turning(qubits: list[int], turn: OpenRotation) -> Operation:
    matrix = math.cos(_GENERIC_HALF_ANGLE) * turn.parts[0] + math.sin(_GENERIC_HALF_ANGLE) * turn.parts[1]
    return Operation(qubits, [], matrix, turn=turn)


class _Line:
    """Joins two fixed gates on one pair with the single gate between them, so that CX RZ CX is diagonal again."""

    def __init__(self) -> None:
        self.operations: dict[int, Operation] = {}
        self._on_qubit: dict[int, list[Operation]] = defaultdict(list)

    def add(self, operation: Operation) -> None:
        if _is_fixed_pair(operation):
            operation = self._joined(operation, 0) or self._joined(operation, 1) or operation
        self.operations[id(operation)] = operation
        for qubit in operation.qubits:
            self._on_qubit[qubit].append(operation)

    def _joined(self, last: Operation, side: int) -> Operation | None:
        busy, other = self._on_qubit[last.qubits[side]], self._on_qubit[last.qubits[1 - side]]
        if len(busy) < 2 or not other or busy[-2] is not other[-1]:
            return None
        first, single = busy[-2:]
        if not _is_fixed_pair(first) or len(single.qubits) > 1:
            return None
        before = first.matrix if first.qubits == last.qubits else first.matrix[EXCHANGE]
        middles = single.turn.parts if single.turn else [single.matrix]
        widened = [np.kron(each, np.eye(2)) if side else np.kron(np.eye(2), each) for each in middles]
        parts = last.matrix @ np.array(widened) @ before
        del busy[-2:], other[-1], self.operations[id(first)], self.operations[id(single)]
        if single.turn:
            return _turning(last.qubits, OpenRotation(single.turn.angle, parts))
        return Operation(last.qubits, [], parts[0])


def _is_fixed_pair(operation: Operation) -> bool:
    return len(operation.qubits) == 2 and not operation.controls and not operation.turn
