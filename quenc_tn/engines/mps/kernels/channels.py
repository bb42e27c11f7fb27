"""The chances of a channel's outcomes on a canonical chain, and the state after one of them."""

from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.program import Gates
from quenc_tn.engines.mps.kernels.canonical_form import Chain, as_rows, is_compiled, move_center
from quenc_tn.engines.mps.kernels.exact_build import places_of
from quenc_tn.engines.mps.kernels.gate_mpo import gate_matrix, gate_pieces, sorted_by_place
from quenc_tn.engines.mps.kernels.gate_updates import apply_operator, apply_single
from quenc_tn.engines.mps.kernels.linalg import conjugated, matmul, transposed
from quenc_tn.support.jit import kernel, leaf, subkernel
from quenc_tn.support.types import Array

BY_STATE = -1.0


class Outcomes(NamedTuple):
    """Kraus operators as a table of gates. One that changes nothing has no operand.

    `effects` has each K^dagger K, laid out as the entries. `chances` has each outcome's chance, where its operator is
    unitary, and otherwise `BY_STATE`. A channel is a range of outcomes, with those `BY_STATE` last.
    """

    operators: Gates
    effects: Array
    chances: Array


@kernel(is_compiled)
def outcome_chances(chain: Chain, outcomes: Outcomes, first: int, last: int) -> Array:
    chances, table = outcomes.chances[first:last].copy(), outcomes.operators
    if chances[-1] != BY_STATE:
        return chances
    places = places_of(table.qubits[table.starts[last - 1] : table.starts[last]], chain.position)
    density = _density(chain, places, sorted_by_place(places))
    for outcome in range(first, last):
        if chances[outcome - first] != BY_STATE:
            continue
        chance = _traced_product(outcomes.effects[table.offsets[outcome] : table.offsets[outcome + 1]], density)
        chances[outcome - first] = chance if chance > 8 * chain.status[0].epsilon else 0
    return chances


@kernel(is_compiled)
def apply_outcome(chain: Chain, outcomes: Outcomes, outcome: int, chance: float) -> None:
    """It follows `outcome_chances`, which has left the centre where an operator that is not unitary needs it."""
    table = outcomes.operators
    first, last = table.starts[outcome], table.starts[outcome + 1]
    places = places_of(table.qubits[first:last], chain.position)
    matrix = gate_matrix(table.entries[table.offsets[outcome] : table.offsets[outcome + 1]])
    if len(places) == 1:
        scaled = matrix.copy()
        if outcomes.chances[outcome] == BY_STATE:
            for entry in range(4):
                scaled[entry >> 1, entry & 1] *= 1 / np.sqrt(chance)
        apply_single(chain, places[0], scaled)
    elif len(places) > 1:
        order = sorted_by_place(places)
        apply_operator(chain, places, order, gate_pieces(matrix, table.roles[first:last], order))


@subkernel
def _density(chain: Chain, places: Array, order: Array) -> Array:
    """The transpose of the density matrix of some places, with the first as the lowest bit.

    The environment has the legs (bra's values, bra's bond) and (ket's values, ket's bond), the leftmost place highest.
    """
    low, high = places[order[0]], places[order[-1]]
    move_center(chain, min(max(chain.status[0].center, low), high))
    rows = as_rows(chain.sites[low])
    environment, values, slot = matmul(transposed(conjugated(rows)), rows), 2, 1
    for place in range(low + 1, high + 1):
        rows = as_rows(chain.sites[place])
        for _ in range(2):
            opened = matmul(environment.reshape(-1, len(rows)), rows)
            environment = transposed(conjugated(opened.reshape(len(environment), -1)))
        if place == places[order[slot]]:
            values, slot = 2 * values, slot + 1
        else:
            environment = _traced(environment, values, 2)
    return _in_order(_traced(environment, values, len(environment) // values), order)


def _numpy_traced(matrix: Array, before: int, size: int) -> Array:
    blocks = matrix.reshape(before, size, -1, before, size, len(matrix) // (before * size))
    return np.trace(blocks, axis1=1, axis2=4).reshape(len(matrix) // size, -1)


@leaf(_numpy_traced)
def _traced(matrix: Array, before: int, size: int) -> Array:
    """Without the middle one of the legs (before, size, after) of each side."""
    after = len(matrix) // (before * size)
    result = np.zeros((before * after, before * after), matrix.dtype)
    for row in range(len(result)):
        for column in range(len(result)):
            i, j = row + row // after * (size - 1) * after, column + column // after * (size - 1) * after
            for value in range(size):
                result[row, column] += matrix[i + value * after, j + value * after]
    return result


@subkernel
def _in_order(matrix: Array, order: Array) -> Array:
    """From the leftmost place as the highest bit, to the first operand as the lowest."""
    index, result = np.zeros(len(matrix), np.int64), np.empty(matrix.shape, np.complex128)
    for value in range(len(matrix)):
        for slot in range(len(order)):
            index[value] = 2 * index[value] + (value >> order[slot] & 1)
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            result[row, column] = matrix[index[row], index[column]]
    return result


@leaf(lambda effect, density: float(effect.dot(density.ravel()).real))
def _traced_product(effect: Array, density: Array) -> float:
    total = 0.0
    for row in range(len(density)):
        for column in range(len(density)):
            total += (effect[row * len(density) + column] * density[row, column]).real
    return total
