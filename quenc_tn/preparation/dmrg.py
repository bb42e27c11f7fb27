"""quimb's two-site DMRG on a Pauli sum, one sweep at a time, with the energy and its variance."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from quenc_tn.circuits.paulis import PAULIS, Observable
from quenc_tn.contraction.stopping import check_stop
from quenc_tn.engines.mps.conversion import from_quimb, to_quimb
from quenc_tn.engines.observable_automaton import DONE, START, automata
from quenc_tn.errors import InputError
from quenc_tn.support.memory import require_memory
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array

_PRODUCTS = np.array([PAULIS[0], PAULIS[1], PAULIS[2], PAULIS[1] @ PAULIS[2]]).real
_DISCARDED, _MPO_CUTOFF = 1e-12, 1e-13
_NARROW_MPO = 8
_EXPANDED_BOND, _EXPANSION_WEIGHT = 256, 0.01


def as_mpo(observable: Observable, budget: int) -> list[Array]:
    """Sites with the legs (left, out, in, right). They are real if they can be."""
    (automaton,) = automata(observable, np.arange(observable.num_qubits), 2**62)
    widths, is_real = automaton.widths, not automaton.weights.imag.any()
    require_memory(128 * float(widths[:-1] @ widths[1:]), budget, "the Hamiltonian as an MPO", "use fewer terms")
    sites = []
    for left, step in zip(widths.tolist(), automaton.by_site(), strict=False):
        site = np.zeros((left, step.width, 2, 2), float if is_real else complex)
        weights = step.weights.real if is_real else step.weights
        np.add.at(site, (step.sources, step.targets), weights[:, None, None] * _PRODUCTS[step.paulis])
        sites.append(site.transpose(0, 2, 3, 1))
    sites[0] = sites[0][START : START + 1]
    sites[-1] = sites[-1][..., DONE : DONE + 1]
    return sites if widths.max() <= _NARROW_MPO else _compressed(sites)


def _compressed(sites: list[Array]) -> list[Array]:
    """Long-range terms that share their ends leave many bonds that depend on each other."""
    for _ in range(2):
        for place in range(len(sites) - 1):
            u, values, vh = np.linalg.svd(sites[place].reshape(-1, sites[place].shape[3]), full_matrices=False)
            rank = max(int(np.count_nonzero(values > _MPO_CUTOFF * values[0])), 1)
            sites[place] = np.sqrt(2) * u[:, :rank].reshape(-1, 2, 2, rank)
            sites[place + 1] = np.tensordot(values[:rank, None] * vh[:rank] / np.sqrt(2), sites[place + 1], 1)
        sites = [site.transpose(3, 1, 2, 0) for site in reversed(sites)]
    return sites


def moment(bra: Sequence[Array], mpo: Sequence[Array], ket: Sequence[Array], power: int = 1) -> complex:
    """<bra| H^power |ket>. The environment has the legs (ket, each H, bra)."""
    environment = np.ones([1] * (power + 2))
    for upper, operator, lower in zip(bra, mpo, ket, strict=True):
        check_stop()
        environment = np.tensordot(environment, lower, (0, 0)).swapaxes(-1, -2)
        for _ in range(power):
            environment = np.tensordot(environment, operator, ((0, -1), (0, 2))).swapaxes(-1, -2)
        environment = np.tensordot(environment, upper.conj(), ((0, -1), (0, 1)))
    return complex(environment.item())


class Dmrg:
    """For at least three qubits. `sites` has norm 1, and `energy` is that of the last sweep.

    Two sites at a time cannot begin to entangle qubits that are further apart. So with `has_far_terms`, a little of the
    Hamiltonian times the state is added before every second sweep, which widens the bonds' bases.
    """

    def __init__(self, mpo: Sequence[Array], start: Sequence[Array], *, has_far_terms: bool) -> None:
        import quimb.tensor

        self._mpo, self._has_far_terms = mpo, has_far_terms
        self._operator = quimb.tensor.MatrixProductOperator([mpo[0][0], *mpo[1:-1], mpo[-1][..., 0]], shape="ldur")
        state = to_quimb([site.astype(mpo[0].dtype) for site in start], 1)
        self._solver: Any = quimb.tensor.DMRG2(self._operator, bond_dims=2, p0=state)
        self.energy, self.change, self._sweeps = np.inf, np.inf, 0

    @functools.cached_property
    def sites(self) -> list[Array]:
        return from_quimb(self._solver.state).sites

    @property
    def bond(self) -> int:
        return int(self._solver.state.max_bond())

    def _expand(self) -> None:
        import quimb.tensor

        state = to_quimb(self.sites, 1).copy(deep=True)
        rough = state.copy()
        rough.compress(max_bond=max(_EXPANDED_BOND // max(map(len, self._mpo)), 2))
        moved = [
            np.einsum("lpqr,aqb->laprb", operator, site).reshape(len(operator) * len(site), 2, -1)
            for operator, site in zip(self._mpo, from_quimb(rough).sites, strict=True)
        ]
        with contextlib.suppress(InputError):  # the Hamiltonian may take the state to zero
            state += _EXPANSION_WEIGHT * to_quimb(from_quimb(to_quimb(moved, 1)).sites, 1)
        state.compress(cutoff=_MPO_CUTOFF, cutoff_mode="rel")
        self._solver = quimb.tensor.DMRG2(self._operator, bond_dims=2, p0=state)

    def sweep(self, bond: int) -> None:
        check_stop()
        with blas_threads_for(bond):
            direction = "RL"[self._sweeps % 2]
            if self._has_far_terms and direction == "R":
                self._expand()
            energy = self._solver.sweep(direction, max_bond=bond, cutoff=_DISCARDED, cutoff_mode="rsum2", renorm=True)
        self.energy, self.change = float(np.real(energy)), abs(float(np.real(energy)) - self.energy)
        self._sweeps += 1
        vars(self).pop("sites", None)
