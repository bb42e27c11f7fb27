"""Running the branches of a dynamic or noisy circuit in the compiled loop, on all cores, once they are many."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from quenc_tn.circuits.classical_expressions import as_parity
from quenc_tn.circuits.program import Apply, Classical, Gates, Jump, Measure, Noise, Program, ReadoutError, Reset
from quenc_tn.contraction.tasks import in_order
from quenc_tn.engines.mps import kraus_tables
from quenc_tn.engines.mps.branching import Branch
from quenc_tn.engines.mps.early_refusal import SECONDS_PER_WORK, too_entangled
from quenc_tn.engines.mps.evolution import Evolution
from quenc_tn.engines.mps.kernels.canonical_form import Chain, as_list, is_compiled, make_chain
from quenc_tn.engines.mps.kernels.trajectories import (
    APPLY,
    CHANNEL,
    JUMP,
    MEASURE,
    NO_CLBIT,
    READOUT_ERROR,
    RESET,
    EventTable,
    Path,
    run_shots,
)
from quenc_tn.engines.mps.long_calls import call_stoppably
from quenc_tn.passes.measurements import start_of_readout
from quenc_tn.passes.scheduling import following_gates, sweep_order
from quenc_tn.passes.simplifying import simplified
from quenc_tn.support.executors import open_executor
from quenc_tn.support.random_parts import random_parts
from quenc_tn.support.threads import blas_threads_for, core_count
from quenc_tn.support.types import Array

_MOST_READS = 10
_MOST_PATHS, _BATCH_GATES, _MOST_CHANCES = 128, 2**15, 2**21
"""A batch has about so many distinct paths, or gates on them, and draws at most so many random numbers."""

_MOST_KEPT = 16
_PAUSE_SECONDS, _NUMPY_SLOWDOWN = 0.1, 20
"""How often the loop hands back, to see whether it should stop. The time is modelled for machine code."""

_CHANCES_SHARE = 0.2
"""Of the budget, for the random numbers that all workers have in hand."""

StateReader = Callable[[Chain], Array]
"""Gives some numbers of a final state."""


class ShotBatch(NamedTuple):
    """Clbits by shot, the sums of the shots' fidelities and discarded weights, and their largest bond.

    `readings` has a row for each shot, if the final states were read.
    """

    bits: Array
    fidelity: float
    discarded: float
    bond: float
    readings: Array


def can_compile(program: Program) -> bool:
    """Loops, classical variables and wide conditions that are no parity stay in Python."""
    for number, step in enumerate(program.steps):
        if isinstance(step, Jump):
            reads = step.unless.reads if step.unless else frozenset()
            if step.target <= number or max(reads, default=-1) >= program.num_clbits:
                return False
            if step.unless and len(reads) > _MOST_READS and not as_parity(step.unless):
                return False
        elif not isinstance(step, Apply | Measure | Reset | Noise | ReadoutError):
            return False
    return True


def run_branches(
    program: Program,
    branches: Sequence[Branch],
    rng: np.random.Generator,
    executor: Any,
    diverging: float = 1.0,
    reader: StateReader | None = None,
) -> Iterator[ShotBatch]:
    """`diverging` is the share of the shots that leave the likeliest path.

    Each batch has its own seed, so the workers do not change the result.
    """
    if not branches:
        return
    table, is_real = _event_table(program, branches[0].evolution.chain.position)
    work = len(table.events) + table.gates.size + program.num_qubits
    paths = np.clip(_BATCH_GATES // work, 1, _MOST_KEPT if reader else _MOST_PATHS)
    size, jobs = int(max(min(paths / max(diverging, 1 / _MOST_CHANCES), _MOST_CHANCES / work), 1)), []
    for branch in branches:
        evolution = branch.evolution
        if not is_real:
            evolution.make_complex()
        evolution.canonicalise()
        evolution.status["budget"] = evolution.settings.budget / states_held(size, keeps_states=bool(reader))
        plain = as_list(evolution.chain.sites), evolution.chain.qubit_at, evolution.chain.status
        memory = np.array([branch.memory >> clbit & 1 for clbit in range(program.num_clbits)], np.uint8)
        job = _Job(plain, _resumed(table, branch), memory, evolution.settings.budget, reader)
        for start in range(0, branch.shots, size):
            jobs.append((job, min(size, branch.shots - start), int(rng.integers(2**63))))
    with open_executor(executor, len(jobs)) as pool, contextlib.closing(in_order(_run, jobs, pool)) as batches:
        yield from batches


class SingleShots:
    """Runs one shot at a time, on a chain in the user's order. The program must not end with a measurement."""

    def __init__(self, program: Program) -> None:
        self._table, self._is_real = _event_table(program, np.arange(program.num_qubits))
        self._num_clbits = program.num_clbits

    def chains_at(self, stops: Sequence[int], evolution: Evolution, rng: np.random.Generator) -> Iterator[Chain]:
        """The state before each of these steps, over which nothing jumps."""
        if not self._is_real:
            evolution.make_complex()
        bits, totals = np.zeros((1, self._num_clbits), np.uint8), np.zeros(3)
        chances, budget = rng.random((len(self._table.events), 1)), evolution.settings.budget
        path: Path = (evolution.chain, np.arange(1), bits[0].copy(), 0, 0)
        for stop in stops:
            table = self._table._replace(events=self._table.events[:stop])
            (path,) = _ended_paths(path, table, budget, chances, bits, totals, keeps_states=True)
            yield path[0]


