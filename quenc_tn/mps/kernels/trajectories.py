"""A batch of shots run to the end of a dynamic or noisy circuit in one call. They stay together until they differ."""

from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.program import Gates
from quenc_tn.mps.kernels.chain import Chain, copy_chain, is_compiled, move_center
from quenc_tn.mps.kernels.channels import Outcomes, apply_outcome, outcome_chances
from quenc_tn.mps.kernels.measuring import chance_of_one, collapse, reset_if_unentangled
from quenc_tn.mps.kernels.sampling import draw
from quenc_tn.mps.kernels.sweeps import advance
from quenc_tn.support.jit import inlined, kernel, leaf, subkernel
from quenc_tn.support.types import Array

APPLY, MEASURE, RESET, JUMP, CHANNEL, MISREAD = range(6)
NO_CLBIT = -1


class Script(NamedTuple):
    """An event is a row of a kind and two numbers.

    APPLY has a range of `order`; MEASURE a qubit and a clbit; RESET a qubit; and JUMP the event to go to, and where in
    `conditions` the one that stops it lies. That is a count of clbits, the clbits, and then a truth table. CHANNEL has
    a range of `outcomes`, and MISREAD a clbit and the row of `misreadings` with the chances that a 0 and a 1 flip.
    `finals` has the rows of a qubit and a clbit that are measured at the end.
    """

    events: Array
    gates: Gates
    following: Array
    order: Array
    conditions: Array
    finals: Array
    outcomes: Outcomes
    misreadings: Array


@kernel(is_compiled)
def run_shots(
    start: Chain, script: Script, memory: Array, chances: Array, bits: Array, totals: Array, keeps_states: bool
) -> list[tuple[Chain, int]]:
    """`chances` has a row for each event and then for each place, and a column a shot. `bits` gets a row a shot.

    `totals` gains the shots' fidelities and discarded weights, and takes their largest bond. The result has each final
    state with its number of shots, if they are kept; or just the one that the budget stopped, with none. The smaller
    part of a split goes first, so few wait.
    """
    waiting, leaves = [(copy_chain(start), np.arange(len(bits)), memory.copy(), 0)], [(start, 0)]
    leaves.pop()  # it was there for its type
    while waiting:
        chain, shots, memory, event = waiting.pop()
        ledger = chain.ledger[0]
        while event < len(script.events) and not ledger.refused_bytes:
            kind, first, second = script.events[event, 0], script.events[event, 1], script.events[event, 2]
            if kind == APPLY:
                while first < second and not ledger.refused_bytes:
                    first = advance(chain, script.gates, script.following, script.order, first, second, np.inf)
            elif kind == JUMP:
                if not _holds(script.conditions, second, memory):
                    event = first - 1
            elif kind != RESET or not reset_if_unentangled(chain, first):
                weights = _weights(chain, script, memory, event)
                shots, others, outcome = _parted(shots, chances[event], weights)
                if len(others):
                    waiting.append((copy_chain(chain), others, memory.copy(), event))
                    continue
                _keep(chain, script, memory, event, outcome, weights[outcome])
            event += 1
        if ledger.refused_bytes:
            return [(chain, 0)]
        _read_out(chain, script, shots, memory, chances, bits)
        totals[0] += len(shots) * np.exp(ledger.log_fidelity)
        totals[1] += len(shots) * ledger.discarded
        totals[2] = max(totals[2], ledger.largest_bond)
        if keeps_states:
            leaves.append((chain, len(shots)))
    return leaves


@subkernel
def _holds(conditions: Array, start: int, memory: Array) -> bool:
    count, row = conditions[start], 0
    for bit in range(count):
        if memory[conditions[start + 1 + bit]]:
            row += 1 << bit
    return conditions[start + 1 + count + row] != 0


@inlined
def _weights(chain: Chain, script: Script, memory: Array, event: int) -> Array:
    kind, first, second = script.events[event, 0], script.events[event, 1], script.events[event, 2]
    if kind == CHANNEL:
        return outcome_chances(chain, script.outcomes, first, second)
    weights = np.empty(2)
    weights[1] = script.misreadings[second, memory[first]] if kind == MISREAD else chance_of_one(chain, first)
    weights[0] = 1 - weights[1]
    return weights


def _numpy_picks(shots: Array, chances: Array, weights: Array) -> Array:
    totals = np.cumsum(weights)
    return np.searchsorted(totals[:-1], chances[shots] * totals[-1], "right")


@leaf(_numpy_picks)
def _picks(shots: Array, chances: Array, weights: Array) -> Array:
    picks, total = np.zeros(len(shots), np.int64), 0.0
    for weight in weights:
        total += weight
    for index in range(len(shots)):
        reached = 0.0
        for outcome in range(len(weights) - 1):
            reached += weights[outcome]
            if chances[shots[index]] * total < reached:
                break
            picks[index] = outcome + 1
    return picks


@subkernel
def _parted(shots: Array, chances: Array, weights: Array) -> tuple[Array, Array, int]:
    """The first shot's outcome parts them in two: the smaller part that is not empty, the other, and that outcome."""
    picks = _picks(shots, chances, weights)
    ordered, alike, unlike = np.empty_like(shots), 0, 0
    for index in range(len(shots)):
        if picks[index] == picks[0]:
            ordered[alike] = shots[index]
            alike += 1
        else:
            unlike += 1
            ordered[len(shots) - unlike] = shots[index]
    if 0 < unlike < alike:
        return ordered[alike:], ordered[:alike], picks[0]
    return ordered[:alike], ordered[alike:], picks[0]


@inlined
def _keep(chain: Chain, script: Script, memory: Array, event: int, outcome: int, chance: float) -> None:
    kind, first, second = script.events[event, 0], script.events[event, 1], script.events[event, 2]
    if kind == CHANNEL:
        apply_outcome(chain, script.outcomes, first + outcome, chance)
    elif kind == MISREAD:
        memory[first] ^= outcome
    else:
        collapse(chain, first, outcome)
        if kind == RESET:
            reset_if_unentangled(chain, first)
        elif second != NO_CLBIT:
            memory[second] = outcome


@inlined
def _read_out(chain: Chain, script: Script, shots: Array, memory: Array, chances: Array, bits: Array) -> None:
    for shot in shots:
        for clbit in range(bits.shape[1]):
            bits[shot, clbit] = memory[clbit]
    if len(script.finals):
        own = np.empty((len(chain.position), len(shots)))
        for place in range(len(own)):
            for index in range(len(shots)):
                own[place, index] = chances[len(script.events) + place, shots[index]]
        move_center(chain, 0)
        drawn = draw(chain.sites, own)
        for final in range(len(script.finals)):
            for index in range(len(shots)):
                bits[shots[index], script.finals[final, 1]] = drawn[chain.position[script.finals[final, 0]], index]
