"""Kernels that choose the blocks of variables for a sweep, and extract each block's subproblem."""

import heapq
from typing import NamedTuple

import numpy as np

from quenc_tn.quenc.training_kernel import IsingTerms
from quenc_tn.support.jit import kernel, once_built, subkernel
from quenc_tn.support.types import Array

UNASSIGNED = -1
"""Marks an entry that has no variable or no block."""


class SparseCouplings(NamedTuple):
    """An Ising problem's fields, and its couplings in CSR form. An edge is in both its rows, with its whole weight."""

    fields: Array
    starts: Array
    neighbours: Array
    weights: Array


class GrowthRule(NamedTuple):
    """How a block grows: it adds the neighbour that is cheapest to flip along with it.

    `flip_costs` has the cost of flipping each variable alone. At a bias of 0, a coupling to the block counts as it
    would once the block had flipped; at 2, as if it favoured the flip. `biases` has one for each block. Each use of a
    variable in this sweep adds `reuse_cost`, and a block does not grow into a used variable with more than `hub_degree`
    neighbours.
    """

    flip_costs: Array
    biases: Array
    reuse_cost: float
    hub_degree: int


@kernel(once_built("training"))
def partition_blocks(graph: SparseCouplings, seeds: Array, size: int) -> Array:
    """Partition the variables into blocks, one a row. Each grows breadth first from a neighbour of earlier blocks."""
    count = len(graph.fields)
    blocks = np.full(((count + size - 1) // size, size), UNASSIGNED)
    order, is_taken, cursors = blocks.reshape(-1), np.zeros(count, np.bool_), graph.starts.copy()
    taken, grown, beside, seed = 0, 0, 0, 0
    while taken < count:
        if taken % size == 0 or grown == taken:
            while beside < taken and _free_neighbour(graph, order[beside], is_taken, cursors) == UNASSIGNED:
                beside += 1
            while is_taken[seeds[seed]]:
                seed += 1
            grown = taken
            variable = _free_neighbour(graph, order[beside], is_taken, cursors) if beside < taken else seeds[seed]
        else:
            variable = _free_neighbour(graph, order[grown], is_taken, cursors)
        if variable == UNASSIGNED:
            grown += 1
        else:
            order[taken], is_taken[variable] = variable, True
            taken += 1
    return blocks


@subkernel
def _free_neighbour(graph: SparseCouplings, variable: int, is_taken: Array, cursors: Array) -> int:
    while cursors[variable] < graph.starts[variable + 1]:
        if not is_taken[graph.neighbours[cursors[variable]]]:
            return graph.neighbours[cursors[variable]]
        cursors[variable] += 1
    return UNASSIGNED


@kernel(once_built("training"))
def grow_blocks(graph: SparseCouplings, spins: Array, rule: GrowthRule, seeds: Array, size: int) -> Array:
    """Grow a block for each of `rule.biases` from the next seed, taking another if it runs out of neighbours."""
    blocks, owners = np.full((len(rule.biases), size), UNASSIGNED), np.full(len(spins), UNASSIGNED)
    reached, flip_costs, uses, seed = np.full(len(spins), UNASSIGNED), np.zeros(len(spins)), np.zeros(len(spins)), 0
    for block in range(len(blocks)):
        frontier, filled, bias = [(0.0, 0)], 0, rule.biases[block]
        frontier.pop()  # the entry only told numba the list's type
        while filled < size:
            if frontier:
                variable = heapq.heappop(frontier)[1]
            else:
                variable, seed = seeds[seed % len(seeds)], seed + 1
            if owners[variable] == block:
                continue
            blocks[block, filled], owners[variable] = variable, block
            uses[variable] += 1
            filled += 1
            for edge in range(graph.starts[variable], graph.starts[variable + 1]):
                other, weight = graph.neighbours[edge], graph.weights[edge]
                is_hub = graph.starts[other + 1] - graph.starts[other] > rule.hub_degree
                if owners[other] == block or (is_hub and uses[other]):
                    continue
                if reached[other] != block:
                    reached[other], flip_costs[other] = block, rule.flip_costs[other] + rule.reuse_cost * uses[other]
                flip_costs[other] += (2 - bias) * weight * spins[other] * spins[variable] - bias * abs(weight)
                heapq.heappush(frontier, (flip_costs[other], other))
    return blocks


@kernel(once_built("training"))
def rounds_of(graph: SparseCouplings, blocks: Array) -> Array:
    """Assign each block to the round after the last earlier block that it overlaps or is coupled to."""
    rounds, last = np.zeros(len(blocks), np.int64), np.zeros(len(graph.fields), np.int64)
    for block in range(len(blocks)):
        for variable in blocks[block]:
            if variable != UNASSIGNED:
                rounds[block] = max(rounds[block], last[variable])
                for edge in range(graph.starts[variable], graph.starts[variable + 1]):
                    rounds[block] = max(rounds[block], last[graph.neighbours[edge]])
        for variable in blocks[block]:
            if variable != UNASSIGNED:
                last[variable] = rounds[block] + 1
    return rounds


@kernel(once_built("training"))
def block_terms(graph: SparseCouplings, variables: Array, spins: Array, places: Array) -> IsingTerms:
    """A block's subproblem, with the other spins as fields. `places` is scratch: all `UNASSIGNED` before and after."""
    most = 0
    for place in range(len(variables)):
        places[variables[place]] = place
        most += graph.starts[variables[place] + 1] - graph.starts[variables[place]]
    fields, weights, count = np.empty(len(variables)), np.empty(most // 2), 0
    firsts, seconds = np.empty(most // 2, np.int64), np.empty(most // 2, np.int64)
    for place in range(len(variables)):
        fields[place] = graph.fields[variables[place]]
        for edge in range(graph.starts[variables[place]], graph.starts[variables[place] + 1]):
            other = graph.neighbours[edge]
            if places[other] == UNASSIGNED:
                fields[place] += graph.weights[edge] * spins[other]
            elif places[other] > place:
                firsts[count], seconds[count], weights[count] = place, places[other], graph.weights[edge]
                count += 1
    for variable in variables:
        places[variable] = UNASSIGNED
    return IsingTerms(fields, firsts[:count].copy(), seconds[:count].copy(), weights[:count].copy())
