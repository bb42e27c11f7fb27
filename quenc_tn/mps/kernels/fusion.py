"""Merging gates on the same qubits, and finding out whether what remains is real."""

from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.program import TARGET, Gates
from quenc_tn.mps.kernels.linalg import squared
from quenc_tn.mps.kernels.operators import ROUNDING
from quenc_tn.support.jit import kernel, leaf, once_built
from quenc_tn.support.types import Array


class Fused(NamedTuple):
    gates: Gates
    phase: complex
    is_real: bool


def fuse(gates: Gates, num_qubits: int) -> Fused:
    """Global phases come out of the gates, so that Y and the like count as real."""
    fused, phase = _fuse(gates, num_qubits)
    extracted, is_real = _make_real(fused)
    return Fused(fused, phase * extracted, is_real)


def _numpy_multiply_into(block: Array, size: int, matrix: Array, low: int, high: int) -> None:
    if high:
        rows, order = block[:16].reshape(4, 4), [0, low, high, 3]
        rows[order] = matrix.reshape(4, 4) @ rows[order]
    else:
        halves = block[: size * size].reshape(-1, 2, low * size)
        halves[:] = matrix.reshape(2, 2) @ halves


@leaf(_numpy_multiply_into)
def multiply_into(block: Array, size: int, matrix: Array, low: int, high: int) -> None:
    """Left-multiply `block` by a gate whose targets are the bits with the values `low` and `high` (or 0)."""
    for column in range(size):
        if high:
            a, b = block[column], block[low * size + column]
            c, d = block[high * size + column], block[3 * size + column]
            for out, row in enumerate((0, low, high, 3)):
                weights = matrix[4 * out : 4 * out + 4]
                block[row * size + column] = weights[0] * a + weights[1] * b + weights[2] * c + weights[3] * d
            continue
        for row in range(size):
            if not row & low:
                a, b = block[row * size + column], block[(row + low) * size + column]
                block[row * size + column] = matrix[0] * a + matrix[1] * b
                block[(row + low) * size + column] = matrix[2] * a + matrix[3] * b


@kernel(once_built("gates"))
def _fuse(gates: Gates, num_qubits: int) -> tuple[Gates, complex]:
    starts, offsets = np.zeros(len(gates.starts), np.int64), np.zeros(len(gates.starts), np.int64)
    qubits = np.empty(len(gates.qubits), np.int64)
    roles = np.empty(len(qubits), np.int64)
    entries = np.empty(len(gates.entries), np.complex128)
    open_block = np.zeros(num_qubits, np.int64)  # one more than the last gate on a qubit, if that can take more
    count, phase = 0, 1 + 0j
    for gate in range(len(gates.starts) - 1):
        first, width = gates.starts[gate], gates.starts[gate + 1] - gates.starts[gate]
        matrix = gates.entries[gates.offsets[gate] : gates.offsets[gate + 1]]
        if width == 0:
            phase *= matrix[0]
            continue
        is_small = width <= 2 and gates.roles[first] == TARGET
        block = open_block[gates.qubits[first]] - 1
        if is_small and block >= 0 and open_block[gates.qubits[first + width - 1]] == block + 1:
            low = 1 if qubits[starts[block]] == gates.qubits[first] else 2
            size = 2 * (starts[block + 1] - starts[block])
            multiply_into(entries[offsets[block] :], size, matrix, low, 3 - low if width == 2 else 0)
            continue
        for operand in range(width):
            qubits[starts[count] + operand] = gates.qubits[first + operand]
            roles[starts[count] + operand] = gates.roles[first + operand]
            open_block[gates.qubits[first + operand]] = count + 1 if is_small else 0
        for entry in range(len(matrix)):
            entries[offsets[count] + entry] = matrix[entry]
        starts[count + 1], offsets[count + 1] = starts[count] + width, offsets[count] + len(matrix)
        count += 1
    used = starts[count]
    fused = Gates(starts[: count + 1], qubits[:used], roles[:used], offsets[: count + 1], entries[: offsets[count]])
    return fused, phase


@kernel(once_built("gates"))
def _make_real(gates: Gates) -> tuple[complex, bool]:
    phase = 1 + 0j
    for gate in range(len(gates.starts) - 1):
        matrix = gates.entries[gates.offsets[gate] : gates.offsets[gate + 1]]
        largest = 0j
        for entry in matrix:
            if squared(entry) > squared(largest):
                largest = entry
        if largest.imag != 0 and gates.roles[gates.starts[gate]] == TARGET:
            turn = largest * (1 / abs(largest))
            phase *= turn
            for index in range(len(matrix)):
                matrix[index] *= turn.conjugate()
        for entry in matrix:
            if abs(entry.imag) > ROUNDING / 10:
                return phase, False
    return phase, True


@kernel(once_built("gates"))
def stages_of(gates: Gates, is_marked: Array, num_qubits: int) -> Array:
    """Each gate's first possible stage, if a stage has unmarked gates and then marked ones."""
    stages, levels = np.zeros(len(is_marked), np.int64), np.zeros(num_qubits, np.int64)
    for gate in range(len(stages)):
        qubits, level = gates.qubits[gates.starts[gate] : gates.starts[gate + 1]], 0
        for qubit in qubits:
            level = max(level, levels[qubit])
        level += (level + is_marked[gate]) & 1
        for qubit in qubits:
            levels[qubit] = level
        stages[gate] = level // 2
    return stages
