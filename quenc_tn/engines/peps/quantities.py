"""Amplitudes, expectation values and density matrices of a finished PEPS, exact where that is affordable."""

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector

from quenc_tn.circuits.paulis import MATRICES, Observable
from quenc_tn.contraction.path_search import Search
from quenc_tn.engines.contraction_jobs import ContractionJob
from quenc_tn.engines.contraction_options import ContractionOptions, TimeLimitError
from quenc_tn.engines.networks.density_matrices import cone_density, contracted_density, require_room
from quenc_tn.engines.networks.engine import ConeNetworks
from quenc_tn.engines.peps.belief_propagation import regauge
from quenc_tn.engines.peps.conversion import PepsData
from quenc_tn.engines.peps.graph_loops import Loops
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.loop_corrections import LoopCorrections
from quenc_tn.engines.peps.region_networks import density_network, peps_amplitude_network, strings_network
from quenc_tn.engines.questions import OPEN, Expectations, weighted_strings, with_phase
from quenc_tn.engines.settings import DEFAULT_CUTOFF
from quenc_tn.errors import BudgetError
from quenc_tn.passes.unitary import Unitary, unitary_of
from quenc_tn.support.memory import require_memory
from quenc_tn.support.types import Array

_DENSE_QUBITS = 24
_QUICK_SECONDS, _PATIENT_SECONDS = 1.0, 60.0
"""The predicted time that an exact route may take unasked, and where the answer would otherwise not be exact."""

_LONGEST_SECONDS = 600.0

_GAUGE_SHARE, _LOOP_SHARE = 1e-4, 1e-3
"""Errors of the gauge and of the loops that do not matter, as shares of the infidelity."""

_LOOSEST_GAUGE = 1e-6


class Value(NamedTuple):
    """`error` is what contracting the state approximately adds to the state's own."""

    value: float
    error: float


class PepsQuantities:
    def __init__(self, contents: PepsData, budget: int) -> None:
        self.contents, self.budget = contents, budget
        self.float_precision = "double" if np.finfo(contents.lattice.dtype).bits == 64 else "single"
        self.cutoff = DEFAULT_CUTOFF[self.float_precision]
        self._infidelity = -math.expm1(contents.lattice.log_fidelity)
        self.num_qubits, self._has_loops = contents.graph.num_qubits, contents.lattice.graph.has_loops

    @functools.cached_property
    def gauged(self) -> Lattice:
        if self.contents.lattice.is_weighted and not self.contents.is_cut:
            return self.contents.lattice
        lattice = self.contents.lattice.copy()
        tolerance = min(_GAUGE_SHARE * self._infidelity, _LOOSEST_GAUGE) if self._has_loops else 0
        if not regauge(lattice, tolerance):
            warnings.warn("belief propagation did not converge, so weights and wide values are rough", stacklevel=2)
        return lattice

    @property
    def lattice(self) -> Lattice:
        """The tensors for exact contraction. Those of a truncated state get their scale from the gauge."""
        return self.gauged if self.contents.is_cut else self.contents.lattice

    @functools.cached_property
    def unitary(self) -> Unitary | None:
        program = self.contents.program
        return None if program is None else unitary_of(program)

    @functools.cached_property
    def vector(self) -> Array | None:
        """All amplitudes, if there are few, with the norm that the tensors have and without the global phase."""
        count = self.num_qubits
        if count <= _DENSE_QUBITS:
            with contextlib.suppress(BudgetError):
                network = peps_amplitude_network(self.lattice, np.full((1, count), OPEN))
                return ContractionJob([network], self.within(_PATIENT_SECONDS)).run()[0].values().ravel()
        return None

    @functools.cached_property
    def log_norm(self) -> float:
        """Truncation on loops leaves the norm near 1. Where it is out of reach, belief propagation's 1 stands."""
        if not self.contents.is_cut or not self._has_loops:
            return 0.0
        if self.vector is not None:
            return math.log(np.linalg.norm(self.vector))
        with contextlib.suppress(BudgetError):
            network = strings_network(self.lattice, range(self.num_qubits), [])
            return float(ContractionJob([network], self.within(_QUICK_SECONDS)).run()[0].logarithms()[0, 0].real / 2)
        return 0.0

    def contraction(self) -> ContractionOptions:
        return ContractionOptions(self.budget, self.float_precision, Search())

    def within(self, seconds: float) -> ContractionOptions:
        return self.contraction().within(seconds)

    def log_amplitudes(self, bits: Array, contraction: ContractionOptions) -> Array:
        needed = len(bits) * self.lattice.nbytes
        require_memory(needed, self.budget, f"{len(bits):,} bitstrings", "ask for fewer, or raise the memory budget")
        (result,) = ContractionJob([peps_amplitude_network(self.lattice, bits)], contraction).run()
        return with_phase(result.logarithms() - self.log_norm, self.contents.phase)

    def expectation(self, observable: Observable) -> Value:
        terms = weighted_strings(observable)
        if self.unitary and self._has_loops:
            is_small = self.num_qubits <= _DENSE_QUBITS
            with contextlib.suppress(BudgetError):
                contraction = self.within(_QUICK_SECONDS if is_small else _PATIENT_SECONDS)
                networks, combine = ConeNetworks(Expectations([observable])).build(self.unitary, contraction)
                return Value(float(combine(ContractionJob(networks, contraction).run())[0]), 0.0)
        if self._has_loops and self.vector is not None:
            return Value(dense_expectation(self.vector, observable), 0.0)
        tolerance = _LOOP_SHARE * self._infidelity * sum(map(abs, terms.values())) if self.contents.is_cut else 0
        seconds = _QUICK_SECONDS * len(terms) ** 0.5 if self.contents.is_cut else _PATIENT_SECONDS
        joining = dataclasses.replace(self.within(_LONGEST_SECONDS), search_seconds=_QUICK_SECONDS)
        try:
            reading = LoopCorrections(self.gauged, terms, joining).read(tolerance, self.within(seconds))
        except TimeLimitError:
            raise BudgetError(
                f"a term spans too much of the lattice to contract at bond {self.gauged.largest_bond}; "
                "lower max_bond, or use estimate"
            ) from None
        return Value(float(reading.values.sum()), reading.error)

    def density_matrix(self, qubits: Sequence[int]) -> Array:
        """Exact for this state, or refused."""
        require_room(len(qubits), self.budget)
        if self.vector is not None:
            count = self.num_qubits
            axes = [count - 1 - qubit for qubit in reversed(qubits)]
            rows = np.moveaxis(self.vector.reshape([2] * count), axes, range(len(axes))).reshape(2 ** len(axes), -1)
            matrix = rows @ rows.conj().T
            return matrix / matrix.trace()
        if self.unitary and self._has_loops:
            return cone_density(self.unitary, qubits, self.contraction())
        loops = Loops(self.gauged.entangled_graph)
        region = loops.joined(qubits)
        if loops.is_complete(region):
            cause = "the tensors between them are too large"
        else:
            region, cause = loops.whole(region), "after truncation on a graph with loops, it depends on every tensor"
        return contracted_density(density_network(self.gauged, region, qubits), qubits, self.contraction(), cause)


def dense_expectation(vector: Array, observable: Observable) -> float:
    vector = vector / np.linalg.norm(vector)
    if isinstance(observable, SparsePauliOp):
        return float(Statevector(vector).expectation_value(observable).real)
    total = 0.0
    for string, weight in weighted_strings(observable).items():
        image = vector
        for qubit, pauli in string:
            image = MATRICES[pauli] @ image.reshape(-1, 2, 2**qubit)
        total += weight * np.vdot(vector, image).real
    return total
