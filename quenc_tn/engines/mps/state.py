"""`State`: the matrix product state that users get back."""

import cmath
import contextlib
import functools
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from quenc_tn.contraction.stopping import stopping_at
from quenc_tn.engines.entanglement import MOST_SECONDS, EntanglementQuantities, PairValues
from quenc_tn.engines.mps import quantities
from quenc_tn.engines.mps.conversion import save_tensors, to_quimb
from quenc_tn.engines.mps.kernels import expectation
from quenc_tn.engines.mps.kernels.canonical_form import Chain, as_list, move_center
from quenc_tn.engines.mps.kernels.gate_updates import move_qubit
from quenc_tn.engines.mps.kernels.sampling import sample_batches
from quenc_tn.engines.mps.long_calls import call_stoppably
from quenc_tn.engines.mps.pair_correlations import pair_values
from quenc_tn.engines.mps.regions import Question, Regions
from quenc_tn.engines.mps.site_tensors import SiteTensors
from quenc_tn.engines.observable_automaton import automata
from quenc_tn.engines.questions import Amplitudes, with_phase
from quenc_tn.engines.settings import DEFAULT_CUTOFF, Settings, make_settings
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.formats.observables import as_observable
from quenc_tn.support.bits import as_bit_array, pack_bits
from quenc_tn.support.checks import (
    bits_by_qubit,
    distinct_qubits,
    entropy_order,
    fraction,
    generator,
    shot_count,
    whole_number,
)
from quenc_tn.support.memory import require_memory
from quenc_tn.support.numbers import entropy, from_logarithm
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array, PathLike, Progress, Seed

_FIRST_TRIAL_BYTES, _TRIAL_GROWTH = 2**20, 8

_QUICK_SECONDS, _REORDERING_SECONDS = 0.1, 3.0
"""Regions that take longer in the chain's own order are tried in the user's too, if that is reached so soon."""


