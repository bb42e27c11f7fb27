"""Studies how an expectation value converges as the cap on the bond dimension rises."""

from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import lower
from quenc_tn.engines.mps.final_state import final_state
from quenc_tn.engines.settings import make_settings
from quenc_tn.errors import BudgetError
from quenc_tn.formats.observables import as_observable
from quenc_tn.support.checks import positive_number, whole_number
from quenc_tn.support.tables import Table
from quenc_tn.support.types import Memory, Progress

_NEGLIGIBLE_WEIGHT = 1e-18


@dataclass(frozen=True)
class Convergence:
    """An expectation value at rising caps on the bond dimension, as `convergence` returns it.

    Unless `is_exact`, the last value is only the best estimate, and a plateau is evidence of convergence, not proof.

    Attributes:
        bonds: the caps that were run, in rising order.
        values: the expectation value at each cap.
        fidelity_estimates: at each cap, the estimated fidelity of the truncated state with the exact one.
        tolerance: the largest difference from the last value that counts as converged.
        is_exact: whether the last run truncated nothing.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 1)
        >>> found = qt.convergence(circuit, "Z0")
        >>> [(row["max_bond"], round(float(row["value"]), 4)) for row in found.table()]
        [(1, 1.0), (2, 0.5403)]
    """

    bonds: list[int]
    values: list[float]
    fidelity_estimates: list[float]
    tolerance: float
    is_exact: bool

    @property
    def smallest_bond(self) -> int | None:
        """The least cap from which all values are within `tolerance` of the last, or None if they have not settled."""
        settled = len(self.values)
        while settled and abs(self.values[settled - 1] - self.values[-1]) <= self.tolerance:
            settled -= 1
        return self.bonds[settled] if self.is_exact or settled < len(self.bonds) - 1 else None

    def table(self) -> Table:
        """Tabulate the runs.

        Returns:
            A `Table` with a row for each cap, and the columns "max_bond", "value" and "fidelity_estimate".
        """
        rows = zip(self.bonds, self.values, self.fidelity_estimates, strict=True)
        return Table(
            {"max_bond": bond, "value": value, "fidelity_estimate": fidelity} for bond, value, fidelity in rows
        )


def convergence(
    circuit: QuantumCircuit,
    observable: Any,
    tolerance: float = 1e-3,
    *,
    parameters: Any = None,
    max_bond: int = 128,
    max_memory: Memory = None,
    progress: Progress = None,
) -> Convergence:
    """Find the bond dimension that an expectation value needs, by MPS runs at caps of 1, 2, 4 and so on.

    It stops when a run truncates nothing, at `max_bond`, or when a run exceeds the memory budget.

    Args:
        circuit: a circuit with no random mid-circuit outcome. Final measurements are ignored.
        observable: a `SparsePauliOp`, a `SparseObservable`, a `Pauli`, or text such as "0.5 Z0 Z1 + X2".
        tolerance: the largest difference from the last value that counts as converged.
        parameters: the values of the circuit's free parameters, as a sequence or a mapping.
        max_bond: the highest cap to try.
        max_memory: the memory budget, as a size such as "2GB" or a share of free memory such as "25%". By default, half
            of the free memory.
        progress: a function that is called with the runs done and the most that there can be.

    Returns:
        A `Convergence` with the value at each cap.

    Raises:
        InputError: if the circuit has a random outcome, the observable or `parameters` does not fit it, or an option is
            invalid.
        BudgetError: if even the first run would exceed the memory budget, or the circuit a size limit.

    Example:
        >>> angles = [0.1 * number for number in range(1, 13)]
        >>> found = qt.convergence(qt.sequential_ansatz(6, 2), "Z2 Z3", 1e-9, parameters=angles)
        >>> found.bonds, found.smallest_bond, bool(found.is_exact)
        ([1, 2, 4], 4, True)
    """
    program, most = lower(circuit).bind(parameters), whole_number(max_bond, "max_bond")
    operator, tolerance = as_observable(observable, program.num_qubits), positive_number(tolerance, "tolerance")
    bonds, is_exact = [min(2**power, most) for power in range((most - 1).bit_length() + 1)], False
    values, fidelities = list[float](), list[float]()
    for bond in bonds:
        try:
            state = final_state(program, make_settings(max_bond=bond, max_memory=max_memory))
        except BudgetError:
            if not values:
                raise
            break
        values.append(state.expectation(operator))
        fidelities.append(state.fidelity_estimate)
        if progress:
            progress(len(values), len(bonds))
        if is_exact := state.discarded_weight < _NEGLIGIBLE_WEIGHT:
            break
    return Convergence(bonds[: len(values)], values, fidelities, tolerance, is_exact)
