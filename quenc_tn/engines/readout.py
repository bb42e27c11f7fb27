"""From the outcomes of qubits to the clbits of a program that measures only at its end, and their readout errors."""

from collections.abc import Sequence

import numpy as np

from quenc_tn.circuits.program import Measure, Program, ReadoutError
from quenc_tn.support.bits import pack_bits, unpack_bits
from quenc_tn.support.types import Array

_PART_BYTES, _NOISY_PART_BYTES = 2**15, 2**19


def sources_of(program: Program) -> dict[int, int]:
    """The qubit that each clbit ends with."""
    return {step.clbit: step.qubit for step in program.steps if isinstance(step, Measure)}


def as_clbits(program: Program, bits: Array, qubits: Sequence[int]) -> Array:
    """From the outcomes of some qubits by shot, each shot's clbits in the bytes of a `BitArray`."""
    sources, clbits = sources_of(program), np.zeros((len(bits), program.num_clbits), np.uint8)
    clbits[:, list(sources)] = bits[:, np.searchsorted(qubits, list(sources.values()))]
    return pack_bits(clbits)


def packed_as_clbits(program: Program, packed: Array) -> Array:
    """The same, from the outcomes of all qubits in such bytes."""
    parts = np.array_split(packed, 1 + packed.size // _PART_BYTES)
    return np.concatenate([as_clbits(program, unpack_bits(part), range(program.num_qubits)) for part in parts])


def with_readout_errors(packed: Array, readout_errors: list[ReadoutError], rng: np.random.Generator) -> Array:
    """`packed` has each shot's clbits, in the bytes of a `BitArray`."""
    parts = []
    for part in np.array_split(packed, 1 + packed.size // _NOISY_PART_BYTES):
        bits = np.ascontiguousarray(unpack_bits(part).T)
        for clbit, of_zero, of_one in readout_errors:
            bits[clbit] ^= rng.random(len(part)) < np.where(bits[clbit], of_one, of_zero)
        parts.append(pack_bits(bits.T))
    return np.concatenate(parts)
