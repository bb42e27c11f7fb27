"""The overlap of a circuit of two-qubit blocks on a chain with an MPS, and each block's environment in it.

A block's rows and columns have its left qubit as the high bit. Along each qubit, blocks alternate between its two
bonds, as they do in a brickwork and in staircases. So the network can be contracted sideways, a qubit at a time:

      target --[ ]-- bond        The boundary has a leg for each stretch of one qubit's wire, in the order of time,
                |                and last the target's bond. Read sideways, a block takes two adjacent legs of one
         [block]                 qubit to two of the next. Its cost grows fourfold with each block on a bond, so a
                |                narrow circuit runs forwards instead, on its state vector. Either way, the overlap
                [block]          is a row of matrices that are applied to one vector.
"""

import cmath
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quenc_tn.contraction.stopping import check_stop
from quenc_tn.engines.mps.quantities import LOG_ZERO, dense_vector
from quenc_tn.support.types import Array

_STEP_SECONDS, _ELEMENT_SECONDS = 2.5e-5, 6e-9
_MOST_DENSE_QUBITS, _LEAST_TRAILING = 24, 8
_RESCALING_STEPS = 64


class _Step(NamedTuple):
    """A matrix on the middle leg of (before, middle, after): a block's, or with `block` None a fixed one."""

    before: int
    block: int | None
    matrix: Array | None = None
    inputs: tuple[int, int] = (2, 2)
    """The sizes of a block's input legs. It is 1 for a qubit that is still zero."""


class Overlap:
    """`seconds` and `nbytes` are predicted for one call. `bonds` has each block's left qubit, in the order of time."""

    def __init__(self, bonds: Sequence[int], target: Sequence[Array]) -> None:
        self._bonds, self._target = list(bonds), target
        self._steps, elements = _sideways(self._bonds, target)
        dense = len(bonds) * 2.0 ** min(len(target), 2 * _MOST_DENSE_QUBITS)
        self._is_dense = len(target) <= _MOST_DENSE_QUBITS and dense < elements
        if self._is_dense:
            self._steps, elements = [_Step(2**bond, block) for block, bond in enumerate(bonds)], dense
        self.nbytes = 1.5 * elements * target[0].itemsize
        self.seconds = _STEP_SECONDS * len(self._steps) + _ELEMENT_SECONDS * elements * target[0].itemsize / 8

    def __call__(self, blocks: Array) -> tuple[float, Array]:
        """The logarithm of the fidelity, and its half slopes: it changes by 2 Re sum(environments * change)."""
        tape, environments, dual = list[tuple[Array, Array]](), np.zeros_like(blocks), self._ends[1]
        if (logarithm := self._forwards(blocks, tape).real) == -math.inf:
            return logarithm, environments
        for number, step in reversed(list(enumerate(self._steps))):
            matrix, vector = tape.pop()
            dual = dual.reshape(step.before, len(matrix), -1)
            if step.block is not None:
                slope = _outer(dual, vector)
                self._put(environments[step.block], slope / (slope * matrix).sum(), step)
            dual = _applied(matrix.T, dual)
            if number % _RESCALING_STEPS == 0:
                dual /= np.linalg.norm(dual)
        return 2 * logarithm, environments

    def logarithm(self, blocks: Array) -> complex:
        """Of the overlap itself, with its phase. It keeps no tape."""
        return self._forwards(blocks, None)

    def _forwards(self, blocks: Array, tape: list[tuple[Array, Array]] | None) -> complex:
        (vector, last), logarithm = self._ends, 0.0
        for number, step in enumerate(self._steps):
            matrix = step.matrix if step.block is None else self._as_matrix(blocks[step.block], step)
            assert matrix is not None
            vector = vector.reshape(step.before, matrix.shape[1], -1)
            if tape is not None:
                tape.append((matrix, vector))
            vector = _applied(matrix, vector)
            if number % _RESCALING_STEPS == 0:
                check_stop()
                vector /= (scale := np.linalg.norm(vector) or 1.0)
                logarithm += math.log(scale)
        overlap = vector.ravel() @ last
        return logarithm + cmath.log(overlap) if overlap else LOG_ZERO

    @functools.cached_property
    def _ends(self) -> tuple[Array, Array]:
        count, dtype = len(self._target), self._target[0].dtype
        if self._is_dense:
            return np.eye(1, 2**count, dtype=dtype), dense_vector(self._target, np.arange(count)[::-1]).conj()
        wire = np.eye(2, dtype=dtype).ravel()  # it joins two blocks in a row, on the first qubit or the last
        return _tensor_power(wire, self._bonds.count(0) - 1), _tensor_power(wire, self._bonds.count(count - 2) - 1)

    def _as_matrix(self, block: Array, step: _Step) -> Array:
        if self._is_dense:
            return block
        left, right = step.inputs
        return block.reshape(2, 2, 2, 2)[..., :left, :right].transpose(3, 1, 2, 0).reshape(2 * right, 2 * left)

    def _put(self, environment: Array, slope: Array, step: _Step) -> None:
        if self._is_dense:
            environment[:] = slope
        else:
            left, right = step.inputs
            upright = slope.reshape(right, 2, left, 2).transpose(3, 1, 2, 0)
            environment.reshape(2, 2, 2, 2)[..., :left, :right] = upright


def _sideways(bonds: list[int], target: Sequence[Array]) -> tuple[list[_Step], float]:
    """The steps, and the sum of the boundary's sizes."""
    on_wire: list[list[int]] = [[] for _ in target]
    for block, bond in enumerate(bonds):
        on_wire[bond].append(block)
        on_wire[bond + 1].append(block)
    steps, size, elements = [], 4 ** (len(on_wire[0]) - 1), 0.0
    for qubit, site in enumerate(target):
        ends_on_the_left = bonds[on_wire[qubit][-1]] < qubit
        matrix = site.T.reshape(site.shape[2], -1) if ends_on_the_left else site.reshape(len(site), -1).T
        steps.append(_Step(size // matrix.shape[1], None, matrix.conj()))
        size, before = size // matrix.shape[1] * len(matrix), 1
        elements += min(size, 10**100)
        for block in (each for each in on_wire[qubit] if bonds[each] == qubit):
            left, right = (1 if on_wire[each][0] == block else 2 for each in (qubit, qubit + 1))
            steps.append(_Step(before, block, inputs=(left, right)))
            size, before = size // left * right, before * 2 * right
            elements += min(size, 10**100)
    return steps, elements


def _tensor_power(vector: Array, count: int) -> Array:
    power = np.ones(1, vector.dtype)
    for _ in range(count):
        power = np.kron(power, vector)
    return power


def _applied(matrix: Array, vector: Array) -> Array:
    before, _, after = vector.shape
    if after >= _LEAST_TRAILING or before < _LEAST_TRAILING:
        return matrix @ vector
    wide = matrix[:, None, :, None] * np.eye(after, dtype=matrix.dtype)[:, None]
    return vector.reshape(before, -1) @ wide.reshape(len(matrix) * after, -1).T


def _outer(dual: Array, vector: Array) -> Array:
    before, middle, after = vector.shape
    if after >= _LEAST_TRAILING or before < _LEAST_TRAILING:
        return (dual @ vector.mT).sum(axis=0)
    wide = dual.reshape(before, -1).T @ vector.reshape(before, -1)
    return np.trace(wide.reshape(-1, after, middle, after), axis1=1, axis2=3)
