"""A program with measurements, noise and feedback, put in the order of its layers.

A layer crosses each cut of the chain at most once. A step on one qubit joins that qubit's last layer, and a branch or
a loop goes into one layer as a whole.
"""

import dataclasses
import itertools
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from quenc_tn.circuits.program import Apply, Jump, Measure, Program, ReadoutError, Save, Step, Store
from quenc_tn.passes.feedback import guarded_steps
from quenc_tn.passes.scheduling import cuts_of, earliest_layers

END_OF_LAYER = Save(None, ())


def in_layers(program: Program) -> Program:
    """The same program with `END_OF_LAYER` after each layer."""
    units, operands = list(_units(program)), program.gates.qubit_lists()
    read_clbits = {clbit for step in program.steps for clbit in _reads(step)}
    layers = earliest_layers(_uses(program, unit, operands, read_clbits) for unit in units).tolist()
    by_layer: list[list[list[Step]]] = [[] for _ in range(max(layers, default=1))]
    for layer, unit in zip(layers, units, strict=True):
        by_layer[layer - 1].append(unit)
    steps, gate_order = list[Step](), list[int]()
    for members in by_layer:
        for is_gate, alike in itertools.groupby(members, lambda unit: isinstance(unit[0], Apply) and len(unit) == 1):
            first_gate, moved = len(gate_order), list[Step]()
            for unit in alike:
                moved += _moved(unit, len(steps) + len(moved), gate_order)
            steps += [Apply(first_gate, len(gate_order))] if is_gate else moved
        steps.append(END_OF_LAYER)
    return dataclasses.replace(program, gates=program.gates.take(np.array(gate_order, int)), steps=tuple(steps))


def _units(program: Program) -> Iterator[list[Step]]:
    """Each gate, each other step, and each whole branch or loop, whose jumps then count from its own start."""
    steps, is_guarded, start = program.steps, [*guarded_steps(program), False], 0
    while start < len(steps):
        stop, first = start + 1, steps[start]
        while is_guarded[stop] and (is_guarded[start] or isinstance(first, Jump)):
            stop += 1
        if isinstance(first, Apply) and not is_guarded[start]:
            for gate in range(first.start, first.stop):
                yield [Apply(gate, gate + 1)]
        else:
            yield [
                Jump(each.unless, each.target - start) if isinstance(each, Jump) else each for each in steps[start:stop]
            ]
        start = stop


def _moved(unit: list[Step], start: int, gate_order: list[int]) -> Iterator[Step]:
    """Its steps, if they begin at `start`. Its gates join `gate_order`."""
    for step in unit:
        if isinstance(step, Apply):
            gate_order += range(step.start, step.stop)
            yield Apply(len(gate_order) - (step.stop - step.start), len(gate_order))
        else:
            yield Jump(step.unless, start + step.target) if isinstance(step, Jump) else step


def _uses(
    program: Program, unit: list[Step], operands: list[list[int]], read_clbits: set[int]
) -> tuple[Sequence[Hashable], Sequence[Hashable]]:
    """Its wires and its cuts. A clbit is a wire only if something reads it, and noise crosses no cut."""
    wires, cuts = list[Hashable](), list[Hashable]()
    for step in unit:
        if isinstance(step, Apply):
            for qubits in operands[step.start : step.stop]:
                wires += qubits
                cuts += cuts_of(qubits)
        else:
            clbits = read_clbits.intersection([*_reads(step), *_writes(step)])
            wires += [*program.qubits_of(step), *(("clbit", clbit) for clbit in clbits)]
    return wires, cuts


def _reads(step: Step) -> frozenset[int]:
    value = step.unless if isinstance(step, Jump) else step.value if isinstance(step, Store) else None
    return value.reads if value else frozenset()


def _writes(step: Step) -> Sequence[int]:
    if isinstance(step, Measure | ReadoutError):
        return [step.clbit]
    return step.clbits if isinstance(step, Store) else []
