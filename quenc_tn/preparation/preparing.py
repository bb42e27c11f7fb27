"""`prepare`: the shallowest circuit that is found for a ground state, a state, a deep circuit or a vector."""

import dataclasses
import math
import os
import time
import warnings
from numbers import Real
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli

from quenc_tn.circuits.lowering import unmeasured_ansatz
from quenc_tn.circuits.paulis import Observable, of_rows, pauli_rows, weights_of
from quenc_tn.engines.mps.conversion import from_quimb
from quenc_tn.engines.mps.quantities import log_overlap
from quenc_tn.engines.mps.state import State
from quenc_tn.errors import InputError
from quenc_tn.formats.observables import as_hamiltonian
from quenc_tn.hardware.devices import find_device
from quenc_tn.hardware.placement import chain_layout
from quenc_tn.preparation.chain_growth import ChainGrowth
from quenc_tn.preparation.frontiers import Reporter
from quenc_tn.preparation.goals import Candidate, Effort, Goal, frontier_of
from quenc_tn.preparation.ground_states import GroundState, ground_state
from quenc_tn.preparation.interaction_graphs import chain_order, lattice_edges
from quenc_tn.preparation.lattice_growth import LatticeGrowth
from quenc_tn.preparation.target_files import read_target
from quenc_tn.preparation.targets import ChainTarget, restricted
from quenc_tn.preparation.vectors import checked_vector, sites_of_vector
from quenc_tn.pretraining.pretrained import Pretrained
from quenc_tn.simulation.states import simulate
from quenc_tn.support.checkpoints import Checkpoint, fingerprint, root_seed
from quenc_tn.support.checks import one_of, positive_number, whole_number
from quenc_tn.support.files import names_file
from quenc_tn.support.memory import memory_budget
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Memory, PathLike, Progress, Seed

_SECONDS, _USUAL_QUBITS = 200.0, 100
"""The modelled work of training that is allowed by default, and the width past which that grows in proportion."""

_DMRG_SHARE, _DMRG_BOND = 0.3, 256
_USUAL_GATES_PER_EDGE = 6


def prepare(
    target: Any,
    fidelity: float = 0.99,
    max_depth: int | None = None,
    minimize: str = "depth",
    backend: Any = None,
    *,
    max_seconds: float | None = None,
    max_bond: int | None = None,
    max_memory: Memory = None,
    seed: Seed = 0,
    checkpoint: PathLike | None = None,
    progress: Progress = None,
) -> Pretrained:
    """Find a shallow circuit that prepares a state, growing it until it has the fidelity.

    If the goal is out of reach, the best circuit is returned with a warning. Ctrl-C returns the best so far.

    Args:
        target: a Hamiltonian as in `ground_state`, for its ground state; a `State` or a quimb MPS; a circuit; or a
            vector of amplitudes, which is padded and normalised with a warning if need be. It may also be a saved or
            trained result, or the path of a file that holds any of these.
        fidelity: the goal. Give 1 for the best that `max_depth` or the time allows. A Hamiltonian on a lattice is
            trained for its energy, until a round of layers gains less than `1 - fidelity` of a term's mean weight.
        max_depth: the most layers of CZ gates.
        minimize: "depth" or "gates", of CZ.
        backend: a Qiskit backend, or a name such as "FakeFez". The circuit is then transpiled onto its live qubits,
            with no SWAP, and the frontier has the values that are predicted under its noise.
        max_seconds: train for about so long at most. By default a fixed amount of work is allowed, which takes up to
            about four minutes for 100 qubits.
        max_bond: truncate a target circuit, vector or ground state to this bond first.
        max_memory, progress: as in `simulate`.
        seed: seeds DMRG, and the small kicks that new layers get.
        checkpoint: a file that keeps each finished layer. The same call resumes from it.

    Returns:
        A `Pretrained`, with its `fidelity` and `frontier`. Its `value` is the energy if the target is a Hamiltonian.

    Raises:
        InputError: an argument is invalid, or the device has too few connected qubits.
        BudgetError: the target is too entangled for the memory budget.
        FileError: the target or the checkpoint cannot be read, or the checkpoint belongs to another job.

    Example:
        >>> prepared = qt.prepare([0.6, 0, 0, 0.8])
        >>> round(prepared.fidelity, 6), prepared.frontier[-1]["gates"]
        (1.0, 1)
    """
    goal, seconds = _goal(fidelity, max_depth, minimize), math.inf
    if max_seconds is not None:
        seconds = positive_number(max_seconds, "max_seconds")
    deadline, budget, root = time.monotonic() + seconds, memory_budget(max_memory), root_seed(seed, checkpoint)
    max_bond = None if max_bond is None else whole_number(max_bond, "max_bond")
    target, seconds_given = _unwrapped(target, budget, max_bond), max_seconds is not None
    hamiltonian, width = target if isinstance(target, Observable) else None, target.num_qubits
    device = None if backend is None else find_device(backend, width).backend
    work = seconds if seconds_given else _SECONDS * max(width / _USUAL_QUBITS, 1)
    effort, reporter = Effort(work, deadline, budget, progress), Reporter(hamiltonian, device, budget)

    def saver(contents: list[Any]) -> Checkpoint:
        return Checkpoint(checkpoint, "prepare", lambda: fingerprint(*contents, goal, max_bond, root), root)

    if hamiltonian is not None and max_bond is None and (edges := lattice_edges(hamiltonian, device)):
        lattice = LatticeGrowth(hamiltonian, edges, goal, effort, saver(_contents(hamiltonian)), root)
        stop = _run(lattice) or ("converged" if lattice.has_converged else "")
        return _result(reporter, frontier_of(lattice.candidates(), minimize, -math.inf), goal, stop)
    qubits = list(range(width)) if isinstance(target, State) else chain_order(target)
    if device is not None:
        reporter = reporter._replace(layout=chain_layout(qubits, width, device, _USUAL_GATES_PER_EDGE))
    if hamiltonian is None:
        state = target if isinstance(target, State) else simulate(target, None, max_bond, max_memory=budget)
        state = restricted(state, qubits)
        saved = saver([qubits, *_contents(state)])
    else:
        saved = saver(_contents(hamiltonian))
        own = of_rows(pauli_rows(hamiltonian)[:, qubits], weights_of(hamiltonian))
        limit, bond = _DMRG_SHARE * seconds if seconds_given else None, max_bond or _DMRG_BOND
        state = ground_state(own, max_bond=bond, max_seconds=limit, max_memory=budget, seed=root).state
    chain = ChainGrowth(ChainTarget(state, qubits, width), goal, effort, saved, root)
    with blas_threads_for(1):
        stop = _run(chain)
    frontier = frontier_of(chain.candidates(), minimize, goal.loss)
    found = _result(reporter, frontier, goal, stop or ("goal met" if frontier[-1].loss <= goal.loss else ""))
    return dataclasses.replace(found, target_fidelity=state.fidelity_estimate)


