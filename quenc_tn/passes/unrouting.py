"""Undoing a transpiler's routing, and cancelling gates against their inverses, in one walk over merged gates.

All gates in a row on one pair are one matrix, whatever gates spell it. If that is far less entangling with a SWAP
taken out, its wires change names instead. If it is a product, it falls apart, and the gates on either side meet. So a
mirror circuit cancels from its middle, through any twirls. Lowering has already dropped barriers and opened boxes.

The state starts as all zeros, which no renaming changes. So the wires are named by where they end, and results stay in
the user's qubits, with their phase.
"""

import dataclasses
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.program import TARGET, Apply, Gates, Measure, Noise, Program, Reset, Save, SetState, Step
from quenc_tn.passes.feedback import guarded_steps
from quenc_tn.passes.operations import Operation, gate_operations, gates_of
from quenc_tn.passes.simplifying import merged_pairs
from quenc_tn.support.types import Array

_EXCHANGED = [0, 2, 1, 3]
_IDENTITY = np.eye(2, dtype=complex)

_EXACT, _MARGIN = 1e-12, 1e-9
"""How far a matrix may be from the product that replaces it; and the rounding of a purity, with room to spare."""

_CONTROLLED_PURITY = 0.5
"""No gate of operator rank 2 has less, and few random gates have more."""


def may_simplify(program: Program) -> bool:
    """At a glance. With noise it may not, since the errors of a gate that cancels still act."""
    if any(isinstance(step, Noise | Save | SetState) for step in program.steps):
        return False
    is_product, has_swap = _kinds(_pair_matrices(merged_pairs(program, Apply(0, program.gates.size))[0])[1])
    return bool((is_product | has_swap).any())


def unrouted(program: Program) -> Program:
    """For a program that `may_simplify`. Steps in a branch or a loop are only renamed."""
    wire_of, operations, steps = list(range(program.num_qubits)), list[Operation](), list[Step]()
    for step, is_guarded in zip(program.steps, guarded_steps(program), strict=True):
        if isinstance(step, Apply):
            start = len(operations)
            operations += _simplified(*merged_pairs(program, step), wire_of, may_rename=not is_guarded)
            steps.append(Apply(start, len(operations)))
        else:
            steps.append(_renamed(step, wire_of))
    gates, name_of = gates_of(operations), np.argsort(wire_of)
    names = name_of.tolist()
    renamed = tuple(_renamed(step, names) for step in steps)
    return dataclasses.replace(program, gates=gates._replace(qubits=name_of[gates.qubits]), steps=renamed)


def _renamed(step: Step, names: list[int]) -> Step:
    return step._replace(qubit=names[step.qubit]) if isinstance(step, Measure | Reset) else step


def _pair_matrices(gates: Gates) -> tuple[Array, Array]:
    """The numbers of the two-qubit gates with no controls, and their matrices."""
    numbers = np.flatnonzero(np.diff(gates.starts) == 2)
    numbers = numbers[gates.roles[gates.starts[numbers]] == TARGET]
    return numbers, gates.entries[gates.offsets[numbers, None] + np.arange(16)].reshape(-1, 4, 4)


def _by_qubit(matrices: Array) -> Array:
    """Rows for the second qubit's entries, and columns for the first's."""
    return matrices.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)


def _purities(matrices: Array) -> Array:
    """Of the operator Schmidt weights: 1 for a product, and 1/4 for a SWAP."""
    realigned = _by_qubit(matrices)
    gram = (realigned @ realigned.conj().mT).view(float)
    return np.einsum("nij,nij->n", gram, gram) / 16


def _kinds(matrices: Array) -> tuple[Array, Array]:
    """Whether each is nearly a product, and whether it has a SWAP to take out."""
    own, unswapped = _purities(matrices), _purities(matrices[:, _EXCHANGED])
    return own > 1 - _MARGIN, unswapped > np.maximum(own + _MARGIN, _CONTROLLED_PURITY - _MARGIN)


