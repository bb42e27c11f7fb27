"""`prepare`: the shallowest circuit that is found for a ground state, a state, a deep circuit or a vector."""

import dataclasses
import functools
import math
import time
import warnings
from numbers import Real
from typing import Any

from qiskit import QuantumCircuit

from quenc_tn.circuits.paulis import Observable, of_rows, pauli_rows, weights_of
from quenc_tn.contraction.stopping import stopping_at
from quenc_tn.engines.interface import report_share
from quenc_tn.engines.mps.state import State
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.hardware.devices import find_device
from quenc_tn.hardware.placement import chain_layout
from quenc_tn.preparation.chain_growth import ChainGrowth
from quenc_tn.preparation.frontiers import Reporter
from quenc_tn.preparation.given_targets import identity_of, nonzero_qubits, own_candidates, unwrapped
from quenc_tn.preparation.goals import Effort, Goal, frontier_of
from quenc_tn.preparation.ground_states import ground_state
from quenc_tn.preparation.interaction_graphs import chain_order, lattice_edges
from quenc_tn.preparation.lattice_growth import LatticeGrowth
from quenc_tn.preparation.targets import ChainTarget, restricted
from quenc_tn.pretraining.pretrained import Pretrained
from quenc_tn.simulation.states import simulate
from quenc_tn.support.checkpoints import Checkpoint, fingerprint, root_seed
from quenc_tn.support.checks import one_of, positive_number, whole_number
from quenc_tn.support.memory import memory_budget
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Memory, PathLike, Progress, Seed

_SECONDS, _USUAL_QUBITS = 200.0, 100
"""The modelled work of training that is allowed by default, and the width past which that grows in proportion."""

_DMRG_SHARE, _DMRG_BOND = 0.3, 256
_USUAL_GATES_PER_EDGE, _LOADING_SECONDS = 6, 3.0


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

    If the goal is out of reach, the best circuit is returned with a warning. Ctrl-C returns the best so far,
    once the target itself has been computed.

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
        BudgetError: the target is too entangled for the memory budget, or for `max_seconds`.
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
    target = unwrapped(target, budget, max_bond)
    hamiltonian = target if isinstance(target, Observable) else None
    device = None if backend is None else find_device(backend, target.num_qubits).backend
    work = _SECONDS * max(target.num_qubits / _USUAL_QUBITS, 1) if max_seconds is None else seconds
    effort, reporter = Effort(work, deadline, budget, progress), Reporter(hamiltonian, device, budget)
    search = _Search(goal, effort, reporter, max_bond, checkpoint, root)
    edges = lattice_edges(hamiltonian, device) if hamiltonian is not None and max_bond is None else []
    found = search.on_lattice(hamiltonian, edges) if edges else search.on_chain(target)
    if found.stop != "interrupted":
        report_share(progress if effort.has_reported else None, 1)
        _warn_if_missed(found, goal, is_stalled=found.stop == "out of reach" and effort.left > effort.spent)
    return found


