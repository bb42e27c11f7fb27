"""`autocorrelation`: how much of an observable is left after a circuit, with its error."""

import time
from typing import Any

from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import lower
from quenc_tn.contraction.path_search import Search
from quenc_tn.engines.bond_series import Clock
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.operators.bond_series import AutocorrelationSeries
from quenc_tn.engines.questions import weighted_strings
from quenc_tn.formats.observables import as_observable
from quenc_tn.passes.measurements import without_final_measurements
from quenc_tn.simulation.cross_checks import CrossCheck
from quenc_tn.simulation.error_bars import Goal
from quenc_tn.simulation.estimate_results import Estimate, estimate_of, in_range
from quenc_tn.support.checks import positive_number
from quenc_tn.support.memory import memory_budget
from quenc_tn.support.types import Memory, Progress


def autocorrelation(
    circuit: QuantumCircuit,
    observable: Any,
    tolerance: float = 1e-3,
    max_seconds: float = 60,
    *,
    parameters: Any = None,
    max_bond: int | None = None,
    max_memory: Memory = None,
    progress: Progress = None,
) -> Estimate:
    """Tr(O U† O U) / 2^n, for the observable O and the circuit U: its autocorrelation at infinite temperature.

    For a circuit that runs forwards, through a perturbation V and back, this is an operator Loschmidt echo. If O and V
    are Pauli strings, it is also their out-of-time-order correlator. The bond is raised as in `estimate`.

    Args:
        circuit: a unitary Qiskit circuit. Final measurements are ignored.
        observable: a Hermitian `SparsePauliOp` or `SparseObservable`, or text such as "Z0 Z1".
        tolerance, max_seconds, parameters, max_bond, max_memory, progress: as in `estimate`.

    Returns:
        An `Estimate`.

    Raises:
        InputError: an option or the observable is invalid, a parameter is unbound, the circuit is not unitary, or a
            gate in the observable's light cone is on more than four qubits.
        BudgetError: not even the lowest bond fits `max_memory`.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.rx(1.0, 0), circuit.cx(0, 2)
        >>> found = qt.autocorrelation(circuit, "Z0")
        >>> round(found.value, 4), found.error
        (0.5403, 0.0)
    """
    clock = Clock(time.monotonic(), positive_number(max_seconds, "max_seconds"))
    contraction = ContractionOptions(memory_budget(max_memory), "double", Search())
    program = without_final_measurements(lower(circuit).bind(parameters))
    terms = weighted_strings(as_observable(observable, program.num_qubits))
    goal = Goal.of(terms, tolerance, max_bond)
    series = AutocorrelationSeries(program, terms, contraction, clock)
    goal = goal._replace(middle=series.constant, scale=series.squared_norm, reach=series.squared_norm)
    check = CrossCheck.of_operator(series, goal, clock, progress)
    return in_range(estimate_of(check.run(), clock), goal)
