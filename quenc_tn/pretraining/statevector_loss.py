"""The loss on the full state vector, for small circuits that are too connected for an MPS or for light cones.

The gradient is by the adjoint method, which runs the state and its dual backwards together. A run of Z rotations is
one phase for each amplitude, and a Walsh-Hadamard transform of their angles gives all those phases at once.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from quenc_tn.circuits.paulis import MATRICES, Z
from quenc_tn.passes.operations import Operation
from quenc_tn.pretraining.loss_interface import LEAST_OVERLAP, Task
from quenc_tn.support.memory import require_memory
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array

MOST_QUBITS = 26

_PASS_SECONDS, _AMPLITUDE_SECONDS, _RUN_PASSES = 4e-5, 1.5e-8, 5
"""A gate's time, forwards and back, per call and per amplitude; and how many gates a run of Z rotations counts as."""

_VECTORS = 10
_SHORTEST_RUN = 4
_BLOCK_BITS = 4


class _Phases(NamedTuple):
    """A run of rotations about products of Z: each one's bit mask of qubits, and the index of its angle."""

    masks: list[int]
    angles: list[int]


class StatevectorLoss:
    method, blas_bond = "statevector", 1

    def __init__(self, task: Task) -> None:
        self._task, self._size = task, 2 ** min(task.num_qubits, 1000)
        require_memory(16.0 * _VECTORS * self._size, task.budget, "a state vector", "use another method")
        self._steps = _steps(task.unitary.operations)
        self._diagonal: dict[int, float] = defaultdict(float)
        self._others = []
        for string, weight in task.strings.items():
            if all(pauli == Z for _, pauli in string):
                self._diagonal[sum(1 << qubit for qubit, _ in string)] += weight
            else:
                self._others.append((string, weight))
        passes = sum(len(string) for string, _ in self._others) / 3
        passes += sum(_RUN_PASSES if isinstance(step, _Phases) else 1 for step in self._steps)
        self.seconds = passes * (_PASS_SECONDS + _AMPLITUDE_SECONDS * self._size)

    def value(self, parameters: Array) -> float:
        with blas_threads_for(1):
            return self._loss_and_dual(self._state(self._task.angles.evaluate(parameters)))[0]

    def value_and_gradient(self, parameters: Array) -> tuple[float, Array]:
        angles = self._task.angles.evaluate(parameters)
        slopes = np.zeros(len(angles))
        with blas_threads_for(1):
            state = self._state(angles)
            loss, dual = self._loss_and_dual(state)
            for step in reversed(self._steps):
                if isinstance(step, _Phases):
                    np.add.at(slopes, step.angles, _walsh((dual.conj() * state).imag)[step.masks])
                    undone = self._phases(step, -angles)
                    state, dual = state * undone, dual * undone
                    continue
                inverse = _matrix(step, angles).conj().T
                state = _applied(state, inverse, step.qubits, step.controls)
                if step.rotation:
                    derivative = _applied(state, _matrix(step, angles, np.pi), step.qubits)
                    slopes[step.rotation.angle] += np.vdot(dual, derivative).real
                dual = _applied(dual, inverse, step.qubits, step.controls)
        return loss, self._task.angles.pull_back(parameters, slopes)

    def _state(self, angles: Array) -> Array:
        state = np.zeros(self._size, complex)
        state[0] = 1
        for step in self._steps:
            if isinstance(step, _Phases):
                state *= self._phases(step, angles)
            else:
                state = _applied(state, _matrix(step, angles), step.qubits, step.controls)
        return state

    def _phases(self, step: _Phases, angles: Array) -> Array:
        return np.exp(-0.5j * _walsh(np.bincount(step.masks, angles[step.angles], self._size)))

    def _loss_and_dual(self, state: Array) -> tuple[float, Array]:
        """The loss, and the vector `dual` such that d(loss) = 2 Re <dual|d(state)>."""
        if self._task.observable is None:
            overlap = np.vdot(self._target, state)
            if abs(overlap) <= LEAST_OVERLAP:
                return math.inf, np.zeros_like(state)
            return -2 * math.log(abs(overlap)), -self._target / overlap.conjugate()
        dual = self._energies * state
        for string, weight in self._others:
            image = state
            for qubit, pauli in string:
                image = _applied(image, MATRICES[pauli], [qubit])
            dual += weight * image
        return float(np.vdot(state, dual).real), dual

    @functools.cached_property
    def _energies(self) -> Array:
        masks = np.array(list(self._diagonal), int)
        return _walsh(np.bincount(masks, list(self._diagonal.values()), self._size))

    @functools.cached_property
    def _target(self) -> Array:
        vector = np.ones((1, 1), complex)
        for site in self._task.target:
            vector = (vector @ site.swapaxes(0, 1)).reshape(-1, site.shape[2])
        return vector.ravel()