@dataclasses.dataclass(frozen=True)
class _Search:
    goal: Goal
    effort: Effort
    reporter: Reporter
    max_bond: int | None
    checkpoint: PathLike | None
    root: int

    def on_lattice(self, hamiltonian: Any, edges: list[tuple[int, int]]) -> Pretrained:
        saver = self._saver(identity_of(hamiltonian))
        growth = LatticeGrowth(hamiltonian, edges, self.goal, self.effort, saver, self.root)
        stop = _run(growth) or ("converged" if growth.has_converged else "out of reach")
        return self.reporter.pretrained(frontier_of(growth.candidates(), self.goal.minimize, -math.inf), stop)

    def on_chain(self, target: Observable | QuantumCircuit | State) -> Pretrained:
        goal, reporter, width = self.goal, self.reporter, target.num_qubits
        if isinstance(target, State):
            qubits = list(range(width)) if reporter.backend is None else nonzero_qubits(target)
        else:
            qubits = chain_order(target)
        if reporter.backend is not None:
            reporter = reporter._replace(layout=chain_layout(qubits, width, reporter.backend, _USUAL_GATES_PER_EDGE))
        if isinstance(target, Observable):
            saver = self._saver(identity_of(target))
            state, kept = self._ground_state(of_rows(pauli_rows(target)[:, qubits], weights_of(target)))
        else:
            whole = target if isinstance(target, State) else self._simulated(target)
            state = restricted(whole, qubits)
            saver, kept = self._saver([qubits, *identity_of(state)]), state.fidelity_estimate
        given = []
        if isinstance(target, QuantumCircuit) and self.max_bond is None:
            given = own_candidates(target, whole, None if reporter.backend is None else qubits, self._simulated)
        growth = ChainGrowth(ChainTarget(state, qubits, width), goal, self.effort, saver, self.root, given)
        with blas_threads_for(1):
            stop = _run(growth)
        frontier = frontier_of(growth.candidates(), goal.minimize, goal.loss)
        found = reporter.pretrained(
            frontier, stop or ("goal met" if frontier[-1].loss <= goal.loss else "out of reach")
        )
        return dataclasses.replace(found, target_fidelity=kept)

    def _saver(self, target: list[Any]) -> Checkpoint:
        job = functools.partial(fingerprint, *target, self.goal, self.max_bond, self.root)
        return Checkpoint(self.checkpoint, "prepare", job, self.root)

    def _simulated(self, circuit: QuantumCircuit) -> State:
        late = BudgetError("simulating the target went past max_seconds; raise that, or truncate it with max_bond")
        with stopping_at(max(self.effort.deadline, time.monotonic() + _LOADING_SECONDS), late):
            return simulate(circuit, None, self.max_bond, max_memory=self.effort.budget)

    def _ground_state(self, hamiltonian: Observable) -> tuple[State, float]:
        """With the share of the true ground state that it has, which is NaN if that is not known."""
        effort = self.effort
        ground = ground_state(
            hamiltonian,
            max_bond=self.max_bond or _DMRG_BOND,
            max_seconds=None if effort.deadline == math.inf else _DMRG_SHARE * effort.seconds,
            max_memory=effort.budget,
            seed=self.root,
            progress=effort.report_target,
        )
        kept = ground.state.fidelity_estimate
        return ground.state, kept if ground.is_converged or kept < 1 else math.nan


def _goal(fidelity: Any, max_depth: Any, minimize: Any) -> Goal:
    if isinstance(fidelity, bool) or not isinstance(fidelity, Real) or not 0 < float(fidelity) <= 1:
        raise InputError(f"fidelity must be above 0 and at most 1, not {fidelity!r}")
    most = math.inf if max_depth is None else whole_number(max_depth, "max_depth", 0)
    return Goal(float(fidelity), most, one_of(minimize, "minimize", ("depth", "gates")))


def _run(growth: ChainGrowth | LatticeGrowth) -> str:
    try:
        growth.run()
    except (KeyboardInterrupt, TimeoutError) as cause:
        if not growth.candidates():
            raise
        return "time limit" if isinstance(cause, TimeoutError) else "interrupted"
    return ""


def _warn_if_missed(found: Pretrained, goal: Goal, *, is_stalled: bool) -> None:
    assert found.frontier
    if goal.fidelity == 1 or found.stop == "converged" or (found.fidelity or 0) >= math.exp(-goal.loss):
        return
    if found.fidelity is None:
        miss = f"the energy has not converged: the best circuit has {found.value:.6g}"
    else:
        miss = f"a fidelity of {goal.fidelity:g} is out of reach: the best circuit has {found.fidelity:.6g}"
    cost = f"at depth {found.frontier[-1]['depth']} with {found.frontier[-1]['gates']} CZ gates"
    advice = "a higher max_depth, or " * (goal.max_depth < math.inf) + "another seed, or " * is_stalled
    warnings.warn(f"{miss}, {cost}; try {advice}a high max_seconds", stacklevel=3)
