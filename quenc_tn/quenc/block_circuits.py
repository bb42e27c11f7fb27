"""Keeps and saves the trained circuits of a problem that was solved in blocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quenc_tn.problems.quadratic import Ising
from quenc_tn.quenc.block_selection import UNASSIGNED, SparseCouplings
from quenc_tn.quenc.encoding import qubits_for
from quenc_tn.support.types import Array


class Block(NamedTuple):
    """A block's free variables by index, and the trained angles that decode to them, by row of rotations and qubit."""

    variables: Array
    angles: Array


def graph_of(ising: Ising) -> SparseCouplings:
    return SparseCouplings(ising.h, ising.J.indptr.astype(np.int64), ising.J.indices.astype(np.int64), 2 * ising.J.data)


def still_needed(blocks: Sequence[Block], count: int) -> list[Block]:
    """Drop the blocks whose variables were all overwritten by later blocks."""
    owners = np.full(count, UNASSIGNED)
    for number, block in enumerate(blocks):
        owners[block.variables] = number
    return [blocks[number] for number in np.unique(owners).tolist() if number != UNASSIGNED]


def packed(blocks: Sequence[Block]) -> dict[str, Array]:
    return {
        "block_sizes": np.array([(len(each.variables), each.angles.size) for each in blocks], np.int64).reshape(-1, 2),
        "block_variables": np.concatenate([np.zeros(0, np.int64), *[each.variables for each in blocks]]),
        "block_angles": np.concatenate([np.zeros(0), *[each.angles.ravel() for each in blocks]]),
    }


def unpacked(arrays: dict[str, Array], count: int) -> list[Block]:
    sizes, variables, angles = (arrays[f"block_{name}"] for name in ("sizes", "variables", "angles"))
    if (
        sizes.sum(axis=0).tolist() != [len(variables), len(angles)]
        or not ((variables >= 0) & (variables < count)).all()
    ):
        raise ValueError("its blocks do not fit together")
    ends = np.cumsum(sizes, axis=0).T
    pairs = zip(np.split(variables, ends[0])[:-1], np.split(angles, ends[1])[:-1], strict=True)
    return [Block(own, flat.reshape(-1, qubits_for(len(own)))) for own, flat in pairs]
