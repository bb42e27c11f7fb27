"""Handing the branches of a run to the compiled loop, on all cores, once its shots are seen to part ways."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from quenc_tn.circuits.program import Apply, Classical, Gates, Jump, Measure, Misread, Noise, Program, Reset, Step
from quenc_tn.contraction.executors import in_order
from quenc_tn.mps import outcomes
from quenc_tn.mps.branches import Branch
from quenc_tn.mps.kernels.chain import Chain, as_list, make_chain
from quenc_tn.mps.kernels.sweeps import following_gates, schedule
from quenc_tn.mps.kernels.trajectories import (
    APPLY,
    CHANNEL,
    JUMP,
    MEASURE,
    MISREAD,
    NO_CLBIT,
    RESET,
    Script,
    run_shots,
)
from quenc_tn.mps.simplifying import simplified
from quenc_tn.mps.sweeping import too_entangled
from quenc_tn.support.executors import open_executor
from quenc_tn.support.threads import blas_threads_for, core_count
from quenc_tn.support.types import Array

_MOST_READS = 10
_MOST_PATHS, _BATCH_GATES, _MOST_CHANCES = 128, 2**15, 2**21
"""A batch has about so many distinct paths, or gates on them, and draws at most so many random numbers."""

_MOST_KEPT = 16

Reader = Callable[[Chain], Array]
"""Gives some numbers of a final state."""


class Batch(NamedTuple):
    """Clbits by shot, the sums of the shots' fidelities and discarded weights, and their largest bond.

    `readings` has a row for each shot, if the final states were read.
    """

    bits: Array
    fidelity: float
    discarded: float
    bond: float
    readings: Array


def is_scriptable(program: Program) -> bool:
    """Loops, classical variables and wide conditions stay in Python."""
    for number, step in enumerate(program.steps):
        if isinstance(step, Jump):
            reads = step.unless.reads if step.unless else frozenset()
            if step.target <= number or len(reads) > _MOST_READS or max(reads, default=-1) >= program.num_clbits:
                return False
        elif not isinstance(step, Apply | Measure | Reset | Noise | Misread):
            return False
    return True


def finish(
    program: Program,
    branches: Sequence[Branch],
    rng: np.random.Generator,
    executor: Any,
    parting: float = 1.0,
    reader: Reader | None = None,
) -> Iterator[Batch]:
    """`parting` is the share of the shots that go their own way.

    Each batch has its own seed, so the workers do not change the result.
    """
    if not branches:
        return
    script, is_real = _script(program, branches[0].evolution.chain.position)
    work = len(script.events) + script.gates.size + program.num_qubits
    paths = np.clip(_BATCH_GATES // work, 1, _MOST_KEPT if reader else _MOST_PATHS)
    size, jobs = int(max(min(paths / max(parting, 1 / _MOST_CHANCES), _MOST_CHANCES / work), 1)), []
    held = size.bit_length() + 1 + (2 * _MOST_KEPT if reader else 0)
    for branch in branches:
        evolution = branch.evolution
        if not is_real:
            evolution.make_complex()
        evolution.canonicalise()
        evolution.ledger["budget"] = evolution.settings.budget / (held * core_count())
        plain = as_list(evolution.chain.sites), evolution.chain.qubit_at, evolution.chain.ledger
        memory = np.array([branch.memory >> clbit & 1 for clbit in range(program.num_clbits)], np.uint8)
        job = _Job(plain, _resumed(script, branch), memory, evolution.settings.budget, reader)
        for start in range(0, branch.shots, size):
            jobs.append((job, min(size, branch.shots - start), int(rng.integers(2**63))))
    with open_executor(executor, len(jobs)) as pool, contextlib.closing(in_order(_run, jobs, pool)) as batches:
        yield from batches


class _Job(NamedTuple):
    """The chain is in plain arrays, since numba's typed list cannot be sent to another process."""

    chain: tuple[list[Array], Array, Array]
    script: Script
    memory: Array
    budget: int
    reader: Reader | None


