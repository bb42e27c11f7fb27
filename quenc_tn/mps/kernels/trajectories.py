"""A batch of shots run to the end of a dynamic circuit in one call. They stay together until their outcomes differ."""

from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.program import Gates
from quenc_tn.mps.kernels.chain import Chain, copy_chain, is_compiled, move_center
from quenc_tn.mps.kernels.measuring import chance_of_one, collapse, reset_if_unentangled
from quenc_tn.mps.kernels.sampling import draw
from quenc_tn.mps.kernels.sweeps import advance
from quenc_tn.support.jit import inlined, kernel, subkernel
from quenc_tn.support.types import Array

APPLY, MEASURE, RESET, JUMP = range(4)
NO_CLBIT = -1


class Script(NamedTuple):
    """An event is a row of a kind and two numbers.

    APPLY has a range of `order`; MEASURE a qubit and a clbit; RESET a qubit; and JUMP the event to go to, and where in
    `conditions` the one that stops it lies. That is a count of clbits, the clbits, and then a truth table.
    `finals` has the rows of a qubit and a clbit that are measured at the end.
    """

    events: Array
    gates: Gates
    following: Array
    order: Array
    conditions: Array
    finals: Array


@kernel(is_compiled)
def run_shots(start: Chain, script: Script, memory: Array, chances: Array, bits: Array, totals: Array) -> Array:
    """`chances` has a row for each event and then for each place, and a column a shot. `bits` gets a row a shot.

    `totals` gains the shots' fidelities and discarded weights, and takes their largest bond. The result is the ledger
    of the last branch, which says if the budget stopped it. The smaller part of a split goes first, so few wait.
    """
    waiting, ledger = [(copy_chain(start), np.arange(len(bits)), memory.copy(), 0)], start.ledger
    while waiting:
        chain, shots, memory, event = waiting.pop()
        ledger = chain.ledger
        while event < len(script.events):
            kind, first, second = script.events[event, 0], script.events[event, 1], script.events[event, 2]
            if kind == APPLY:
                while first < second and not ledger[0].refused_bytes:
                    first = advance(chain, script.gates, script.following, script.order[:second], first, np.inf)
                if ledger[0].refused_bytes:
                    return ledger
            elif kind == JUMP and not _holds(script.conditions, second, memory):
                event = first - 1
            elif kind == MEASURE or (kind == RESET and not reset_if_unentangled(chain, first)):
                shots, others, outcome = _parted(shots, chances[event], chance_of_one(chain, first))
                if len(others):
                    other, its_memory = copy_chain(chain), memory.copy()
                    _keep(other, its_memory, script.events[event], 1 - outcome)
                    waiting.append((other, others, its_memory, event + 1))
                _keep(chain, memory, script.events[event], outcome)
            event += 1
        _read_out(chain, script, shots, memory, chances, bits)
        totals[0] += len(shots) * np.exp(ledger[0].log_fidelity)
        totals[1] += len(shots) * ledger[0].discarded
        totals[2] = max(totals[2], ledger[0].largest_bond)
    return ledger


@subkernel
def _holds(conditions: Array, start: int, memory: Array) -> bool:
    count, row = conditions[start], 0
    for bit in range(count):
        if memory[conditions[start + 1 + bit]]:
            row += 1 << bit
    return conditions[start + 1 + count + row] != 0


@subkernel
def _parted(shots: Array, chances: Array, chance: float) -> tuple[Array, Array, int]:
    """The shots of the rarer outcome that occurs, the others, and that outcome."""
    ordered, zeros, ones = np.empty_like(shots), 0, 0
    for shot in shots:
        if chances[shot] < chance:
            ones += 1
            ordered[len(shots) - ones] = shot
        else:
            ordered[zeros] = shot
            zeros += 1
    if ones and (ones < zeros or not zeros):
        return ordered[zeros:], ordered[:zeros], 1
    return ordered[:zeros], ordered[zeros:], 0


@subkernel
def _keep(chain: Chain, memory: Array, event: Array, outcome: int) -> None:
    collapse(chain, event[1], outcome)
    if event[0] == RESET:
        reset_if_unentangled(chain, event[1])
    elif event[2] != NO_CLBIT:
        memory[event[2]] = outcome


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
