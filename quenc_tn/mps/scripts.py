"""Handing the branches of a run to the compiled loop, on all cores, once its shots are seen to part ways."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.program import Apply, Classical, Gates, Jump, Measure, Program, Reset, Step, Store
from quenc_tn.mps.branches import Branch
from quenc_tn.mps.kernels.chain import Chain, at_full_speed
from quenc_tn.mps.kernels.sweeps import following_gates, schedule
from quenc_tn.mps.kernels.trajectories import APPLY, JUMP, MEASURE, NO_CLBIT, RESET, Script, run_shots
from quenc_tn.mps.simplifying import simplified
from quenc_tn.mps.sweeping import too_entangled
from quenc_tn.support.threads import core_count, map_on_cores
from quenc_tn.support.types import Array

_MOST_READS = 10
_MOST_SHOTS, _BATCH_GATES = 128, 2**15
_DEEPEST_STACK = 9


class Batch(NamedTuple):
    """Clbits by shot, the sums of the shots' fidelities and discarded weights, and their largest bond."""

    bits: Array
    fidelity: float
    discarded: float
    bond: float


def is_scriptable(program: Program) -> bool:
    """Loops, classical variables and wide conditions stay in Python."""
    for number, step in enumerate(program.steps):
        if isinstance(step, Store):
            return False
        if isinstance(step, Jump):
            reads = step.unless.reads if step.unless else frozenset()
            if step.target <= number or len(reads) > _MOST_READS or max(reads, default=-1) >= program.num_clbits:
                return False
    return True


def finish(program: Program, branches: Sequence[Branch], rng: np.random.Generator) -> Iterator[Batch]:
    """Each batch has its own seed, so the number of threads does not change the result."""
    if not branches:
        return
    script, is_real = _script(program, branches[0].evolution.chain.position)
    size, jobs = min(max(_BATCH_GATES // (len(script.events) + script.gates.size), 1), _MOST_SHOTS), []
    for branch in branches:
        evolution = branch.evolution
        if not is_real:
            evolution.make_complex()
        evolution.canonicalise()
        evolution.ledger["budget"] = evolution.settings.budget / (_DEEPEST_STACK * core_count())
        memory = np.array([branch.memory >> clbit & 1 for clbit in range(program.num_clbits)], np.uint8)
        own = _resumed(script, branch)
        for start in range(0, branch.shots, size):
            jobs.append(_Job(evolution.chain, own, memory, min(size, branch.shots - start), rng.integers(2**63)))
    budget = branches[0].evolution.settings.budget
    yield from map_on_cores(lambda job: job.run(budget), jobs)


class _Job(NamedTuple):
    chain: Chain
    script: Script
    memory: Array
    shots: int
    seed: np.integer

    def run(self, budget: int) -> Batch:
        rows = len(self.script.events) + len(self.chain.position)
        chances = np.random.default_rng(self.seed).random((rows, self.shots))
        bits, totals = np.empty((self.shots, len(self.memory)), np.uint8), np.zeros(3)
        (ledger,) = run_shots(at_full_speed(self.chain), self.script, self.memory, chances, bits, totals)
        if ledger["refused_bytes"]:
            raise too_entangled(ledger, budget, "with many branches' gates under way")
        return Batch(bits, *totals.tolist())


def _script(program: Program, position: Array) -> tuple[Script, bool]:
    """One event for each step, and whether all gates are real."""
    steps, tail = program.steps, _tail(program.steps)
    blocks = [simplified(program, step) for step in steps if isinstance(step, Apply)]
    tables = [block.gates for block in blocks]
    firsts = np.cumsum([0, *[table.size for table in tables]]).tolist()
    ranges, events, conditions = itertools.pairwise(firsts), [], list[int]()
    for step in steps[:tail]:
        if isinstance(step, Apply):
            events.append((APPLY, *next(ranges)))
        elif isinstance(step, Measure):
            events.append((MEASURE, step.qubit, step.clbit))
        elif isinstance(step, Reset):
            events.append((RESET, step.qubit, NO_CLBIT))
        elif isinstance(step, Jump):
            events.append((JUMP, step.target, len(conditions)))
            conditions += _tabulated(step.unless)
    gates = Gates.joined(tables)
    order = np.concatenate(
        [[], *[first + schedule(table, position) for first, table in zip(firsts, tables, strict=False)]]
    )
    finals = np.array(steps[tail:], np.int64).reshape(-1, 2)
    columns = following_gates(gates, program.num_qubits), order.astype(np.int64), np.array([*conditions, 0, 0]), finals
    return Script(np.array(events), gates, *columns), all(block.is_real for block in blocks)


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
