"""How an expectation value settles as the bond cap rises."""

from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit

from quenc_tn.analysis.tables import Table
from quenc_tn.circuits.lowering import lower
from quenc_tn.engines.mps.final_state import final_state
from quenc_tn.engines.settings import make_settings
from quenc_tn.errors import BudgetError
from quenc_tn.formats.observables import as_observable
from quenc_tn.support.checks import positive_number, whole_number
from quenc_tn.support.types import Memory, Progress

_NOTHING_CUT = 1e-18


@dataclass(frozen=True)
class Convergence:
    """Unless `is_exact`, the last value is only the best estimate, and a plateau is evidence, not proof."""

    bonds: list[int]
    values: list[float]
    fidelity_estimates: list[float]
    tolerance: float
    is_exact: bool

    @property
    def smallest_bond(self) -> int | None:
        """The least cap from which all values are within the tolerance of the last. None if they have not settled."""
        settled = len(self.values)
        while settled and abs(self.values[settled - 1] - self.values[-1]) <= self.tolerance:
            settled -= 1
        return self.bonds[settled] if self.is_exact or settled < len(self.bonds) - 1 else None

    def table(self) -> Table:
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
    """Double the cap from 1, until nothing is cut, or up to `max_bond` or the memory budget."""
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
        if is_exact := state.discarded_weight < _NOTHING_CUT:
            break
    return Convergence(bonds[: len(values)], values, fidelities, tolerance, is_exact)
