"""Renumbering a program's qubits along a chain, without those that it never uses."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from quenc_tn.circuits.program import Measure, Noise, Program, Reset, Save, SetState, Step
from quenc_tn.passes.qubit_order import choose_order
from quenc_tn.support.types import Array


def along_a_chain(program: Program, wanted: Iterable[int] = ()) -> tuple[Program, Array]:
    """The new program, and the old number of each of its qubits. The `wanted` ones are kept too."""
    if any(isinstance(step, SetState | Save) for step in program.steps):
        return program, np.arange(program.num_qubits)
    used = {*wanted, *program.gates.qubits.tolist()}
    used.update(qubit for step in program.steps for qubit in program.qubits_of(step))
    kept = np.array(sorted(used) or [0])
    packed = program.gates._replace(qubits=np.searchsorted(kept, program.gates.qubits))
    qubit_at = kept[choose_order(packed, len(kept))]
    place = np.zeros(program.num_qubits, np.int64)
    place[qubit_at] = np.arange(len(qubit_at))
    gates, places = program.gates._replace(qubits=place[program.gates.qubits]), place.tolist()
    steps = tuple(_moved(step, places) for step in program.steps)
    return dataclasses.replace(program, num_qubits=len(kept), gates=gates, steps=steps), qubit_at


def _moved(step: Step, places: list[int]) -> Step:
    if isinstance(step, Noise):
        return Noise(step.channel, tuple([places[qubit] for qubit in step.qubits]), step.cause)
    if isinstance(step, Measure | Reset):
        return step._replace(qubit=places[step.qubit])
    return step