def _run(job: _Job, shots: int, seed: int) -> Batch:
    start = make_chain(*job.chain)
    chances = np.random.default_rng(seed).random((len(job.script.events) + len(start.position), shots))
    bits, totals, readings = np.empty((shots, len(job.memory)), np.uint8), np.zeros(3), []
    with blas_threads_for(1):
        for chain, count in run_shots(start, job.script, job.memory, chances, bits, totals, job.reader is not None):
            if chain.ledger["refused_bytes"][0]:
                raise too_entangled(chain.ledger[0], job.budget, "with many branches' gates under way")
            if job.reader:
                readings += [job.reader(chain)] * count
    fidelity, discarded, bond = totals.tolist()
    return Batch(bits, fidelity, discarded, bond, np.array(readings))


def _script(program: Program, position: Array) -> tuple[Script, bool]:
    """One event for each step, and whether the state stays real."""
    steps, tail = program.steps, _tail(program.steps)
    blocks = [simplified(program, step) for step in steps if isinstance(step, Apply)]
    channels = [outcomes.outcomes_of(program, step) for step in steps if isinstance(step, Noise)]
    tables = [block.gates for block in blocks]
    firsts = list(itertools.accumulate([table.size for table in tables], initial=0))
    gate_ranges = itertools.pairwise(firsts)
    outcome_ranges = itertools.pairwise(itertools.accumulate([len(each.chances) for each in channels], initial=0))
    events, conditions, misreadings = [], list[int](), list[tuple[float, float]]()
    for step in steps[:tail]:
        if isinstance(step, Apply):
            events.append((APPLY, *next(gate_ranges)))
        elif isinstance(step, Noise):
            events.append((CHANNEL, *next(outcome_ranges)))
        elif isinstance(step, Measure):
            events.append((MEASURE, step.qubit, step.clbit))
        elif isinstance(step, Misread):
            events.append((MISREAD, step.clbit, len(misreadings)))
            misreadings.append((step.of_zero, step.of_one))
        elif isinstance(step, Reset):
            events.append((RESET, step.qubit, NO_CLBIT))
        elif isinstance(step, Jump):
            events.append((JUMP, step.target, len(conditions)))
            conditions += _tabulated(step.unless)
    gates = Gates.joined(tables)
    orders = [first + schedule(table, position) for first, table in zip(firsts, tables, strict=False)]
    script = Script(
        events=np.array(events, np.int64).reshape(-1, 3),
        gates=gates,
        following=following_gates(gates, program.num_qubits),
        order=np.concatenate([np.zeros(0, np.int64), *orders]),
        conditions=np.array([*conditions, 0, 0]),
        finals=np.array(steps[tail:], np.int64).reshape(-1, 2),
        outcomes=outcomes.joined(channels),
        misreadings=np.array(misreadings, float).reshape(-1, 2),
    )
    return script, not channels and all(block.is_real for block in blocks)


def _tail(steps: Sequence[Step]) -> int:
    """Where the measurements begin that every shot ends with."""
    ends = [
        step.target if isinstance(step, Jump) else number + 1
        for number, step in enumerate(steps)
        if not isinstance(step, Measure)
    ]
    return max(ends, default=0)


def _tabulated(condition: Classical | None) -> list[int]:
    if condition is None:
        return [0, 0]
    reads = sorted(condition.reads)
    memories = [sum((row >> bit & 1) << clbit for bit, clbit in enumerate(reads)) for row in range(2 ** len(reads))]
    return [len(reads), *reads, *[int(bool(condition.evaluate(memory))) for memory in memories]]


def _resumed(script: Script, branch: Branch) -> Script:
    """It starts with the measurements that the branch has put off, and a jump to its step."""
    first = [(MEASURE, qubit, clbit) for clbit, qubit in branch.awaited.items()]
    first += [(MEASURE, qubit, NO_CLBIT) for qubit in sorted(branch.measured)]
    events = np.vstack([*first, (JUMP, branch.step, len(script.conditions) - 2), script.events])
    events[events[:, 0] == JUMP, 1] += len(first) + 1
    return script._replace(events=events)
