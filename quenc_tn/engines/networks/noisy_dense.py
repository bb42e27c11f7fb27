"""The whole density matrix of a few qubits, as the values of all Pauli strings."""

from collections.abc import Iterator, Sequence

import numpy as np

from quenc_tn.circuits.paulis import AXIS
from quenc_tn.contraction.stopping import check_stop
from quenc_tn.engines.networks.transfer_matrices import OUTCOME_ROWS, PAULI_WEIGHTS, ZERO_STATE
from quenc_tn.engines.questions import PauliString
from quenc_tn.passes.operations import Operation
from quenc_tn.support.types import Array

_STEP_SECONDS, _ELEMENT_SECONDS = 2e-5, 5e-9
_MOST_QUBITS, _COPIES = 40, 3
_BATCH_SHOTS = 2**14


class DenseMixedState:
    """The state has a leg for each qubit that is used or `wanted`."""

    def __init__(self, operations: Sequence[Operation], wanted: Sequence[int]) -> None:
        self._transfers = [(each.qubits, each.as_channel().transfer) for each in operations]
        self._qubits = sorted({*wanted, *(qubit for each in operations for qubit in each.qubits)})
        elements = 4.0 ** min(len(self._qubits), _MOST_QUBITS)
        self.nbytes = 8 * _COPIES * elements
        self.seconds = (1 + len(operations)) * (_STEP_SECONDS + _ELEMENT_SECONDS * elements)

    def values(self, strings: Sequence[PauliString]) -> Array:
        state, values = self._evolved(), []
        for string in strings:
            paulis = dict(string)
            row = [paulis.get(qubit, 0) for qubit in self._qubits]
            rest = state[tuple(pauli if pauli <= AXIS else slice(None) for pauli in row)]
            for projector in [pauli for pauli in row if pauli > AXIS]:
                rest = np.tensordot(PAULI_WEIGHTS[projector], rest, 1)
            values.append(rest)
        return np.array(values)

    def sample(self, measured: Sequence[int], shots: int, rng: np.random.Generator) -> Iterator[Array]:
        """Batches of bits by shot, for the `measured` qubits, which are in rising order."""
        chances = self._evolved()[tuple(slice(None) if qubit in measured else 0 for qubit in self._qubits)]
        for _ in measured:
            chances = np.tensordot(chances, OUTCOME_ROWS, (0, 1))
        totals = np.cumsum(np.maximum(chances.T.ravel(), 0))
        for start in range(0, shots, _BATCH_SHOTS):
            check_stop()
            outcomes = np.searchsorted(totals[:-1], rng.random(min(_BATCH_SHOTS, shots - start)) * totals[-1], "right")
            yield np.unpackbits(outcomes.astype("<u8").view(np.uint8).reshape(-1, 8), 1, len(measured), "little")

    def _evolved(self) -> Array:
        """A qubit joins when it is first needed, and each step leaves its own legs in front."""
        state, legs = np.ones(()), list[int]()
        for qubits, matrix in [*self._transfers, *[([qubit], np.eye(4)) for qubit in self._qubits]]:
            check_stop()
            for qubit in qubits:
                if qubit not in legs:
                    state, legs = np.multiply.outer(ZERO_STATE, state), [qubit, *legs]
            order = [*qubits[::-1], *[qubit for qubit in legs if qubit not in qubits]]
            rows = state.transpose([legs.index(qubit) for qubit in order]).reshape(len(matrix), -1)
            state, legs = (matrix @ rows).reshape(state.shape), order
        return state.transpose(np.argsort(legs))
