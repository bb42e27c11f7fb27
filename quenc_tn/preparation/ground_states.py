"""`ground_state`: the lowest state of a Pauli sum by DMRG, with the evidence for and against its convergence."""

import functools
import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from quenc_tn.circuits.paulis import Observable, of_rows, pauli_rows, weights_of
from quenc_tn.engines.interface import report_share
from quenc_tn.engines.mps.site_tensors import SiteTensors
from quenc_tn.engines.mps.state import State
from quenc_tn.formats.observables import as_hamiltonian
from quenc_tn.preparation.dmrg import Dmrg, as_mpo, moment
from quenc_tn.preparation.mean_field import best_product, euler_angles
from quenc_tn.preparation.vectors import sites_of_vector
from quenc_tn.support.checks import generator, positive_number, whole_number
from quenc_tn.support.memory import memory_budget, require_memory
from quenc_tn.support.types import Array, Memory, Progress, Seed

_DENSE_QUBITS = 10
_FIRST_BONDS, _SEARCH_BOND, _SEARCH_SWEEPS = (2, 2, 4, 4, 8, 8), 16, 8
_SWEEPS_AT_A_BOND, _SWEEPS_AT_THE_TOP = 3, 30
_SETTLED, _VARIANCE, _NEARLY_EQUAL, _OTHER_MINIMUM = 1e-8, 1e-7, 1e-3, 0.1
"""In mean weights of a term: a sweep's change and the variance for each qubit, and two differences of energies."""

_START_NOISE, _EQUAL = 0.01, 1e-10

_DISTINCT = 0.9
"""The most overlap of two states that are taken for different levels."""


@dataclass(frozen=True)
class GroundState:
    """What `ground_state` returns.

    Attributes:
        state: the `State` that was found.
        energy: its energy, which is never below the true ground energy.
        variance: that of its energy. Some level lies within its square root of `energy`.
        is_converged: whether the energy has settled, and the variance is small.
        is_degenerate: whether a second level was found within a thousandth of a term's mean weight. The state is then
            one of several, or a mixture of them.

    Example:
        >>> qt.ground_state("-Z0 Z1 - X0 - X1").is_converged
        True
    """

    state: State
    energy: float
    variance: float
    is_converged: bool
    is_degenerate: bool


def ground_state(
    hamiltonian: Any,
    *,
    max_bond: int = 256,
    max_seconds: float | None = None,
    max_memory: Memory = None,
    seed: Seed = 0,
    progress: Progress = None,
) -> GroundState:
    """Find the ground state of a Hamiltonian, by DMRG along the order of its qubits.

    It warns if the search has not converged, if its starts end in different minima, or if the lowest levels are nearly
    equal. Up to 10 qubits are diagonalised exactly.

    Args:
        hamiltonian: a Hermitian `SparsePauliOp` or `SparseObservable`, or text such as "-Z0 Z1 - X0 - X1".
        max_bond: the highest bond to try.
        max_seconds: stop after the first sweep that ends past this time.
        max_memory, progress: as in `simulate`.
        seed: seeds the starting states.

    Returns:
        A `GroundState`.

    Raises:
        InputError: the Hamiltonian or an option is invalid.
        BudgetError: the Hamiltonian does not fit the memory budget.

    Example:
        >>> ground = qt.ground_state("-Z0 Z1 - X0 - X1")
        >>> round(ground.energy, 4), ground.state.num_qubits
        (-2.2361, 2)
    """
    deadline = time.monotonic() + (math.inf if max_seconds is None else positive_number(max_seconds, "max_seconds"))
    max_bond, budget, rng = whole_number(max_bond, "max_bond"), memory_budget(max_memory), generator(seed)
    traceless, constant, unit = in_own_units(as_hamiltonian(hamiltonian))
    mpo = as_mpo(traceless, budget)
    if len(mpo) <= _DENSE_QUBITS:
        (tensors, gap), is_settled, limit = _diagonalised(traceless, mpo, max_bond), True, f"max_bond={max_bond}"
        sites = tensors.sites
    else:
        search = _Search(traceless, mpo, max_bond, budget, deadline, progress)
        gap = search.compare_starts(rng)
        sites, is_settled, limit = search.refined(gap if gap < _NEARLY_EQUAL else 0)
        tensors = SiteTensors(sites, np.arange(len(sites)))
    if not pauli_rows(traceless).any(axis=0).all():  # an idle qubit doubles every level
        gap = 0
    energy = moment(sites, mpo, sites).real
    variance = max(moment(sites, mpo, sites, 2).real - energy**2, 0)
    is_converged = is_settled and variance <= _VARIANCE * len(sites)
    found = GroundState(
        State(tensors, budget), constant + unit * energy, unit**2 * variance, is_converged, gap < _NEARLY_EQUAL
    )
    if not is_converged:
        message = f"DMRG has not converged within {limit}: the energy's variance is {found.variance:.2g}"
        warnings.warn(message, stacklevel=2)
    if found.is_degenerate:
        message = f"the lowest levels are nearly equal, within about {unit * gap:.1g}"
        warnings.warn(f"{message}, so this ground state is one of several; a small field picks one", stacklevel=2)
    return found


def in_own_units(hamiltonian: Observable) -> tuple[Observable, float, float]:
    """It is the constant plus the unit times the result, whose terms have a mean weight of 1."""
    rows, weights = pauli_rows(hamiltonian), weights_of(hamiltonian)
    is_kept = rows.any(axis=1) & (weights != 0)
    unit = float(np.abs(weights[is_kept]).mean()) if is_kept.any() else 1.0
    return of_rows(rows[is_kept], weights[is_kept] / unit), float(weights[~is_kept].sum()), unit


