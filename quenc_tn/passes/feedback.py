"""What a program's jumps amount to: which steps they guard, and whether they only apply Paulis by parities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.channels import commutation_signs
from quenc_tn.circuits.classical_expressions import Parity, as_parity
from quenc_tn.circuits.program import Apply, Jump, Noise, Program, Step
from quenc_tn.passes.merging import merge_singles
from quenc_tn.passes.operations import Operation, gate_operations, step_operations

_PAULI_SIGNS = commutation_signs(4)
_EXACT = 1e-12


class Correction(NamedTuple):
    """Paulis by qubit, which are applied where a parity is 1."""

    parity: Parity
    paulis: dict[int, int]


def guarded_steps(program: Program) -> list[bool]:
    """Whether each step may be skipped or repeated."""
    changes = np.zeros(len(program.steps) + 1, int)
    for number, step in enumerate(program.steps):
        if isinstance(step, Jump):
            changes[min(number + 1, step.target)] += 1
            changes[max(number + 1, step.target)] -= 1
    is_guarded: list[bool] = (np.cumsum(changes[:-1]) > 0).tolist()
    return is_guarded


def with_corrections(program: Program) -> list[Step | Correction] | None:
    """The steps with no jump, if every branch is a correction."""
    steps, found, number = program.steps, list[Step | Correction](), 0
    while number < len(steps):
        step, number = steps[number], number + 1
        if not isinstance(step, Jump):
            found.append(step)
            continue
        if step.target < number or not step.unless or not (parity := as_parity(step.unless)):
            return None
        branches, number = [(parity, steps[number : step.target])], step.target
        leave = steps[number - 1]
        if isinstance(leave, Jump) and not leave.unless and leave.target >= number:  # there is an else
            otherwise = Parity(parity.clbits, 1 - parity.offset), steps[number : leave.target]
            branches, number = [(parity, branches[0][1][:-1]), otherwise], leave.target
        for condition, body in branches:
            if (paulis := _paulis_of(program, body)) is None:
                return None
            found.append(Correction(condition, paulis))
    return found


def _paulis_of(program: Program, body: Sequence[Step]) -> dict[int, int] | None:
    operations: list[Operation] = []
    for step in body:
        if isinstance(step, Apply):
            operations += [gate for gate in gate_operations(program.gates.between(*step)) if gate.qubits]
        elif isinstance(step, Noise):
            operations += step_operations(step, [])
        else:
            return None
    paulis = {}
    for operation in merge_singles(operations):
        if len(operation.qubits) > 1:
            return None
        transfer = operation.as_channel().transfer
        pauli = int((_PAULI_SIGNS @ transfer.diagonal()).argmax())
        if np.abs(transfer - np.diag(_PAULI_SIGNS[pauli])).max() > _EXACT:
            return None
        if pauli:
            paulis[operation.qubits[0]] = pauli
    return paulis
