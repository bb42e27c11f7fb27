"""Kernels that choose the blocks of a sweep, and cut a block's problem out of the whole."""

import heapq
from typing import NamedTuple

import numpy as np

from quenc_tn.quenc.training_kernel import IsingTerms
from quenc_tn.support.jit import kernel, once_built, subkernel
from quenc_tn.support.types import Array

NOBODY = -1


class SparseCouplings(NamedTuple):
    """The fields, and each variable's couplings as compressed rows. An edge is in both rows, with its whole weight."""

    fields: Array
    starts: Array
    neighbours: Array
    weights: Array


class GrowthRule(NamedTuple):
    """What a block grows by: the neighbour with the least hold.

    `flip_costs` has what flipping each variable alone would cost. A coupling to the block counts as it would once the block
    had flipped, or with a pull of 2 as if it favoured the flip. Each use in this sweep adds `reuse_cost`, and a variable with
    more than `hub_degree` neighbours is used once.
    """

    flip_costs: Array
    biases: Array
    reuse_cost: float
    hub_degree: int


@kernel(once_built("training"))
def tiles(graph: SparseCouplings, seeds: Array, size: int) -> Array:
    """Every variable once, a block a row. A block grows breadth first, from a variable beside the earlier blocks."""
    count = len(graph.fields)
    blocks = np.full(((count + size - 1) // size, size), NOBODY)
    order, is_taken, cursors = blocks.reshape(-1), np.zeros(count, np.bool_), graph.starts.copy()
    taken, grown, beside, seed = 0, 0, 0, 0
    while taken < count:
        if taken % size == 0 or grown == taken:
            while beside < taken and _free_neighbour(graph, order[beside], is_taken, cursors) == NOBODY:
                beside += 1
            while is_taken[seeds[seed]]:
                seed += 1
            grown = taken
            variable = _free_neighbour(graph, order[beside], is_taken, cursors) if beside < taken else seeds[seed]
        else:
            variable = _free_neighbour(graph, order[grown], is_taken, cursors)
        if variable == NOBODY:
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
    return NOBODY


@kernel(once_built("training"))
def grow_blocks(graph: SparseCouplings, spins: Array, rule: GrowthRule, seeds: Array, size: int) -> Array:
    """A block for each pull. It starts at the next seed, and takes another only if it has no neighbour left."""
    blocks, owners = np.full((len(rule.biases), size), NOBODY), np.full(len(spins), NOBODY)
    reached, flip_costs, uses, seed = np.full(len(spins), NOBODY), np.zeros(len(spins)), np.zeros(len(spins)), 0
    for block in range(len(blocks)):
        frontier, filled, bias = [(0.0, 0)], 0, rule.biases[block]
        frontier.pop()  # it was there for its type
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
    """Each block's round: the one after that of the last block before it that it touches."""
    rounds, last = np.zeros(len(blocks), np.int64), np.zeros(len(graph.fields), np.int64)
    for block in range(len(blocks)):
        for variable in blocks[block]:
            if variable != NOBODY:
                rounds[block] = max(rounds[block], last[variable])
                for edge in range(graph.starts[variable], graph.starts[variable + 1]):
                    rounds[block] = max(rounds[block], last[graph.neighbours[edge]])
        for variable in blocks[block]:
            if variable != NOBODY:
                last[variable] = rounds[block] + 1
    return rounds


@kernel(once_built("training"))
def block_terms(graph: SparseCouplings, variables: Array, spins: Array, places: Array) -> IsingTerms:
    """The other variables' spins become fields. `places` is scratch, and is all `NOBODY` before and after."""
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
            if places[other] == NOBODY:
                fields[place] += graph.weights[edge] * spins[other]
            elif places[other] > place:
                firsts[count], seconds[count], weights[count] = place, places[other], graph.weights[edge]
                count += 1
    for variable in variables:
        places[variable] = NOBODY
    return IsingTerms(fields, firsts[:count].copy(), seconds[:count].copy(), weights[:count].copy())