def _goal(fidelity: Any, max_depth: Any, minimize: Any) -> Goal:
    if isinstance(fidelity, bool) or not isinstance(fidelity, Real) or not 0 < float(fidelity) <= 1:
        raise InputError(f"fidelity must be above 0 and at most 1, not {fidelity!r}")
    most = math.inf if max_depth is None else whole_number(max_depth, "max_depth", 0)
    return Goal(float(fidelity), most, one_of(minimize, "minimize", ("depth", "gates")))


def _unwrapped(target: Any, budget: int, max_bond: int | None) -> Observable | QuantumCircuit | State:
    if isinstance(target, os.PathLike) or (isinstance(target, str) and names_file(target)):
        target = read_target(target)
    if isinstance(target, str | Observable | Pauli):
        return as_hamiltonian(target)
    if isinstance(target, Pretrained | QuantumCircuit):
        return unmeasured_ansatz(target.circuit if isinstance(target, Pretrained) else target)
    target = target.state if isinstance(target, GroundState) else target
    if not isinstance(target, State) and not hasattr(target, "tensors"):
        return State(sites_of_vector(checked_vector(target, budget), max_bond), budget)
    state = State(target._tensors if isinstance(target, State) else from_quimb(target), budget)
    if max_bond is None:
        return state
    return simulate(QuantumCircuit(state.num_qubits), None, max_bond, initial_state=state, max_memory=budget)


def _contents(target: State | Observable) -> list[Any]:
    """What identifies the target. For a state, that is its overlap with one that has no pattern."""
    if not isinstance(target, State):
        return [pauli_rows(target), weights_of(target)]
    angles = np.sin(np.arange(target.num_qubits) + 1.0)
    probe = [np.array([np.cos(angle), np.sin(angle)]).reshape(1, 2, 1) for angle in angles[target._tensors.qubit_at]]
    return [target.num_qubits, f"{log_overlap(probe, target._tensors.sites).real:.5g}"]


def _run(growth: ChainGrowth | LatticeGrowth) -> str:
    try:
        growth.run()
    except (KeyboardInterrupt, TimeoutError) as cause:
        if not growth.candidates():
            raise
        return "time limit" if isinstance(cause, TimeoutError) else "interrupted"
    return ""


def _result(reporter: Reporter, frontier: list[Candidate], goal: Goal, stop: str) -> Pretrained:
    found, last = reporter.pretrained(frontier, stop or "out of reach"), frontier[-1]
    is_met = stop == "converged" or (found.fidelity is not None and last.loss <= goal.loss)
    if not is_met and stop != "interrupted" and goal.fidelity < 1:
        if found.fidelity is None:
            miss = f"the energy has not converged: the best circuit has {found.value:.6g}"
        else:
            miss = f"a fidelity of {goal.fidelity:g} is out of reach: the best circuit has {found.fidelity:.6g}"
        advice = "a high max_seconds may help" + ", or a higher max_depth" * (goal.max_depth < math.inf)
        cost = f"at depth {last.depth} with {last.gates} CZ gates"
        warnings.warn(f"{miss}, {cost}; {advice}", stacklevel=3)
    return found
