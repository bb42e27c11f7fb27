"""A unitary program as merged gates with their structure, its angles bound or left open for training."""

import math
from dataclasses import dataclass

import numpy as np

from quenc_tn.circuits.parameter_binding import Template
from quenc_tn.circuits.program import Program
from quenc_tn.errors import InputError
from quenc_tn.passes.merging import merge_gates
from quenc_tn.passes.operations import OpenRotation, Operation, find_structure, gate_operations, unsupported_step


@dataclass(frozen=True)
class Unitary:
    num_qubits: int
    operations: list[Operation]
    phase: complex
    is_real: bool


def unitary_of(program: Program, needed_by: str = "contraction") -> Unitary:
    if found := unsupported_step(program):
        raise InputError(f"{needed_by} needs a unitary circuit, but this one has {found}; use method='mps'")
    if Unitary not in program.derived:
        program.derived[Unitary] = _merged(program.num_qubits, gate_operations(program.gates))
    unitary: Unitary = program.derived[Unitary]
    return unitary


def halves_of(program: Program, needed_by: str) -> tuple[list[Operation], list[Operation]]:
    """The merged gates before and after the middle, which is counted in gates on several qubits."""
    if found := unsupported_step(program):
        raise InputError(f"{needed_by} needs a unitary circuit, but this one has {found}")
    gates = gate_operations(program.gates)
    joint = np.cumsum([0, *[len(gate.qubits) > 1 for gate in gates]])
    middle = int(np.searchsorted(joint, joint[-1] / 2))
    early, late = (_merged(program.num_qubits, half).operations for half in (gates[:middle], gates[middle:]))
    return early, late


def open_unitary(template: Template, numbers: list[int]) -> Unitary:
    """For a template of `as_rotations`. `numbers` gives the angle that each of its parameters stands for."""
    number_of = dict(zip(template.parameters, numbers, strict=True))
    at_zero, at_pi = (template.bind(np.full(len(numbers), angle)).gates for angle in (0, np.pi))
    gates = gate_operations(at_zero)
    for gate, _, (parameter,) in template.slots:
        parts = np.array([at_zero.matrix(gate), at_pi.matrix(gate)]).round(15)
        gates[gate] = Operation.of_rotation(gates[gate].qubits, OpenRotation(number_of[parameter], parts))
    return _merged(template.program.num_qubits, gates)


def _merged(num_qubits: int, gates: list[Operation]) -> Unitary:
    phase = math.prod((gate.matrix[0, 0] for gate in gates if not gate.qubits), start=1 + 0j)
    operations = merge_gates(gate for gate in gates if gate.qubits)
    return Unitary(num_qubits, operations, phase, find_structure(operations))
