"""Packs and unpacks shots in the byte layout of Qiskit's `BitArray`."""

import numpy as np
from qiskit.primitives import BitArray

from quenc_tn.support.types import Array


def pack_bits(bits: Array) -> Array:
    """Rows of bits, lowest first, as the bytes of a `BitArray`."""
    return np.packbits(np.ascontiguousarray(bits), axis=-1, bitorder="little")[..., ::-1]


def as_bit_array(packed: list[Array], num_bits: int) -> BitArray:
    return BitArray(np.concatenate(packed), num_bits)


def unpack_bits(packed: Array) -> Array:
    return np.unpackbits(packed[:, ::-1], axis=1, bitorder="little")


def select_bits(packed: Array, num_bits: int, chosen: list[int]) -> Array:
    """The packed bytes of some of the bits."""
    if chosen == list(range(num_bits)):
        return packed
    parts = np.array_split(packed, 1 + packed.size // 2**22)
    return np.concatenate([pack_bits(unpack_bits(part)[:, chosen]) for part in parts])