def _factors(matrix: Array) -> tuple[Array, Array] | None:
    """The gates on the first qubit and the second, if the matrix is their product."""
    realigned = _by_qubit(matrix)[0]
    row = realigned[np.linalg.norm(realigned, axis=1).argmax()]
    first = row * (np.sqrt(2) / np.linalg.norm(row))
    second = realigned @ first.conj() / 2
    if np.abs(realigned - np.outer(second, first)).max() > _EXACT:
        return None
    return first.reshape(2, 2), second.reshape(2, 2) * (np.sqrt(2) / np.linalg.norm(second))


def _simplified(gates: Gates, phase: complex, wire_of: list[int], *, may_rename: bool) -> list[Operation]:
    """On wires. `wire_of` has the wire that each qubit carries, and is brought up to date."""
    walk, is_plain = _Walk(wire_of, may_rename), np.ones(gates.size, bool)
    numbers, matrices = _pair_matrices(gates)
    is_plain[numbers] = ~np.logical_or(*_kinds(matrices))
    for gate, plain in zip(gate_operations(gates), is_plain.tolist(), strict=True):
        walk.add(gate, plain)
    return [Operation([], [], np.array([[phase]])), *walk.operations()]


class _Placed(NamedTuple):
    """A gate on several wires, and the one-qubit gates just before it."""

    number: int
    gate: Operation
    before: list[Array | None]


class _Walk:
    def __init__(self, wire_of: list[int], may_rename: bool) -> None:
        self._wire_of, self._may_rename = wire_of, may_rename
        self._placed: list[_Placed | None] = []
        self._on_wire = defaultdict[int, list[_Placed]](list)
        self._singles: dict[int, Array] = {}

    def add(self, gate: Operation, is_plain: bool) -> None:
        qubits, wires = gate.qubits, [self._wire_of[qubit] for qubit in gate.qubits]
        gate.qubits = wires
        if len(wires) == 1:
            return self._add_single(wires[0], gate.matrix)
        if len(wires) == 2 and not gate.controls:
            if not is_plain:
                self._take_out_swap(gate, qubits)
            if self._join_earlier(gate):
                self._take_out_swap(gate, qubits)
                is_plain = False
            if not is_plain and (factors := _factors(gate.matrix)):
                for wire, factor in zip(wires, factors, strict=True):
                    self._add_single(wire, factor)
                return
        placed = _Placed(len(self._placed), gate, [self._singles.pop(wire, None) for wire in wires])
        self._placed.append(placed)
        for wire in wires:
            self._on_wire[wire].append(placed)

    def operations(self) -> list[Operation]:
        found = []
        for _, gate, before in filter(None, self._placed):
            singles = zip(gate.qubits, before, strict=True)
            found += [*[Operation([wire], [], single) for wire, single in singles if single is not None], gate]
        return found + [Operation([wire], [], single) for wire, single in self._singles.items()]

    def _add_single(self, wire: int, matrix: Array) -> None:
        self._singles[wire] = matrix @ self._singles[wire] if wire in self._singles else matrix

    def _take_out_swap(self, gate: Operation, qubits: list[int]) -> None:
        if self._may_rename and _kinds(gate.matrix[None])[1][0]:
            gate.matrix, (first, second) = gate.matrix[_EXCHANGED], qubits
            self._wire_of[first], self._wire_of[second] = self._wire_of[second], self._wire_of[first]

    def _join_earlier(self, gate: Operation) -> bool:
        """Take the last gate on these two wires into this one, if nothing but one-qubit gates lies between them."""
        first, second = (self._on_wire[wire] for wire in gate.qubits)
        if not (first and second and first[-1] is second[-1]):
            return False
        number, earlier, before = first[-1]
        if len(earlier.qubits) > 2 or earlier.controls:
            return False
        low, high = (self._singles.pop(wire, _IDENTITY) for wire in gate.qubits)
        between = (high[:, None, :, None] * low[:, None]).reshape(4, 4)
        is_aligned = earlier.qubits == gate.qubits
        gate.matrix = (
            gate.matrix @ between @ (earlier.matrix if is_aligned else earlier.matrix[_EXCHANGED][:, _EXCHANGED])
        )
        first.pop()
        second.pop()
        self._placed[number] = None
        self._singles |= {wire: each for wire, each in zip(earlier.qubits, before, strict=True) if each is not None}
        return True
