"""A program as Clifford gates, whatever its spelling.

A transpiler may write a Clifford circuit in gates that are not, with rotations that a later gate takes back. So each
qubit carries a frame: what is left of its gates once the nearest Clifford gate is taken out. A gate on several qubits
must turn their frames into new frames, and a measurement must commute with its frame. Gates and frames are transfer
matrices, in which a Clifford gate permutes the Paulis, with signs.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.channels import MOST_QUBITS, Channel
from quenc_tn.circuits.paulis import Z
from quenc_tn.circuits.program import TARGET, Apply, Gates, Measure, Noise, Program, Reset, Save, SetState, Step
from quenc_tn.errors import InputError
from quenc_tn.passes.feedback import guarded_steps
from quenc_tn.passes.operations import gates_of
from quenc_tn.passes.simplifying import merged_pairs
from quenc_tn.passes.step_layers import END_OF_LAYER
from quenc_tn.support.types import Array

_EXACT, _DIGITS = 1e-11, 13
_NO_FRAME = np.eye(4)


class CliffordForm(NamedTuple):
    """In `program`, gates are channels too. Its state is the true one after the `frames`, which are by qubit."""

    program: Program
    frames: dict[int, Array]


class _NotClifford(Exception):
    pass


def clifford_form(program: Program) -> CliffordForm:
    """Raises an `InputError` that names the first step in the way. Either outcome is cached."""
    if CliffordForm not in program.derived:
        try:
            program.derived[CliffordForm] = _clifford_form(program)
        except _NotClifford as cause:
            program.derived[CliffordForm] = str(cause)
    found: CliffordForm | str = program.derived[CliffordForm]
    if isinstance(found, str):
        raise InputError(found)
    return found


def _clifford_form(program: Program) -> CliffordForm:
    walk, replacements = _Walk(), list[list[Step]]()
    for step, is_guarded in zip(program.steps, guarded_steps(program), strict=True):
        walk.steps = []
        if isinstance(step, Apply):
            walk.add_gates(merged_pairs(program, step)[0], keeps_frames=is_guarded)
        else:
            walk.add_step(step, keeps_frames=is_guarded)
        replacements.append(walk.steps)
    return CliffordForm(dataclasses.replace(program.rewritten(replacements), gates=gates_of([])), walk.frames)


class _Walk:
    """In a branch or a loop the frames must stay as they are, since it is not known whether it runs."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.frames: dict[int, Array] = {}

    def add_step(self, step: Step, *, keeps_frames: bool) -> None:
        if isinstance(step, Save | SetState) and step is not END_OF_LAYER:
            raise _NotClifford("the circuit sets or saves its state")
        if isinstance(step, Reset) and not keeps_frames:
            self.frames.pop(step.qubit, None)
        elif isinstance(step, Measure | Reset) and step.qubit in self.frames:
            if np.abs(self.frames[step.qubit][Z] - _NO_FRAME[Z]).max() > _EXACT:
                raise _NotClifford(f"the gates before qubit {step.qubit} is measured or reset are no Clifford gate")
        elif isinstance(step, Noise) and not self.frames.keys().isdisjoint(step.qubits):
            frame = self._frame_of(step.qubits)
            step = step._replace(channel=Channel(transfer=frame.T @ step.channel.transfer @ frame))
        self.steps.append(step)

    def add_gates(self, gates: Gates, *, keeps_frames: bool) -> None:
        """One-qubit gates wait, so that a circuit that is not Clifford shows it at its first joint gate."""
        waiting = dict[int, bytes]()
        for qubits, matrix in _keyed(gates):
            for qubit in qubits:
                if qubit in waiting:
                    self._add_gate((qubit,), waiting.pop(qubit), keeps_frames)
            if len(qubits) == 1:
                waiting[qubits[0]] = matrix
            else:
                self._add_gate(qubits, matrix, keeps_frames)
        for qubit, matrix in waiting.items():
            self._add_gate((qubit,), matrix, keeps_frames)

    def _add_gate(self, qubits: tuple[int, ...], matrix: bytes, keeps_frames: bool) -> None:
        transfer, clifford = _transfer_of(matrix)
        if not clifford or not self.frames.keys().isdisjoint(qubits):
            transfer = transfer @ self._frame_of(qubits)
            for place, qubit in enumerate(() if keeps_frames else qubits):
                self.frames[qubit] = frame = _frame_after(transfer, place)
                if np.abs(frame - _NO_FRAME).max() <= _EXACT:
                    del self.frames[qubit]
            if not (clifford := _as_clifford(self._frame_of(qubits).T @ transfer)):
                raise _NotClifford(f"the gates on qubits {list(qubits)} are no Clifford gate")
        self.steps.append(Noise(clifford, qubits))

    def _frame_of(self, qubits: Sequence[int]) -> Array:
        return functools.reduce(np.kron, [self.frames.get(qubit, _NO_FRAME) for qubit in reversed(qubits)])


def _keyed(gates: Gates) -> Iterator[tuple[tuple[int, ...], bytes]]:
    """Each gate's qubits, and its whole matrix as bytes that rounding errors seldom change."""
    qubits, roles, offsets = gates.qubits.tolist(), gates.roles.tolist(), gates.offsets.tolist()
    entries = gates.entries.view(float).round(_DIGITS).view(complex)
    for gate, (start, stop) in enumerate(itertools.pairwise(gates.starts.tolist())):
        if stop - start >= MOST_QUBITS:
            raise _NotClifford(f"the gate on qubits {qubits[start:stop]} is too wide to be tested")
        matrix = entries[offsets[gate] : offsets[gate + 1]] if roles[start] == TARGET else gates.dense_matrix(gate)
        yield tuple(qubits[start:stop]), matrix.tobytes()


@functools.lru_cache(maxsize=1024)
def _transfer_of(matrix: bytes) -> tuple[Array, Channel | None]:
    entries = np.frombuffer(matrix, complex)
    transfer = Channel(kraus=entries.reshape(1, math.isqrt(len(entries)), -1)).transfer
    return transfer, _as_clifford(transfer)


def _as_clifford(transfer: Array) -> Channel | None:
    whole = transfer.round()
    return _shared(whole.astype(np.int8).tobytes()) if np.abs(transfer - whole).max() <= _EXACT else None


@functools.lru_cache(maxsize=1024)
def _shared(entries: bytes) -> Channel:
    """One object for each gate, so that what an engine works out from it can be kept."""
    return Channel(transfer=np.frombuffer(entries, np.int8).reshape(math.isqrt(len(entries)), -1).astype(float))


def _frame_after(transfer: Array, place: int) -> Array:
    """If the matrix is a Clifford gate and then frames, three strings go to the axes of this qubit's frame alone."""
    images = transfer[[pauli << 2 * place for pauli in (1, 2, 3)]]
    axes = images[:, np.argsort((images**2).sum(axis=0))[-3:]]
    frame = _NO_FRAME.copy()
    if np.abs(axes.T @ axes - np.eye(3)).max() <= _EXACT:  # of their orders and signs, that of the least rotation
        order = max(itertools.permutations(range(3)), key=lambda order: np.abs(axes[:, order].diagonal()).sum())
        frame[1:, 1:] = axes[:, order] * np.sign(axes[:, order].diagonal())
    return frame
