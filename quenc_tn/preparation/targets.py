"""The state that a circuit of blocks is fitted to, on its chain, whole and truncated."""

import cmath
import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.engines.mps.state import State
from quenc_tn.preparation.blocks import Blocks
from quenc_tn.preparation.environments import Overlap
from quenc_tn.preparation.synthesis import as_ansatz
from quenc_tn.preparation.vectors import real_form
from quenc_tn.simulation.states import simulate
from quenc_tn.support.types import Array

_BONDS = (2, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)


def restricted(state: State, qubits: list[int]) -> State:
    """The state of these qubits, in this order, where all others are zero."""
    idle = sorted(set(range(state.num_qubits)) - set(qubits))
    sites = list(state._sites_in(np.array(qubits + idle)))
    for _ in idle:
        zero = sites.pop()[:, 0]
        sites[-1] = sites[-1] @ zero
    tensors = dataclasses.replace(state._tensors, sites=sites, qubit_at=np.arange(len(sites)), center=None)
    return State(tensors, state._budget)


class ChainTarget:
    """Qubit `i` of `state` is `qubits[i]` of a circuit of `width` qubits. A lone qubit gets an idle neighbour."""

    def __init__(self, state: State, qubits: Sequence[int], width: int) -> None:
        self._qubits, self._width, self._budget = qubits, width, state._budget
        ordered = [site.astype(np.result_type(site, float)) for site in state._sites_in(np.arange(state.num_qubits))]
        ordered += [np.eye(2, 1, dtype=ordered[0].dtype)[None]] * (len(ordered) == 1)
        tensors = dataclasses.replace(state._tensors, sites=ordered, qubit_at=np.arange(len(ordered)), center=None)
        tensors = dataclasses.replace(tensors if tensors.is_real else real_form(tensors) or tensors, log_fidelity=0)
        self._state, self._phase = State(dataclasses.replace(tensors, phase=1), self._budget), tensors.phase
        self._truncations: dict[int | None, State] = {}
        self.sites = self.truncated(None)

    def truncated(self, bond: int | None) -> list[Array]:
        """Right-canonical, and of norm 1."""
        return self._truncation(bond)._canonical_sites()

    def within(self, loss: float) -> list[Array]:
        """At about the least bond that loses no more of the fidelity's logarithm."""
        fits = (bond for bond in _BONDS if self._truncation(bond).fidelity_estimate >= math.exp(-loss))
        return self.truncated(next(fits, None))

    def ansatz_of(self, blocks: Blocks) -> tuple[QuantumCircuit, Array]:
        """With the target's global phase."""
        own = Overlap(blocks.bonds.tolist(), self.sites).logarithm(blocks.matrices).imag
        phase = cmath.phase(self._phase * self._truncation(None)._tensors.phase) - own
        return as_ansatz(blocks, self._qubits, self._width, phase)

    def _truncation(self, bond: int | None) -> State:
        if bond not in self._truncations:
            nothing = QuantumCircuit(self._state.num_qubits)
            self._truncations[bond] = simulate(
                nothing, None, bond, initial_state=self._state, max_memory=self._budget, reorder=False
            )
        return self._truncations[bond]
