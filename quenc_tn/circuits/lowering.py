"""From a Qiskit circuit to a program, with its parameters open or bound."""

from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Qubit

from quenc_tn.circuits.gate_matrices import NeedsValues
from quenc_tn.circuits.noise_insertion import NoisyProgramBuilder
from quenc_tn.circuits.noise_models import NoiseSource
from quenc_tn.circuits.parameter_binding import Template, parameter_values
from quenc_tn.circuits.program import Program
from quenc_tn.circuits.program_builder import ProgramBuilder
from quenc_tn.circuits.size_limits import check_circuit, check_width
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.support import limits


def lower(
    circuit: QuantumCircuit, *, from_zeros: bool = True, noise: NoiseSource | None = None
) -> "Template | LateTemplate":
    """Lower once; `bind` then gives a program for each parameter set."""
    try:
        return lower_now(circuit, from_zeros=from_zeros, noise=noise)
    except NeedsValues:
        if not circuit.num_parameters:
            raise
        return LateTemplate(circuit, from_zeros, noise)


def lower_now(circuit: QuantumCircuit, *, from_zeros: bool = True, noise: NoiseSource | None = None) -> Template:
    check_width(circuit)
    limits.check_limit(len(circuit), limits.GATES, "gates")
    for variable in circuit.iter_input_vars():
        raise InputError(f"the classical input '{variable.name}' has no value")
    if noise and circuit.num_qubits > noise.num_qubits:
        raise InputError(f"the circuit has {circuit.num_qubits} qubits, but {noise.name} has {noise.num_qubits}")
    fresh = set(range(circuit.num_qubits)) if from_zeros else set()
    walk = ProgramBuilder(circuit, fresh) if noise is None else NoisyProgramBuilder(circuit, fresh, noise)
    try:
        walk.add_block(circuit, range(circuit.num_qubits), [(bit,) for bit in range(circuit.num_clbits)], {})
    except RecursionError:
        raise BudgetError(f"gates are nested past the limit of {limits.NESTING} levels") from None
    walk.finish()
    program = Program(circuit.num_qubits, circuit.num_clbits, walk.table.finish(), tuple(walk.steps))
    parameters = tuple(circuit.parameters)
    if walk.counters:  # Qiskit 2.3 lists a loop's counter among the parameters
        parameters = tuple(parameter for parameter in parameters if parameter not in walk.counters)
    return Template(program, parameters, tuple(walk.table.slots))


@dataclass(frozen=True)
class LateTemplate:
    """A circuit with a gate that is defined only once bound, so that each parameter set is lowered anew."""

    circuit: QuantumCircuit
    from_zeros: bool
    noise: NoiseSource | None

    def bind(self, parameters: Any = None) -> Program:
        bound = self.circuit.assign_parameters(parameter_values(self.circuit.parameters, parameters).tolist())
        return lower_now(bound, from_zeros=self.from_zeros, noise=self.noise).bind()


def with_a_qubit(circuit: QuantumCircuit) -> QuantumCircuit:
    """Add an idle qubit to a circuit that has none, since Aer runs such a circuit and an engine needs a qubit."""
    if isinstance(circuit, QuantumCircuit) and not circuit.num_qubits:
        circuit = circuit.copy()
        circuit.add_bits([Qubit()])
    return circuit


def unmeasured_ansatz(circuit: QuantumCircuit) -> QuantumCircuit:
    """By Qiskit, for an ansatz that must stay a Qiskit circuit. A program has `passes.measurements` for this."""
    check_circuit(circuit)
    if circuit.num_clbits:
        circuit = circuit.copy()
        circuit.remove_final_measurements()
    return circuit
