"""`PEPS`: the lattice state that users get back."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from quenc_tn.engines.contraction_options import SHOT_SECONDS
from quenc_tn.engines.entanglement import EntanglementQuantities, PairValues, negativity_of
from quenc_tn.engines.networks.density_matrices import most_qubits
from quenc_tn.engines.peps.conversion import PepsData, save_peps, to_quimb_network
from quenc_tn.engines.peps.graph import edge_of
from quenc_tn.engines.peps.pair_correlations import pair_values
from quenc_tn.engines.peps.quantities import PepsQuantities
from quenc_tn.engines.peps.sampler_choice import sample
from quenc_tn.engines.questions import OPEN
from quenc_tn.errors import BudgetError, InputError, warn_if_approximate, warn_if_shots_approximate
from quenc_tn.formats.observables import as_observable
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
from quenc_tn.support.numbers import density_entropy, entropy, from_logarithm
from quenc_tn.support.types import Array, PathLike, Progress, Seed

_MOST_REGION_QUBITS = 14
"""The eigenvalues of one more would take hours."""


class _Shots(BitArray):
    distance = 0.0
    distance_error = 0.0


class PEPS(EntanglementQuantities):
    """A state with one tensor a qubit and a bond on each edge, from `simulate(circuit, method="peps")` or `load`.

    Bit order is Qiskit's. An edge's weights are those of belief propagation. On a tree they are the Schmidt values of
    the cut at that edge. On a graph with loops one edge cuts nothing, so its bond and entropy say how hard the state
    is to hold there, and are not the entanglement of any cut: `region_entropy` is.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 2)
        >>> state = qt.simulate(circuit, method="peps")
        >>> state.edges, state.weights((0, 2)).round(4).tolist()
        ([(0, 2)], [0.8776, 0.4794])
        >>> round(state.region_entropy([2]), 3)
        0.778
    """

    def __init__(self, contents: PepsData, budget: int) -> None:
        self._contents, self._quantities = contents, PepsQuantities(contents, budget)
        self._budget = budget

    @property
    def num_qubits(self) -> int:
        """The number of qubits."""
        return self._contents.graph.num_qubits

    @property
    def edges(self) -> list[tuple[int, int]]:
        """The pairs of qubits that share a gate, sorted, the lower qubit first."""
        return list(self._contents.graph.edges)

    @property
    def fidelity_estimate(self) -> float:
        """The product over all truncations of the weight that each kept: 1.0 when nothing was cut."""
        return math.exp(self._contents.lattice.log_fidelity)

    @property
    def discarded_weight(self) -> float:
        """The sum over all truncations of the squared weights that each dropped."""
        return float(sum(self._contents.lattice.discarded.values()))

    @property
    def dtype(self) -> np.dtype:
        """The type of the tensors: real where all gates are."""
        return self._contents.lattice.dtype

    @property
    def largest_bond(self) -> int:
        """The largest bond of the tensors held, which sets the cost."""
        return self._contents.lattice.largest_bond

    def amplitude(self, bits: str) -> complex:
        """The amplitude of a bitstring, with its phase, by exact contraction.

        Args:
            bits: a bitstring with qubit 0 on the right.

        Raises:
            InputError: it does not have a 0 or 1 for each qubit.
            BudgetError: the contraction does not fit the memory or the time.
        """
        return complex(from_logarithm(self.log_amplitude(bits)))

    def log_amplitude(self, bits: str) -> complex:
        """The natural logarithm of the amplitude, which never underflows. Its real part is -inf for zero.

        Args:
            bits: a bitstring with qubit 0 on the right.

        Raises:
            InputError: it does not have a 0 or 1 for each qubit.
            BudgetError: the contraction does not fit the memory or the time.
        """
        row = bits_by_qubit(bits, self.num_qubits)[None]
        return complex(self._quantities.log_amplitudes(row, self._quantities.contraction())[0, 0])

    def sample(
        self,
        shots: int,
        seed: Seed = 0,
        *,
        boundary_bond: int | None = None,
        max_seconds: float = SHOT_SECONDS,
        executor: Any = None,
        progress: Progress = None,
    ) -> BitArray:
        """Measure every qubit.

        Shots are approximate only with `boundary_bond`, or if the state is truncated and wide. They then come with a
        warning.

        Args:
            shots, seed, boundary_bond, max_seconds, executor, progress: as in `run`.

        Returns:
            A Qiskit `BitArray`, with the shots' `distance` from this state's distribution, and its `distance_error`.

        Raises:
            BudgetError: the shots do not fit the memory or the time.
        """
        shots, rng, quantities = shot_count(shots), generator(seed), self._quantities
        bond = None if boundary_bond is None else whole_number(boundary_bond, "boundary_bond")
        require_memory(3 * shots * (self.num_qubits // 8 + 9), quantities.budget, f"{shots:,} shots", "take fewer")
        contraction = dataclasses.replace(quantities.contraction(), max_seconds=max_seconds, executor=executor)
        with contraction.time_limit():
            drawn = sample(quantities, shots, rng, bond, contraction, progress, may_approximate=self._contents.is_cut)
        warn_if_shots_approximate(drawn.distance, drawn.distance_error, stacklevel=2)
        result = _Shots(drawn.packed, self.num_qubits)
        result.distance, result.distance_error = drawn.distance, drawn.distance_error
        return result

    def expectation(self, observable: Any) -> float:
        """The expectation value of an observable.

        It is exact for this state where that is in reach. Otherwise it is belief propagation's with corrections for
        loops, and a warning gives their error. `estimate` gives an error that covers truncation too.

        Args:
            observable: a Hermitian `SparsePauliOp` or `SparseObservable`, or text such as "0.5 Z0 Z1 - X2".

        Raises:
            InputError: it is malformed, not Hermitian, or for another number of qubits.
            BudgetError: a term spans too much of the lattice.
        """
        found = self._quantities.expectation(as_observable(observable, self.num_qubits))
        warn_if_approximate(found.error, stacklevel=2)
        return found.value

    def reduced_density_matrix(self, qubits: Sequence[int]) -> Array:
        """The exact density matrix of a few qubits.

        Args:
            qubits: distinct qubits. The first is the lowest bit of the index.

        Returns:
            A complex matrix of size `2 ** len(qubits)`.

        Raises:
            BudgetError: the contraction does not fit the memory or the time.
        """
        return self._quantities.density_matrix(distinct_qubits(qubits, self.num_qubits)).astype(complex)

    def weights(self, edge: tuple[int, int], cutoff: float | None = None) -> Array:
        """An edge's weights, largest first.

        Args:
            edge: one of `edges`.
            cutoff: values below this share of the largest are left out. The default is 1e-12.

        Raises:
            InputError: there is no such edge.
        """
        pair = distinct_qubits(edge, self.num_qubits)
        if len(pair) != 2 or pair[1] not in self._contents.graph.neighbours[pair[0]]:
            raise InputError(f"{edge!r} is not an edge of this state; they are listed in its edges")
        values = self._quantities.gauged.weights.get(edge_of(*pair), np.ones(1))
        floor = self._quantities.cutoff if cutoff is None else fraction(cutoff, "cutoff")
        return values[values > floor * values[0]]

    def bond_dimensions(self, cutoff: float | None = None) -> list[int]:
        """The number of weights on each of `edges`.

        Args:
            cutoff: values below this share of the largest are left out. The default is 1e-12.
        """
        return [len(self.weights(edge, cutoff)) for edge in self.edges]

    def entropies(self, order: float = 1) -> Array:
        """The entropy of the weights on each of `edges`, in bits. On a graph with loops it is not that of a cut.

        Args:
            order: 1 for von Neumann's entropy, or another order for Renyi's.
        """
        order = entropy_order(order)
        return np.array([entropy(self.weights(edge), order) for edge in self.edges])

    def to_statevector(self) -> Array:
        """All amplitudes, indexed as in Qiskit's `Statevector`.

        Raises:
            BudgetError: they do not fit the memory budget.
        """
        job, quantities = f"a statevector of {self.num_qubits} qubits", self._quantities
        require_memory(128 * 2 ** min(self.num_qubits, 900), quantities.budget, job, "ask for amplitudes or samples")
        vector = np.exp(quantities.log_amplitudes(np.full((1, self.num_qubits), OPEN), quantities.contraction())[0])
        return vector / np.linalg.norm(vector)

    def to_quimb(self) -> Any:
        """A quimb `TensorNetworkGenVector`, with the tag `I{i}` and the outer index `k{i}` for qubit `i`."""
        return to_quimb_network(
            dataclasses.replace(self._contents, lattice=self._quantities.lattice), math.exp(-self._quantities.log_norm)
        )

    def save(self, path: PathLike) -> None:
        """Write a `.npz` file that `load` reads.

        Args:
            path: the file. An old one is replaced only once the new one is whole.

        Raises:
            FileError: it cannot be written.
        """
        save_peps(path, self._contents)

    def __repr__(self) -> str:
        return (
            f"PEPS(num_qubits={self.num_qubits}, edges={len(self.edges)}, largest_bond={self.largest_bond}, "
            f"dtype={self.dtype}, fidelity_estimate={self.fidelity_estimate:.6g})"
        )

    def _region_entropies(self, regions: Sequence[list[int]], order: float) -> list[float]:
        return [density_entropy(self._small_density(region), order) for region in regions]

    def _log_negativity(self, a: list[int], b: list[int]) -> float:
        density = self._small_density(a + b).reshape((2 ** len(b), 2 ** len(a)) * 2)
        return negativity_of(density, [False, True])

    def _pair_values(self, qubits: list[int], operators: Array) -> PairValues:
        return pair_values(self._quantities, qubits, operators)

    def _small_density(self, qubits: list[int]) -> Array:
        """One whose eigenvalues are in reach."""
        most = min(_MOST_REGION_QUBITS, most_qubits(self._budget))
        if len(qubits) > most:
            raise BudgetError(
                f"the state of {len(qubits)} qubits of a PEPS is out of reach; ask for up to {most}, and fewer unless "
                "they lie close together, or use method='mps', which reaches long intervals"
            )
        return self._quantities.density_matrix(qubits)