def _steps(operations: Sequence[Operation]) -> list[Operation | _Phases]:
    """Group the Z rotations. Each gate joins the earliest stage it can, where other gates precede the Z rotations."""
    stages: dict[tuple[int, bool], list[Operation]] = defaultdict(list)
    for_phase, for_other = defaultdict[int, int](int), defaultdict[int, int](int)
    for operation in operations:
        is_phase = _is_z_rotation(operation)
        stage = max((for_phase if is_phase else for_other)[qubit] for qubit in operation.qubits)
        stages[stage, is_phase].append(operation)
        for qubit in operation.qubits:
            for_other[qubit] = max(for_other[qubit], stage + is_phase)
            if not is_phase:
                for_phase[qubit] = stage
    steps: list[Operation | _Phases] = []
    for (_, is_phase), run in sorted(stages.items()):
        if is_phase and len(run) >= _SHORTEST_RUN:
            masks = [sum(1 << qubit for qubit in each.qubits) for each in run]
            steps.append(_Phases(masks, [each.rotation.angle for each in run if each.rotation]))
        else:
            steps += run
    return steps


def _is_z_rotation(operation: Operation) -> bool:
    if operation.rotation is None:
        return False
    signs = _hadamard(len(operation.qubits))[-1]
    return bool(np.abs(operation.rotation.parts - [np.eye(len(signs)), -1j * np.diag(signs)]).max() < 1e-14)


def _matrix(operation: Operation, angles: Array, shift: float = 0) -> Array:
    if operation.rotation is None:
        return operation.matrix
    half = (angles[operation.rotation.angle] + shift) / 2
    return math.cos(half) * operation.rotation.parts[0] + math.sin(half) * operation.rotation.parts[1]


def _applied(state: Array, matrix: Array, qubits: Sequence[int], controls: Sequence[int] = ()) -> Array:
    if len(qubits) == 1:
        return _on_bits(state, matrix, qubits[0])
    count, result = len(state).bit_length() - 1, state.copy()
    axes = [count - 1 - qubit for qubit in [*qubits[: len(controls)], *reversed(qubits[len(controls) :])]]
    view = np.moveaxis(result.reshape([2] * count), axes, range(len(axes)))[tuple(controls)]
    view[...] = (matrix @ view.reshape(len(matrix), -1)).reshape(view.shape)
    return result


def _on_bits(vector: Array, matrix: Array, lowest: int) -> Array:
    """Apply a matrix to adjacent bits from `lowest` up. On the lowest few bits, widen it to use a single product."""
    if len(matrix) << lowest <= 2**_BLOCK_BITS:
        widened = (matrix[:, None, :, None] * np.eye(2**lowest)[:, None]).reshape(len(matrix) << lowest, -1)
        return (vector.reshape(-1, len(widened)) @ widened.T).ravel()
    return (matrix @ vector.reshape(-1, len(matrix), 2**lowest)).ravel()


def _walsh(vector: Array) -> Array:
    count = len(vector).bit_length() - 1
    for lowest in range(0, count, _BLOCK_BITS):
        vector = _on_bits(vector, _hadamard(min(_BLOCK_BITS, count - lowest)), lowest)
    return vector


@functools.cache
def _hadamard(bits: int) -> Array:
    return scipy.linalg.hadamard(2**bits, float)
