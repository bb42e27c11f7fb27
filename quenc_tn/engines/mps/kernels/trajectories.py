"""A batch of shots run through a dynamic or noisy circuit in compiled code. They stay together until they differ."""

from typing import NamedTuple, TypeAlias

import numpy as np

from quenc_tn.circuits.program import Gates
from quenc_tn.engines.mps.kernels.canonical_form import Chain, copy_chain, is_compiled, move_center
from quenc_tn.engines.mps.kernels.channels import Outcomes, apply_outcome, outcome_chances
from quenc_tn.engines.mps.kernels.gate_loop import apply_gates
from quenc_tn.engines.mps.kernels.measurement import chance_of_one, collapse, reset_if_unentangled
from quenc_tn.engines.mps.kernels.sampling import draw, draw_bytes
from quenc_tn.support.jit import inlined, kernel, leaf, subkernel
from quenc_tn.support.types import Array

APPLY, MEASURE, RESET, JUMP, CHANNEL, READOUT_ERROR = range(6)
NO_CLBIT = -1
_EVENT_WORK = 100

Path: TypeAlias = tuple[Chain, Array, Array, int, int]
"""Shots that agree so far: their state, numbers and clbits, the next event, and how many of its gates are done."""


class EventTable(NamedTuple):
    """An event is a row of a kind and two numbers.

    APPLY has a range of `order`; MEASURE a qubit and a clbit; RESET a qubit; and JUMP the event to go to, and where in
    `conditions` the one that stops it lies. That is a count of clbits, the clbits, and then a truth table; or minus the
    count, the clbits, and a table over their parity. CHANNEL has a range of `outcomes`, and READOUT_ERROR a clbit and
    the row of `readout_errors` with the chances that a 0 and a 1 flip. `finals` has the rows of a qubit and a clbit
    that are measured at the end.
    """

    events: Array
    gates: Gates
    following: Array
    order: Array
    conditions: Array
    finals: Array
    outcomes: Outcomes
    readout_errors: Array


@kernel(is_compiled)
def run_shots(
    chain: Chain,
    shots: Array,
    memory: Array,
    event: int,
    done: int,
    table: EventTable,
    chances: Array,
    bits: Array,
    totals: Array,
    keeps_states: bool,
    pause: float,
) -> tuple[list[Path], list[Path]]:
    """Follow a `Path` and all that split from it, until they end, the budget stops one or the work reaches `pause`.

    `chances` has a row for each event and then for each place, and a column a shot. `bits` gets a row a shot. `totals`
    gains the shots' fidelities and discarded weights, and takes their largest bond. The result has the paths that
    ended, if they are kept, and those that wait, with the one in hand last. The smaller part of a split goes first, so
    few wait.
    """
    waiting, work = [(chain, shots, memory, event, done)], 0.0
    leaves = [waiting[0]]
    leaves.pop()  # it was there for its type
    while waiting:
        chain, shots, memory, event, done = waiting.pop()
        status = chain.status[0]
        while event < len(table.events) and not status.refused_bytes and work < pause:
            kind, first, second = table.events[event, 0], table.events[event, 1], table.events[event, 2]
            center = status.center
            if kind == APPLY:
                done = (
                    apply_gates(chain, table.gates, table.following, table.order, first + done, second, pause) - first
                )
                work += status.work
                if first + done < second:
                    continue
                done = 0
            elif kind == JUMP:
                if not _holds(table.conditions, second, memory):
                    event = first - 1
            elif kind == CHANNEL and _all_pass(table.outcomes, first, shots, chances[event]):
                pass
            elif kind != RESET or not reset_if_unentangled(chain, first):
                weights = _weights(chain, table, memory, event)
                shots, others, outcome = _split_shots(shots, chances[event], weights)
                if len(others):
                    waiting.append((copy_chain(chain), others, memory.copy(), event, done))
                    continue
                _keep(chain, table, memory, event, outcome, weights[outcome])
            work += _EVENT_WORK + len(shots) + abs(status.center - center) * float(status.largest_bond) ** 3
            event += 1
        if status.refused_bytes or event < len(table.events):
            waiting.append((chain, shots, memory, event, done))
            break
        _read_out(chain, table, shots, memory, chances, bits)
        work += float(status.elements) * (status.largest_bond + len(shots))
        totals[0] += len(shots) * np.exp(status.log_fidelity)
        totals[1] += len(shots) * status.discarded
        totals[2] = max(totals[2], status.largest_bond)
        if keeps_states:
            leaves.append((chain, shots, memory, event, done))
    return leaves, waiting


@subkernel
def _holds(conditions: Array, start: int, memory: Array) -> bool:
    count, row = abs(conditions[start]), 0
    for bit in range(count):
        if memory[conditions[start + 1 + bit]]:
            row ^= 1 << bit if conditions[start] > 0 else 1
    return conditions[start + 1 + count + row] != 0


@leaf(lambda shots, chances, bound: bool((chances[shots] < bound).all()))
def _all_below(shots: Array, chances: Array, bound: float) -> bool:
    for shot in shots:  # noqa: SIM110
        if chances[shot] >= bound:
            return False
    return True


@inlined
def _all_pass(outcomes: Outcomes, first: int, shots: Array, chances: Array) -> bool:
    """Whether every shot draws a channel's first outcome, and that changes nothing."""
    starts = outcomes.operators.starts
    return starts[first] == starts[first + 1] and _all_below(shots, chances, outcomes.chances[first])


@inlined
def _weights(chain: Chain, table: EventTable, memory: Array, event: int) -> Array:
    kind, first, second = table.events[event, 0], table.events[event, 1], table.events[event, 2]
    if kind == CHANNEL:
        return outcome_chances(chain, table.outcomes, first, second)
    weights = np.empty(2)
    weights[1] = table.readout_errors[second, memory[first]] if kind == READOUT_ERROR else chance_of_one(chain, first)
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
def _split_shots(shots: Array, chances: Array, weights: Array) -> tuple[Array, Array, int]:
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
def _keep(chain: Chain, table: EventTable, memory: Array, event: int, outcome: int, chance: float) -> None:
    kind, first, second = table.events[event, 0], table.events[event, 1], table.events[event, 2]
    if kind == CHANNEL:
        apply_outcome(chain, table.outcomes, first + outcome, chance)
    elif kind == READOUT_ERROR:
        memory[first] ^= outcome
    else:
        collapse(chain, first, outcome)
        if kind == RESET:
            reset_if_unentangled(chain, first)
        elif second != NO_CLBIT:
            memory[second] = outcome


@inlined
def _read_out(chain: Chain, table: EventTable, shots: Array, memory: Array, chances: Array, bits: Array) -> None:
    for shot in shots:
        for clbit in range(bits.shape[1]):
            bits[shot, clbit] = memory[clbit]
    together = max(int(min(chain.status[0].budget / draw_bytes(chain), len(shots))), 1)
    for start in range(0, len(shots) if len(table.finals) else 0, together):
        own = np.empty((len(chain.position), min(together, len(shots) - start)))
        for place in range(len(own)):
            for index in range(own.shape[1]):
                own[place, index] = chances[len(table.events) + place, shots[start + index]]
        move_center(chain, 0)
        drawn = draw(chain.sites, own)
        for final in range(len(table.finals)):
            qubit, clbit = table.finals[final, 0], table.finals[final, 1]
            for index in range(own.shape[1]):
                bits[shots[start + index], clbit] = drawn[chain.position[qubit], index]
