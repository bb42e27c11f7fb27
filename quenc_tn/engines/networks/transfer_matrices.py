"""A program with no feedback, as one list of channels."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.channels import DEPHASING, MOST_QUBITS, RESET
from quenc_tn.circuits.paulis import MATRICES, PAULIS
from quenc_tn.circuits.program import Apply, Measure, Noise, Program, Reset
from quenc_tn.passes.merging import Part, in_blocks, parts_of, transfer_of
from quenc_tn.passes.operations import step_name
from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array

ZERO_STATE = np.array([1.0, 0, 1, 0])
PAULI_WEIGHTS = np.einsum("lij,pji->lp", MATRICES, PAULIS).real / 2
"""For each letter of an observable, its weights on the four Paulis."""

OUTCOME_ROWS = np.array([[0.5, 0, 0.5, 0], [0.5, 0, -0.5, 0]])


class Transfer(NamedTuple):
    """A Pauli transfer matrix, as in `channels`."""

    qubits: tuple[int, ...]
    matrix: Array


def obstacle(program: Program, *, for_shots: bool) -> str | None:
    """What keeps the program from being one channel, and for shots one that is measured at its end."""
    if np.diff(program.gates.starts).max(initial=0) > MOST_QUBITS:
        return f"a gate on more than {MOST_QUBITS} qubits"
    measured = set[int]()
    for step in program.steps:
        if not isinstance(step, Apply | Noise | Measure | Reset):
            return step_name(step)
        if for_shots and isinstance(step, Measure):
            measured.add(step.qubit)
        elif measured and not measured.isdisjoint(program.qubits_of(step)):
            return "a mid-circuit 'measure'"
    return None


def parts_seen(program: Program, qubits: Iterable[int], *, for_shots: bool) -> list[Part]:
    """Those in the light cone of these qubits. A measurement that is not for shots has its outcome forgotten."""
    parts = []
    for step in program.steps:
        if isinstance(step, Apply | Noise):
            parts += parts_of(program, step)
        elif isinstance(step, Reset):
            parts.append(Part((step.qubit,), RESET))
        elif isinstance(step, Measure) and not for_shots:
            parts.append(Part((step.qubit,), DEPHASING))
    reached, kept = set(qubits), []
    for part in reversed(parts):
        if not reached.isdisjoint(part.qubits):
            reached.update(part.qubits)
            kept.append(part)
    return kept[::-1]


def transfers_seen(program: Program, qubits: Iterable[int], *, for_shots: bool) -> list[Transfer]:
    blocks, after = in_blocks(parts_seen(program, qubits, for_shots=for_shots))
    runs = [run for block in blocks for run in (*block.before.values(), block.parts)]
    return [Transfer(run[0].qubits, transfer_of(run, program.gates)) for run in (*runs, *after.values())]


def split_tensor(tensor: Array, leading: int) -> tuple[Array, Array]:
    """Two factors that are joined by one new leg, as short as can be. The first has the `leading` legs."""
    left, values, right = np.linalg.svd(tensor.reshape(np.prod(tensor.shape[:leading]), -1), full_matrices=False)
    rank = max(int(np.count_nonzero(values > ROUNDING * values[0])), 1)
    first = (left[:, :rank] * values[:rank]).reshape(*tensor.shape[:leading], rank)
    return first, right[:rank].reshape(rank, *tensor.shape[leading:])