def states_held(shots: int = _MOST_CHANCES, *, keeps_states: bool) -> int:
    """How many share the budget, on all cores, with batches of so many shots."""
    return (shots.bit_length() + 1 + (2 * _MOST_KEPT if keeps_states else 0)) * core_count()


class _Job(NamedTuple):
    """The chain is in plain arrays, since numba's typed list cannot be sent to another process."""

    chain: tuple[list[Array], Array, Array]
    table: EventTable
    memory: Array
    budget: int
    reader: StateReader | None


def _run(job: _Job, shots: int, seed: int) -> ShotBatch:
    rows = len(job.table.events) + len(job.chain[1])
    bits, totals, readings, done = np.empty((shots, len(job.memory)), np.uint8), np.zeros(3), [], 0
    with blas_threads_for(1):
        for chances in random_parts(seed, rows, shots, _CHANCES_SHARE * job.budget / (8 * rows * core_count())):
            start: Path = (make_chain(*job.chain), np.arange(chances.shape[1]), job.memory.copy(), 0, 0)
            own_bits, is_read = bits[done : done + chances.shape[1]], job.reader is not None
            ended = _ended_paths(start, job.table, job.budget, chances, own_bits, totals, keeps_states=is_read)
            for chain, alike, *_ in ended:
                assert job.reader
                readings += [job.reader(chain)] * len(alike)
            done += chances.shape[1]
    fidelity, discarded, bond = totals.tolist()
    return ShotBatch(bits, fidelity, discarded, bond, np.array(readings))


def _ended_paths(
    start: Path, table: EventTable, budget: int, chances: Array, bits: Array, totals: Array, *, keeps_states: bool
) -> Iterator[Path]:
    """Fill in `bits` and add to `totals`. Paths are given only if it `keeps_states`."""
    pause = _PAUSE_SECONDS / SECONDS_PER_WORK / (1 if is_compiled(start[0]) else _NUMPY_SLOWDOWN)
    waiting = [start]
    while waiting:
        path = waiting.pop()
        if (status := path[0].status[0])["refused_bytes"]:
            status["refused_bytes"] *= budget / status["budget"]
            raise too_entangled(status, budget, "with many branches' gates under way")
        ended, paused = call_stoppably(run_shots, *path, table, chances, bits, totals, keeps_states, pause)
        waiting += paused
        yield from ended


def _event_table(program: Program, position: Array) -> tuple[EventTable, bool]:
    """One event for each step, and whether the state stays real."""
    steps, tail = program.steps, start_of_readout(program)
    blocks = [simplified(program, step) for step in steps if isinstance(step, Apply)]
    channels = [kraus_tables.outcomes_of(program, step) for step in steps if isinstance(step, Noise)]
    tables = [block.gates for block in blocks]
    firsts = list(itertools.accumulate([table.size for table in tables], initial=0))
    gate_ranges = itertools.pairwise(firsts)
    outcome_ranges = itertools.pairwise(itertools.accumulate([len(each.chances) for each in channels], initial=0))
    events, conditions, readout_errors = [], list[int](), list[tuple[float, float]]()
    for step in steps[:tail]:
        if isinstance(step, Apply):
            events.append((APPLY, *next(gate_ranges)))
        elif isinstance(step, Noise):
            events.append((CHANNEL, *next(outcome_ranges)))
        elif isinstance(step, Measure):
            events.append((MEASURE, step.qubit, step.clbit))
        elif isinstance(step, ReadoutError):
            events.append((READOUT_ERROR, step.clbit, len(readout_errors)))
            readout_errors.append((step.of_zero, step.of_one))
        elif isinstance(step, Reset):
            events.append((RESET, step.qubit, NO_CLBIT))
        elif isinstance(step, Jump):
            events.append((JUMP, step.target, len(conditions)))
            conditions += _tabulated(step.unless)
    gates = Gates.joined(tables)
    orders = [first + sweep_order(table, position) for first, table in zip(firsts, tables, strict=False)]
    table = EventTable(
        events=np.array(events, np.int64).reshape(-1, 3),
        gates=gates,
        following=following_gates(gates, program.num_qubits),
        order=np.concatenate([np.zeros(0, np.int64), *orders]),
        conditions=np.array([*conditions, 0, 0]),
        finals=np.array([step[:2] for step in steps[tail:] if isinstance(step, Measure)], np.int64).reshape(-1, 2),
        outcomes=kraus_tables.joined_outcomes(channels),
        readout_errors=np.array(readout_errors, float).reshape(-1, 2),
    )
    return table, not channels and all(block.is_real for block in blocks)


def _tabulated(condition: Classical | None) -> list[int]:
    if condition is None:
        return [0, 0]
    if parity := as_parity(condition):
        return [-len(parity.clbits), *parity.clbits, parity.offset, 1 - parity.offset]
    reads = sorted(condition.reads)
    memories = [sum((row >> bit & 1) << clbit for bit, clbit in enumerate(reads)) for row in range(2 ** len(reads))]
    return [len(reads), *reads, *[int(bool(condition.evaluate(memory))) for memory in memories]]


def _resumed(table: EventTable, branch: Branch) -> EventTable:
    """It starts with the measurements that the branch has put off, and a jump to its step."""
    first = [(MEASURE, qubit, clbit) for clbit, qubit in branch.awaited.items()]
    first += [(MEASURE, qubit, NO_CLBIT) for qubit in sorted(branch.measured)]
    events = np.vstack([*first, (JUMP, branch.step, len(table.conditions) - 2), table.events])
    events[events[:, 0] == JUMP, 1] += len(first) + 1
    return table._replace(events=events)
