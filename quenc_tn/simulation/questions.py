"""What can be asked of a circuit, and how each engine answers it."""

import cmath
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from contraction.kernel import Scaled
from contraction.network import Network, stacked
from quenc_tn.errors import InputError
from quenc_tn.mps import queries
from quenc_tn.mps.state import State
from quenc_tn.networks.cones import Cones
from quenc_tn.networks.operations import Unitary
from quenc_tn.networks.settings import Contracting
from quenc_tn.networks.tensors import OPEN, amplitude_network, expectation_network
from quenc_tn.support.checks import bits_by_qubit
from quenc_tn.support.memory import require_memory
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array

Networks: TypeAlias = tuple[list[Network], Callable[[list[Scaled]], Array]]
"""Networks, and the function that turns their values into the answer."""

_TENSOR_SECONDS, _TENSOR_BYTES = 6e-5, 600
"""What building, planning and contracting cost for each tensor, however small."""


class Amplitudes:
    """Answers are complex logarithms, with a row for each bitstring and a column for each value of the open qubits."""

    def __init__(self, bits: Any, num_qubits: int) -> None:
        self._is_single = isinstance(bits, str) or not isinstance(bits, Sequence | np.ndarray)
        if not self._is_single and not len(bits):
            raise InputError("the list of bitstrings is empty")
        self.bits = np.array([bits_by_qubit(each, num_qubits, "01*") for each in ([bits] if self._is_single else bits)])
        self.is_open = self.bits[0] == OPEN
        if ((self.bits == OPEN) != self.is_open).any():
            raise InputError("all bitstrings must leave the same qubits open")

    def shaped(self, rows: Array) -> Any:
        """Without the axes that the user did not ask for."""
        rows = rows if self.is_open.any() else rows[:, 0]
        return rows if not self._is_single else rows[0] if self.is_open.any() else complex(rows[0])

    def state_seconds(self, bonds: Array) -> float:
        return len(self.bits) * float((4e-6 + 1e-9 * bonds**2).sum())

    def least_seconds(self, gates: int) -> float:
        return 2e-3 + _TENSOR_SECONDS * gates / 3

    def setup_seconds(self, unitary: Unitary) -> float:
        return _TENSOR_SECONDS * len(unitary.operations)

    def from_state(self, state: State) -> Array:
        tensors, count = state._tensors, int(self.is_open.sum())
        needed = 64 * 2 ** min(count, 900) * (len(self.bits) + state.largest_bond)
        require_memory(needed, state._budget, "the result", "leave fewer qubits open")
        with blas_threads_for(state.largest_bond):
            rows = [queries.log_amplitudes(tensors.sites, row, tensors.qubit_at) for row in self.bits]
        return _turned(np.array(rows), tensors.phase)

    def networks(self, unitary: Unitary, settings: Contracting) -> Networks:
        def combine(results: list[Scaled]) -> Array:
            mantissa, exponent = results[0]
            with np.errstate(divide="ignore"):
                logarithms = np.log(mantissa.reshape(len(mantissa), -1).astype(complex)) + exponent[:, None]
            return _turned(logarithms, unitary.phase)

        require_memory(400 * self.bits.size, settings.budget, f"{len(self.bits):,} bitstrings", "ask for fewer")
        return [amplitude_network(unitary, self.bits, settings.real_type)], combine


def _turned(logarithms: Array, phase: complex) -> Array:
    logarithms.imag = np.angle(np.exp(1j * (logarithms.imag + cmath.phase(phase))))
    return logarithms


class Expectations:
    """The answer has one value for each observable."""

    def __init__(self, observables: Sequence[SparsePauliOp]) -> None:
        self._observables = observables

    def state_seconds(self, bonds: Array) -> float:
        return len(self._observables) * float((2e-5 + 1e-9 * bonds**3).sum())

    def least_seconds(self, gates: int) -> float:
        return 2e-3 + 1e-5 * gates + 5e-4 * sum(map(len, self._observables))

    def setup_seconds(self, unitary: Unitary) -> float:
        """Judged from the cones of a few terms."""
        cones, strings = Cones(unitary.operations), list(self._strings())
        sizes = [
            len(cones.of(dict(string)).operations) for string in strings[len(strings) // 8 :: len(strings) // 4 + 1]
        ]
        return _TENSOR_SECONDS * len(strings) * float(np.mean(sizes))

    def from_state(self, state: State) -> Array:
        return np.array([state.expectation(observable) for observable in self._observables])

    def networks(self, unitary: Unitary, settings: Contracting) -> Networks:
        cones, alike, tensors = Cones(unitary.operations), defaultdict(list), 0
        for string, uses in self._strings().items():
            cone = cones.of(dict(string))
            if network := expectation_network(cone, unitary.is_real, settings.real_type):
                alike[network.shape].append((network, cone.sign, uses))
                tensors += len(network.arrays)
                require_memory(_TENSOR_BYTES * tensors, settings.budget, "holding the light cones", "use method='mps'")

        def combine(results: list[Scaled]) -> Array:
            totals = np.zeros(len(self._observables))
            for members, result in zip(alike.values(), results, strict=True):
                for (_, sign, uses), value in zip(members, result.values().real, strict=True):
                    for observable, weight in uses:
                        totals[observable] += sign * weight * value
            return totals

        return [stacked([member[0] for member in members]) for members in alike.values()], combine

    def _strings(self) -> dict[tuple[tuple[int, int], ...], list[tuple[int, float]]]:
        """Each distinct Pauli string, with the observables that have it and its weight in each."""
        strings = defaultdict(list)
        for number, observable in enumerate(self._observables):
            letters = observable.paulis.x + 2 * observable.paulis.z.view(np.uint8)
            for row, weight in zip(letters, observable.coeffs.real.tolist(), strict=True):
                qubits = np.flatnonzero(row)
                strings[tuple(zip(qubits.tolist(), row[qubits].tolist(), strict=True))].append((number, weight))
        return strings


Question: TypeAlias = Amplitudes | Expectations