def _product_sites(hamiltonian: Observable, mpo: Sequence[Array]) -> Array:
    """Those of the best product state, which are real if the MPO is."""
    is_real = np.isrealobj(mpo[0])
    tilts, turns = euler_angles(best_product(hamiltonian, is_real=is_real)[0], is_real=is_real)
    ones = np.sin(tilts / 2) * (1 if is_real else np.exp(1j * turns))
    return np.stack([np.cos(tilts / 2), ones], axis=1).reshape(-1, 1, 2, 1)


def _diagonalised(hamiltonian: Observable, mpo: Sequence[Array], max_bond: int) -> tuple[SiteTensors, float]:
    """Of several ground states, the nearest to the best product state, since that is the cheapest to prepare."""
    matrix = np.ones((1, 1, 1))
    for site in mpo:  # each qubit is a higher bit than those before
        matrix = np.einsum("abl,lcdr->cadbr", matrix, site).reshape(2 * len(matrix), 2 * len(matrix), -1)
    values, vectors = scipy.linalg.eigh(matrix[..., 0])
    lowest = vectors[:, values < values[0] + _EQUAL]
    weights = lowest.conj().T @ functools.reduce(np.kron, _product_sites(hamiltonian, mpo)[::-1, 0, :, 0])
    vector = lowest @ weights if np.linalg.norm(weights) > _START_NOISE else vectors[:, 0]
    return sites_of_vector(vector / np.linalg.norm(vector), max_bond), float(values[1] - values[0])


class _Search:
    def __init__(
        self, hamiltonian: Observable, mpo: list[Array], max_bond: int, budget: int, deadline: float, progress: Progress
    ) -> None:
        self._hamiltonian, self._mpo, self._deadline, self._progress = hamiltonian, mpo, deadline, progress
        self._has_far_terms = any(np.ptp(np.flatnonzero(row)) > 1 for row in pauli_rows(hamiltonian))
        width = max(map(len, mpo))
        square = 16 * (2 * len(mpo) * (width + 2) + 8 * width**2 + 80)  # environments, the variance's, and Lanczos
        require_memory(square * min(max_bond, _SEARCH_BOND) ** 2, budget, "DMRG", "lower max_bond")
        self._max_bond = min(max_bond, math.isqrt(budget // square))
        self._limit = f"max_bond={max_bond}" if self._max_bond == max_bond else "the memory budget"
        self._runs: list[Dmrg] = []
        self._settled = _SETTLED * len(mpo)

    def compare_starts(self, rng: np.random.Generator) -> float:
        """Search from the best product state, a random one, and the better result flipped. Give the gap's bound."""
        product = _product_sites(self._hamiltonian, self._mpo)
        self._search(list(product + _START_NOISE * rng.normal(size=product.shape)), _FIRST_BONDS)
        self._search(list(rng.normal(size=product.shape)), _FIRST_BONDS)
        first, *others = self._runs
        if others and others[0].energy - first.energy > _OTHER_MINIMUM and others[0].change < _NEARLY_EQUAL**2:
            warnings.warn("DMRG ended in different minima from different starts, so a lower may exist", stacklevel=3)
        self._search([(site * [[1], [-1]])[:, ::-1] for site in first.sites], ())
        lowest, *others = self._runs
        return min([_gap(self._mpo, lowest.sites, other.sites) for other in others], default=math.inf)

    def refined(self, splitting: float) -> tuple[list[Array], bool, str]:
        """The sites, whether the energy has settled, and the limit that ended the search.

        It need not settle within the `splitting` of the lowest levels, where sweeps would only mix them slowly.
        """
        run, bond = self._runs[0], min(_SEARCH_BOND, self._max_bond)
        settled = self._settled = max(self._settled, splitting)
        while not self._is_late:
            is_top = bond == self._max_bond or run.bond < bond
            before, bond = run.energy, min(2 * bond, self._max_bond)
            self._settle(run, bond, _SWEEPS_AT_THE_TOP if is_top else _SWEEPS_AT_A_BOND)
            report_share(self._progress, 0.5 + 0.5 * math.log(bond) / math.log(self._max_bond + 1))
            if is_top or max(before - run.energy, run.change) <= settled:
                return run.sites, run.change <= settled, "max_seconds" if self._is_late else self._limit
        return run.sites, False, "max_seconds"

    @property
    def _is_late(self) -> bool:
        return time.monotonic() > self._deadline

    def _search(self, start: list[Array], bonds: Sequence[int]) -> None:
        """Low bonds first let a broken symmetry stay broken, which gives the least entangled ground state."""
        if self._runs and self._is_late:
            return
        run = Dmrg(self._mpo, start, has_far_terms=self._has_far_terms)
        for bond in bonds:
            run.sweep(min(bond, self._max_bond))
        self._settle(run, min(_SEARCH_BOND, self._max_bond), _SEARCH_SWEEPS)
        self._runs = sorted([*self._runs, run], key=lambda each: each.energy)
        report_share(self._progress, len(self._runs) / 6)

    def _settle(self, run: Dmrg, bond: int, sweeps: int) -> None:
        for _ in range(sweeps):
            run.sweep(bond)
            if run.change <= self._settled or self._is_late:
                break


def _gap(mpo: Sequence[Array], first: Sequence[Array], second: Sequence[Array]) -> float:
    """That of the Hamiltonian within the span of two states."""
    states = first, second
    overlaps, energies = (np.array([[moment(a, mpo, b, power) for b in states] for a in states]) for power in (0, 1))
    if abs(overlaps[0, 1]) > _DISTINCT:
        return math.inf
    return float(np.ptp(scipy.linalg.eigvalsh(energies, overlaps)))
