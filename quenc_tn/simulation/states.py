"""`simulate`: from a circuit to its final state."""

import dataclasses
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.program import Program
from quenc_tn.errors import InputError
from quenc_tn.mps.evolution import Evolution
from quenc_tn.mps.exchange import from_quimb
from quenc_tn.mps.settings import Settings, make_settings
from quenc_tn.mps.state import State
from quenc_tn.mps.tensors import Tensors
from quenc_tn.simulation.branches import Branch, Interpreter
from quenc_tn.support.types import Memory, Progress

PROGRESS_STEPS = 1000


def simulate(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    cutoff: float | None = None,
    initial_state: Any = None,
    max_memory: Memory = None,
    float_precision: str = "double",
    build: str = "auto",
    reorder: bool | None = None,
    progress: Progress = None,
) -> State:
    """Return the state that a circuit prepares. Final measurements are ignored.

    Args:
        parameters: values in the order of `circuit.parameters`, or a mapping from parameters or their names.
        max_bond: the most Schmidt values kept at a cut. With none, the state is exact to the cutoff.
        cutoff: Schmidt values below this share of the largest are dropped. The default is 1e-12.
        initial_state: a `State` or a quimb `MatrixProductState` to start from, in place of all zeros.
        max_memory: the budget, as a size ("2GB") or a share of free memory ("25%"). The default is half.
        float_precision: "double" or "single".
        build: "exact" (no SVD), "sweep", or "auto" to choose from the circuit.
        reorder: whether qubits may change places inside the chain. By default they may, unless `max_bond` cuts.
        progress: called with the work done and the work in all.
    """
    settings = make_settings(
        max_bond=max_bond,
        cutoff=cutoff,
        max_memory=max_memory,
        float_precision=float_precision,
        build=build,
        reorder=reorder,
    )
    program = lower(circuit, from_zeros=initial_state is None).bind(parameters)
    start = None if initial_state is None else as_state(initial_state, program.num_qubits, settings.budget)
    return final_state(program, settings, start, progress)


def as_state(state: Any, num_qubits: int, budget: int) -> State:
    state = state if isinstance(state, State) else State(from_quimb(state), budget)
    if state.num_qubits != num_qubits:
        raise InputError(f"the state has {state.num_qubits} qubits, but the circuit has {num_qubits}")
    return state


class _CappedOutOfOrder(Exception):
    """`max_bond` is about the user's cuts, so a run that it cuts starts again in the user's order."""


def final_state(program: Program, settings: Settings, start: State | None = None, progress: Progress = None) -> State:
    def on_pause(branch: Branch, share: float) -> None:
        evolution = branch.evolution
        if settings.reorder is None and evolution.ledger["capped"] and evolution.ledger["may_reorder"]:
            if evolution.is_reordered:
                raise _CappedOutOfOrder
            evolution.ledger["may_reorder"] = False
        if progress:
            progress(int(PROGRESS_STEPS * share), PROGRESS_STEPS)

    evolution = Evolution.of_zeros(program.num_qubits, settings) if start is None else _resumed(start, settings)
    try:
        (leaf,) = Interpreter(program, None, on_pause).leaves(evolution, 1)
        on_pause(leaf, 1)
    except _CappedOutOfOrder:
        return final_state(program, dataclasses.replace(settings, reorder=False), start, progress)
    return State(Tensors.of(leaf.evolution), settings.budget)


def _resumed(start: State, settings: Settings) -> Evolution:
    tensors = start._tensors
    if settings.reorder is False:
        order = np.arange(start.num_qubits)
        tensors = dataclasses.replace(tensors, sites=start._sites_in(order), qubit_at=order, center=None)
    evolution = Evolution(tensors.chain(settings), settings, tensors.is_real, tensors.phase)
    evolution.truncate()
    return evolution
