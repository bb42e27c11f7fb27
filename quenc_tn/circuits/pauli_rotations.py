"""A circuit whose only open angles are those of Pauli rotations, each with a parameter of its own.

Such a gate is `A + B cos(angle / 2) + C sin(angle / 2)` up to a phase, so the parameter-shift rule holds for it.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression, ParameterVector
from qiskit.circuit.library import RYGate, RZGate, RZZGate

from quenc_tn.circuits.gate_matrices import NeedsValues, definition_of
from quenc_tn.circuits.lowering import unmeasured_ansatz
from quenc_tn.circuits.parameter_binding import Angles, standard_class
from quenc_tn.circuits.pauli_evolution import warn_if_inexact
from quenc_tn.errors import InputError
from quenc_tn.support import limits
from quenc_tn.support.types import Array

_ROTATIONS = ("rx", "ry", "rz", "rxx", "ryy", "rzz", "rzx")


class Rotations(NamedTuple):
    """`angles` gives the parameters of `circuit` from those of the original. The global phase is not kept."""

    circuit: QuantumCircuit
    angles: Angles


def as_rotations(circuit: QuantumCircuit) -> Rotations:
    plain, angles = _lifted(circuit, frees_numbers=False)
    plain.name = circuit.name
    return Rotations(plain, Angles(angles, circuit.parameters).folded())


def with_free_angles(circuit: QuantumCircuit) -> tuple[QuantumCircuit, Array]:
    """A bound circuit with each rotation's angle as a parameter, and their values."""
    plain, angles = _lifted(circuit, frees_numbers=True)
    return plain, np.array(angles, float)


def _lifted(circuit: QuantumCircuit, *, frees_numbers: bool) -> tuple[QuantumCircuit, list[Any]]:
    circuit = unmeasured_ansatz(circuit)
    parts = list(_expanded(circuit, range(circuit.num_qubits), frees_numbers, 0))
    angles = [gate.params[0] for gate, _, is_open in parts if is_open]
    plain, fresh = QuantumCircuit(circuit.num_qubits), iter(ParameterVector("angle", len(angles)))
    for gate, qubits, is_open in parts:
        plain.append(gate.base_class(next(fresh)) if is_open else gate, qubits, copy=False)
    return plain, angles


def _expanded(
    circuit: Any, qubits: Sequence[int], frees_numbers: bool, depth: int
) -> Iterator[tuple[Any, list[int], bool]]:
    limits.check_limit(depth, limits.NESTING, "levels of nested gates")
    for instruction in circuit.data:
        gate, where = instruction.operation, [qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        if instruction.clbits or gate.name == "reset" or instruction.is_control_flow():
            raise InputError(f"training needs a unitary circuit, but this one has a {gate.name}")
        if gate.name in ("barrier", "delay", "global_phase"):
            continue
        is_standard = getattr(gate, "base_class", type(gate)) is standard_class(gate.name)
        is_open = any(isinstance(value, ParameterExpression) for value in getattr(gate, "params", ()))
        if frees_numbers:
            is_open = (
                bool(gate.params) if is_standard else gate.name != "unitary" and bool(getattr(gate, "definition", None))
            )
        if not is_open or (is_standard and gate.name in _ROTATIONS):
            yield gate, where, is_open
        elif is_standard and (same := _same_up_to_phase(gate)):
            for part, operands in same:
                yield part, [where[k] for k in operands], frees_numbers or part.is_parameterized()
        else:
            warn_if_inexact(gate, "is trained")
            yield from _expanded(_trainable_definition(gate), where, frees_numbers, depth + 1)


def _trainable_definition(gate: Any) -> QuantumCircuit:
    try:
        return definition_of(gate)
    except NeedsValues as error:
        raise InputError(f"the gate {gate.name} has no definition while unbound, so it cannot be trained") from error


def _same_up_to_phase(gate: Any) -> list[tuple[Any, list[int]]]:
    """For the gates that have no definition, or one with needless CNOTs."""
    first, *others = gate.params
    if gate.name == "u":
        return [(RZGate(others[1]), [0]), (RYGate(first), [0]), (RZGate(others[0]), [0])]
    if gate.name in ("cp", "crz"):
        control = [(RZGate(first / 2), [0])] if gate.name == "cp" else []
        return [*control, (RZGate(first / 2), [1]), (RZZGate(-first / 2), [0, 1])]
    return [(RZGate(first), [0])] if gate.name == "p" else []
