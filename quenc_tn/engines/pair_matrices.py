"""`PairMatrix`: a value for each pair of qubits, as an array that knows its table and its plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from quenc_tn.errors import InputError
from quenc_tn.support.tables import Table
from quenc_tn.support.types import Array


class PairMatrix(np.ndarray):
    """A NumPy matrix over pairs of qubits, from `correlations` or `mutual_information`. `plot` draws it.

    A slice, or the result of arithmetic, has no table or plot, since its qubits or its units may have changed.

    Attributes:
        qubits: the qubit of each row and of each column.
        quantity: what the entries are, with their unit.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.h(0), circuit.cx(0, 2)
        >>> matrix = qt.simulate(circuit).mutual_information()
        >>> matrix.round(6).tolist(), matrix.quantity
        ([[0.0, 0.0, 2.0], [0.0, 0.0, 0.0], [2.0, 0.0, 0.0]], 'mutual information (bits)')
    """

    qubits: Sequence[int] = ()
    quantity: str = ""

    def table(self) -> Table:
        """Tabulate the entries.

        Returns:
            A `Table` with a row for each entry. Its columns are "first_qubit", "second_qubit", "quantity" and "value".

        Raises:
            InputError: this is a slice or a copy.
        """
        check_whole(self)
        return Table(
            {"first_qubit": first, "second_qubit": second, "quantity": self.quantity, "value": value}
            for first, row in zip(self.qubits, self.tolist(), strict=True)
            for second, value in zip(self.qubits, row, strict=True)
        )

    def __reduce__(self) -> Any:
        return pair_matrix, (np.asarray(self), self.qubits, self.quantity)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        return np.asarray(array)[()]


def pair_matrix(values: Array, qubits: Sequence[int], quantity: str) -> PairMatrix:
    matrix = values.view(PairMatrix)
    matrix.qubits, matrix.quantity = list(qubits), quantity
    return matrix


def check_whole(matrix: PairMatrix) -> None:
    if not matrix.qubits:
        raise InputError("a slice or a copy of a PairMatrix has no table or plot; ask the state again, with qubits=")
