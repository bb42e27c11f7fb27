"""The compiled twin of `merging`, for the MPS. On a shallow circuit, merging in Python would take longer than the run.

It joins the same pairs as `merging.merge_gates`, and a test holds the two together.
"""

from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.program import TARGET, Gates
from quenc_tn.support.jit import kernel, leaf, once_built
from quenc_tn.support.numbers import ROUNDING, squared
from quenc_tn.support.types import Array


class MergedGates(NamedTuple):
    gates: Gates
    phase: complex
    is_real: bool


def merge_table(gates: Gates, num_qubits: int) -> MergedGates:
    """A pair takes in the one-qubit gates after it too. Phases come out, so that Y and the like count as real."""
    merged, phase = merge_runs(gates, num_qubits, True)
    extracted, is_real = _make_real(merged)
    return MergedGates(merged, phase * extracted, is_real)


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
def merge_runs(gates: Gates, num_qubits: int, takes_trailing_singles: bool) -> tuple[Gates, complex]:
    """Multiply each run of gates on one qubit or one pair, and give the global phase apart.

    A one-qubit gate that is written, and then found to lie between two gates of a pair, is left as the identity.
    """
    starts, offsets = np.zeros(len(gates.starts), np.int64), np.zeros(len(gates.starts), np.int64)
    qubits = np.empty(len(gates.qubits), np.int64)
    roles = np.empty(len(qubits), np.int64)
    entries = np.empty(len(gates.entries), np.complex128)
    # For each qubit, one more than its last pair and than the single gate after that, if they can take more
    open_pair, open_single = np.zeros(num_qubits, np.int64), np.zeros(num_qubits, np.int64)
    count, phase = 0, 1 + 0j
    for gate in range(len(gates.starts) - 1):
        first, width = gates.starts[gate], gates.starts[gate + 1] - gates.starts[gate]
        matrix = gates.entries[gates.offsets[gate] : gates.offsets[gate + 1]]
        if width == 0:
            phase *= matrix[0]
            continue
        is_small, qubit = width <= 2 and gates.roles[first] == TARGET, gates.qubits[first]
        block = -1
        if width == 1 and (open_single[qubit] or not takes_trailing_singles):
            block = open_single[qubit] - 1
        elif is_small and open_pair[qubit] == open_pair[gates.qubits[first + width - 1]]:
            block = open_pair[qubit] - 1
        if block >= 0:
            for side in range(2 if width == 2 else 0):
                if open_single[qubits[starts[block] + side]]:
                    single = entries[offsets[open_single[qubits[starts[block] + side]] - 1] :][:4]
                    multiply_into(entries[offsets[block] :], 4, single, 1 + side, 0)
                    single[0], single[1], single[2], single[3] = 1, 0, 0, 1
                    open_single[qubits[starts[block] + side]] = 0
            low = 1 if qubits[starts[block]] == qubit else 2
            size = 2 * (starts[block + 1] - starts[block])
            multiply_into(entries[offsets[block] :], size, matrix, low, 3 - low if width == 2 else 0)
            continue
        for operand in range(width):
            qubit = gates.qubits[first + operand]
            qubits[starts[count] + operand], roles[starts[count] + operand] = qubit, gates.roles[first + operand]
            open_single[qubit] = count + 1 if width == 1 else 0
            if width > 1:
                open_pair[qubit] = count + 1 if is_small else 0
        for entry in range(len(matrix)):
            entries[offsets[count] + entry] = matrix[entry]
        starts[count + 1], offsets[count + 1] = starts[count] + width, offsets[count] + len(matrix)
        count += 1
    used = starts[count]
    merged = Gates(starts[: count + 1], qubits[:used], roles[:used], offsets[: count + 1], entries[: offsets[count]])
    return merged, phase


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
            unit = largest * (1 / abs(largest))
            phase *= unit
            for index in range(len(matrix)):
                matrix[index] *= unit.conjugate()
        for entry in matrix:
            if abs(entry.imag) > ROUNDING / 10:
                return phase, False
    return phase, True
