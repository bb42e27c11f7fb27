"""Simplifying a program for the MPS: the passes that it gets, in their order. They keep its state and its phase."""

import dataclasses

import numpy as np

from quenc_tn.circuits.gate_matrices import GateTable
from quenc_tn.circuits.program import Apply, Gates, Jump, Noise, Program, Step
from quenc_tn.passes.compiled_merging import MergedGates, merge_runs, merge_table
from quenc_tn.passes.cx_runs import with_short_runs
from quenc_tn.passes.diagonal_fanouts import gather_fanouts
from quenc_tn.passes.merging import Block, blocks_of
from quenc_tn.passes.noisy_blocks import blocks_with_rare_errors
from quenc_tn.passes.operations import Operation, gate_operations, step_operations
from quenc_tn.passes.scheduling import sweep_order

_LEAST_DISTANT = 3
"""With fewer gates between distant qubits, there is nothing to gain."""

_LEAST_SHARE_IN_FANOUTS = 0.25


def simplified(program: Program, block: Apply) -> MergedGates:
    """A run of the program's gates with short CX runs, fan-outs and merged gates. The result is cached."""
    if block not in program.derived:
        program.derived[block] = _simplified(program.gates.between(*block), program.num_qubits)
    return program.derived[block]


def merged_pairs(program: Program, block: Apply) -> tuple[Gates, complex]:
    """A run of the program's gates with only the runs on one qubit or one pair merged, and its phase. It is cached."""
    key = "merged pairs", block
    if key not in program.derived:
        program.derived[key] = merge_runs(program.gates.between(*block), program.num_qubits, False)
    found: tuple[Gates, complex] = program.derived[key]
    return found


def _simplified(gates: Gates, num_qubits: int) -> MergedGates:
    if _distant_pairs(gates) >= _LEAST_DISTANT:
        gates = with_short_runs(gates, num_qubits)
    if _distant_pairs(gates) >= _LEAST_DISTANT:
        paired, phase = merge_runs(gates, num_qubits, False)
        in_fanouts, share = gather_fanouts(paired, num_qubits)
        if share >= _LEAST_SHARE_IN_FANOUTS:
            merged = merge_table(in_fanouts, num_qubits)
            return merged._replace(phase=phase * merged.phase)
    return merge_table(gates, num_qubits)


def _distant_pairs(gates: Gates) -> int:
    firsts = gates.starts[:-1][gates.starts[1:] - gates.starts[:-1] == 2]
    return int(np.count_nonzero(np.abs(gates.qubits[firsts] - gates.qubits[firsts + 1]) > 1))


def simplified_with_noise(program: Program, *, fewest_outcomes: bool = False) -> Program:
    """For trajectories: with gates merged, errors that seldom act, and each run of gates and channels in sweeps.

    A sum over all branches wants the `fewest_outcomes` instead, so then only the runs on one qubit are merged.
    """
    gates, table = gate_operations(program.gates), GateTable()
    landings = {step.target for step in program.steps if isinstance(step, Jump)}
    replacements: list[list[Step]] = [[] for _ in program.steps]
    first, run = 0, list[Operation]()
    for number, step in enumerate([*program.steps, None]):
        if run and (number in landings or not isinstance(step, Apply | Noise)):
            merged = blocks_of(run, joins_pairs=False) if fewest_outcomes else blocks_with_rare_errors(run)
            replacements[first], run = [_as_step(each, table) for each in _in_sweeps(*merged, program.num_qubits)], []
        if isinstance(step, Apply | Noise):
            first = first if run else number
            run += step_operations(step, gates)
        elif step is not None:
            replacements[number] = [step]
    return dataclasses.replace(program.rewritten(replacements), gates=table.finish())


def _in_sweeps(blocks: list[Block], trailing: list[Operation], num_qubits: int) -> list[Operation]:
    """A channel needs the centre on its qubit, so of those that are due, the nearest to the last gate goes first."""
    operands = [block.members[0].qubits for block in blocks]
    qubits, starts = np.array([q for each in operands for q in each], np.int64), np.cumsum([0, *map(len, operands)])
    outline = Gates(starts, qubits, np.zeros_like(qubits), np.zeros_like(starts), np.zeros(0, complex))
    ordered, center = [], 0.0
    for number in sweep_order(outline, np.arange(num_qubits)).tolist():
        before, members = blocks[number]
        ordered += sorted(before, key=lambda single: abs(single.qubits[0] - center)) + members
        center = sum(operands[number]) / len(operands[number])
    return ordered + sorted(trailing, key=lambda single: single.qubits, reverse=2 * center > num_qubits)


def _as_step(operation: Operation, table: GateTable) -> Step:
    qubits, controls = operation.qubits, operation.controls
    if operation.channel:
        return Noise(operation.channel, tuple(qubits))
    table.add(operation.matrix, qubits[len(controls) :], tuple(zip(qubits, controls, strict=False)))
    return Apply(len(table.qubits) - 1, len(table.qubits))