class State(EntanglementQuantities):
    """A matrix product state, from `simulate` or `load`.

    Bit order is Qiskit's: qubit 0 is the rightmost character and the lowest bit. Cut `k` lies between qubits
    `k` and `k + 1`.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 2)
        >>> state = qt.simulate(circuit)
        >>> round(state.expectation("Z2"), 4), state.entropies().round(3).tolist()
        (0.5403, [0.778, 0.778])
        >>> state.sample(100).num_shots, state.fidelity_estimate
        (100, 1.0)
    """

    def __init__(self, tensors: SiteTensors, budget: int) -> None:
        self._tensors = tensors
        self._budget = budget

    @property
    def num_qubits(self) -> int:
        """The number of qubits."""
        return len(self._tensors.sites)

    @property
    def fidelity_estimate(self) -> float:
        """The product over all truncations of the weight that each kept: 1.0 when nothing was cut."""
        return math.exp(self._tensors.log_fidelity)

    @property
    def discarded_weight(self) -> float:
        """The sum over all truncations of the squared Schmidt values that each dropped."""
        return self._tensors.discarded

    @property
    def build(self) -> str:
        """How the state was built: "exact" (no SVD) or "sweep"."""
        return self._tensors.build

    @property
    def dtype(self) -> np.dtype:
        """The type of the tensors: real where the circuit is real up to a global phase."""
        return self._tensors.sites[0].dtype

    @functools.cached_property
    def largest_bond(self) -> int:
        """The largest bond of the arrays held, which sets the cost. `bond_dimensions` gives true ranks."""
        return max(site.shape[2] for site in self._tensors.sites)

    def amplitude(self, bits: str) -> complex:
        """The amplitude of a bitstring, with its phase.

        Args:
            bits: a bitstring with qubit 0 on the right.

        Raises:
            InputError: it does not have a 0 or 1 for each qubit.
        """
        return complex(from_logarithm(self.log_amplitude(bits)))

    def log_amplitude(self, bits: str) -> complex:
        """The natural logarithm of the amplitude, which never underflows. Its real part is -inf for zero.

        Args:
            bits: a bitstring with qubit 0 on the right.

        Raises:
            InputError: it does not have a 0 or 1 for each qubit.
        """
        values = bits_by_qubit(bits, self.num_qubits)[self._tensors.qubit_at]
        with blas_threads_for(self.largest_bond):
            return self._with_phase(quantities.log_amplitude(self._tensors.sites, values), self._tensors.phase)

    def sample(self, shots: int, seed: Seed = 0, *, progress: Progress = None) -> BitArray:
        """Measure every qubit.

        Args:
            shots, seed, progress: as in `run`.

        Returns:
            A Qiskit `BitArray`.

        Raises:
            BudgetError: so many shots do not fit the memory budget.
        """
        shots, rng = shot_count(shots), generator(seed)
        require_memory(2 * shots * -(-self.num_qubits // 8), self._budget, f"{shots:,} shots", "take fewer")
        packed, done = [], 0
        for bits in sample_batches(self._canonical, shots, rng):
            packed.append(pack_bits(bits))
            done += len(bits)
            if progress:
                progress(done, shots)
        return as_bit_array(packed, self.num_qubits)

    def expectation(self, observable: Any) -> float:
        """The expectation value of an observable.

        Args:
            observable: a Hermitian `SparsePauliOp` or `SparseObservable`, or text such as "0.5 Z0 Z1 - X2".

        Raises:
            InputError: it is malformed, not Hermitian, or for another number of qubits.
        """
        operator = as_observable(observable, self.num_qubits)
        max_width = min(self._budget // 2, 2**28) // (8 * self.largest_bond**2 * self.dtype.itemsize)
        with blas_threads_for(self.largest_bond):
            return sum(
                expectation.expectation(self._tensors.sites, automaton)
                for automaton in automata(operator, self._tensors.qubit_at, max_width)
            )

    def marginal(self, qubits: Sequence[int]) -> Array:
        """The probabilities of the outcomes of a few qubits.

        Args:
            qubits: distinct qubits. The first is the lowest bit of the index.

        Returns:
            A real vector of length `2 ** len(qubits)`.

        Raises:
            BudgetError: so many qubits do not fit the memory budget.
        """
        chosen, chain = distinct_qubits(qubits, self.num_qubits), self._canonical
        needed = 6 * 2 ** min(len(chosen), 400) * self.largest_bond**2 * self.dtype.itemsize
        require_memory(needed, self._budget, f"the state of {len(chosen)} qubits", "ask for fewer qubits")
        with blas_threads_for(self.largest_bond):
            return quantities.marginal(as_list(chain.sites), chain.position[chosen].tolist()).astype(float)

    def reduced_density_matrix(self, qubits: Sequence[int]) -> Array:
        """The density matrix of a few qubits.

        Args:
            qubits: distinct qubits. The first is the lowest bit of the index.

        Returns:
            A complex matrix of size `2 ** len(qubits)`.

        Raises:
            BudgetError: so many qubits do not fit the memory budget.
        """
        chosen = distinct_qubits(qubits, self.num_qubits)
        with blas_threads_for(self.largest_bond):
            return self._regions.density_matrix(chosen).astype(complex)

    def overlap(self, other: "State") -> complex:
        """The inner product `<self|other>`.

        Args:
            other: a `State` of as many qubits.

        Raises:
            InputError: it is not one.
            BudgetError: the two cannot be brought into one order of qubits within the memory budget.
        """
        if not isinstance(other, State) or other.num_qubits != self.num_qubits:
            given = other if isinstance(other, State) else type(other).__name__
            raise InputError(f"an overlap needs another State of {self.num_qubits} qubits, not {given}")
        bra, ket = self._aligned(other)
        with blas_threads_for(max(self.largest_bond, other.largest_bond)):
            logarithm = quantities.log_overlap(bra, ket)
        return cmath.exp(self._with_phase(logarithm, other._tensors.phase / self._tensors.phase))

    def schmidt_values(self, cut: int, cutoff: float | None = None) -> Array:
        """The Schmidt values at a cut, largest first.

        Args:
            cut: `k` for the cut between qubits `k` and `k + 1`.
            cutoff: values below this share of the largest are left out. The default is 1e-12.

        Raises:
            InputError: there is no such cut.
        """
        if self.num_qubits == 1:
            raise InputError("a state of one qubit has no cut")
        values = self._spectra[whole_number(cut, "cut", 0, self.num_qubits - 2)]
        floor = DEFAULT_CUTOFF[self._float_precision] if cutoff is None else fraction(cutoff, "cutoff")
        return values[values > floor * values[0]]

    def bond_dimensions(self, cutoff: float | None = None) -> list[int]:
        """The Schmidt rank at each cut.

        Args:
            cutoff: values below this share of the largest are left out. The default is 1e-12.
        """
        return [len(self.schmidt_values(cut, cutoff)) for cut in range(self.num_qubits - 1)]

    def entropies(self, order: float = 1) -> Array:
        """The entanglement entropy at each cut, in bits.

        Args:
            order: 1 for von Neumann's entropy, or another order for Renyi's.
        """
        order = entropy_order(order)
        return np.array([entropy(self.schmidt_values(cut), order) for cut in range(self.num_qubits - 1)])

    def to_statevector(self) -> Array:
        """All amplitudes, indexed as in Qiskit's `Statevector`.

        Raises:
            BudgetError: they do not fit the memory budget.
        """
        job = f"a statevector of {self.num_qubits} qubits"
        require_memory(48 * 2 ** min(self.num_qubits, 900), self._budget, job, "ask for amplitudes or samples")
        return np.complex128(self._tensors.phase) * quantities.dense_vector(self._tensors.sites, self._tensors.qubit_at)

    def to_quimb(self) -> Any:
        """A quimb `MatrixProductState` whose site `i` is qubit `i`. It shares our arrays, which are read-only."""
        return to_quimb(self._sites_in(np.arange(self.num_qubits)), self._tensors.phase)

    def save(self, path: PathLike) -> None:
        """Write a `.npz` file that `load` reads.

        Args:
            path: the file. An old one is replaced only once the new one is whole.

        Raises:
            FileError: it cannot be written.
        """
        save_tensors(path, self._tensors)

    def __repr__(self) -> str:
        return (
            f"State(num_qubits={self.num_qubits}, largest_bond={self.largest_bond}, dtype={self.dtype}, "
            f"fidelity_estimate={self.fidelity_estimate:.6g})"
        )

    @property
    def _float_precision(self) -> str:
        return "double" if np.finfo(self.dtype).bits == 64 else "single"

    @property
    def _lossless(self) -> Settings:
        return make_settings(max_memory=max(self._budget, 2), float_precision=self._float_precision)

    @functools.cached_property
    def _canonical(self) -> Chain:
        return self._tensors.chain(self._lossless)

    @functools.cached_property
    def _spectra(self) -> list[Array]:
        sites = self._canonical_sites()
        with blas_threads_for(self.largest_bond):
            return quantities.schmidt_spectra(sites)

    def _canonical_sites(self) -> list[Array]:
        """Right-canonical, and in the user's order."""
        order = np.arange(self.num_qubits)
        is_ordered = np.array_equal(order, self._tensors.qubit_at)
        return as_list(self._canonical.sites) if is_ordered else self._sites_in(order)

    def _log_amplitudes(self, question: Amplitudes) -> Array:
        tensors, count = self._tensors, int(question.is_open.sum())
        needed = 64 * 2 ** min(count, 900) * (len(question.bits) + self.largest_bond)
        require_memory(needed, self._budget, "the result", "leave fewer qubits open")
        with blas_threads_for(self.largest_bond):
            rows = [quantities.log_amplitudes(tensors.sites, row, tensors.qubit_at) for row in question.bits]
        return with_phase(np.array(rows), tensors.phase)

    def _aligned(self, other: "State") -> tuple[list[Array], list[Array]]:
        """Both states in one order. Either may be far cheaper to reorder, so they take turns at a rising budget."""
        ours, theirs = self._tensors, other._tensors
        budget = _trial_budget(ours.sites + theirs.sites)
        while True:
            with contextlib.suppress(BudgetError):
                return ours.sites, State(theirs, min(budget, other._budget))._sites_in(ours.qubit_at)
            try:
                return State(ours, min(budget, self._budget))._sites_in(theirs.qubit_at), theirs.sites
            except BudgetError:
                if budget >= max(self._budget, other._budget):
                    raise
            budget *= _TRIAL_GROWTH

    def _sites_in(self, order: Array) -> list[Array]:
        """The same state with the qubits in `order`; right-canonical if any had to move."""
        if np.array_equal(order, self._tensors.qubit_at):
            return self._tensors.sites
        chain = self._tensors.chain(self._lossless)
        for place, qubit in enumerate(order):
            call_stoppably(move_qubit, chain, chain.position[qubit], place)
            advice = "simulate with reorder=False and a max_bond"
            require_memory(chain.status["refused_bytes"][0], self._budget, "restoring the qubit order", advice)
        call_stoppably(move_center, chain, 0)
        return as_list(chain.sites)

    @functools.cached_property
    def _regions(self) -> Regions:
        chain = self._canonical
        return Regions(as_list(chain.sites), chain.position, DEFAULT_CUTOFF[self._float_precision], self._budget)

    @functools.cached_property
    def _ordered_regions(self) -> Regions:
        """In the user's order, where an interval is one run; unless that order needs far larger bonds."""
        budget = min(_TRIAL_GROWTH * _trial_budget(self._tensors.sites), self._budget)
        try:
            with stopping_at(time.monotonic() + _REORDERING_SECONDS, BudgetError()):
                sites = State(self._tensors, budget)._canonical_sites()
        except BudgetError:
            return self._regions
        return Regions(sites, np.arange(self.num_qubits), self._regions.cutoff, self._budget)

    def _region_entropies(self, regions: Sequence[list[int]], order: float) -> list[float]:
        return self._answers([Question([region], order) for region in regions])

    def _log_negativity(self, a: list[int], b: list[int]) -> float:
        return self._answers([Question([a, b])])[0]

    def _pair_values(self, qubits: list[int], operators: Array) -> PairValues:
        with blas_threads_for(self.largest_bond):
            return pair_values(self._regions, qubits, operators, self._budget)

    def _answers(self, questions: list[Question]) -> list[float]:
        with blas_threads_for(self.largest_bond):
            plan = self._regions.plan(questions)
            if plan.seconds > _QUICK_SECONDS and (np.diff(self._tensors.qubit_at) != 1).any():
                plan = min(plan, self._ordered_regions.plan(questions), key=lambda each: each.seconds)
        if plan.seconds > MOST_SECONDS:
            raise plan.refusal()
        with blas_threads_for(math.isqrt(int(plan.cost.entries))):
            return plan.run()

    @staticmethod
    def _with_phase(logarithm: complex, phase: complex) -> complex:
        return complex(logarithm.real, math.remainder(logarithm.imag + cmath.phase(phase), math.tau))


def _trial_budget(sites: list[Array]) -> int:
    """For reordering them."""
    return _FIRST_TRIAL_BYTES + _TRIAL_GROWTH * sum(site.nbytes for site in sites)
