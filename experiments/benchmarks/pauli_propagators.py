"""Run by the Python of a peer's own environment: `pauli_propagators.py TOOL FILE NOISE THRESHOLD`.

It prints the time and Z62 of the OpenQASM file, with depolarizing noise after each RZZ. Pauli strings whose weight
falls below the threshold are dropped. Converting the circuit is not timed.
"""

import itertools
import json
import math
import sys
import time

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

_MOST_TERMS = 10**7


def by_monoprop(circuit: QuantumCircuit, observable: SparsePauliOp, noise: float, threshold: float) -> list[float]:
    from monoprop import PauliPropagator
    from monoprop.qiskit_conversion import from_qiskit_circuit, from_qiskit_operator

    assert not noise
    converted, operator = from_qiskit_circuit(circuit, []), from_qiskit_operator(observable)
    began = time.perf_counter()
    propagator = PauliPropagator.from_circuit(converted, operator, cutoff=circuit.num_qubits, lower_atol=threshold)
    value = propagator.expectation_value()
    return [time.perf_counter() - began, float(value)]


def by_pauli_prop(circuit: QuantumCircuit, observable: SparsePauliOp, noise: float, threshold: float) -> list[float]:
    from pauli_prop import circuit_to_rotation_gates, propagate_through_rotation_gates
    from qiskit_aer.noise import PauliLindbladError

    strings = ["".join(letters) for letters in itertools.product("IXYZ", repeat=2)][1:]
    error, noisy = PauliLindbladError(strings, [-math.log1p(-noise) / 16] * 15), circuit.copy_empty_like()
    for instruction in circuit.data:
        noisy.append(instruction)
        if noise and instruction.name == "rzz":
            noisy.append(error, instruction.qubits)
    gates, began = circuit_to_rotation_gates(noisy), time.perf_counter()
    evolved, _ = propagate_through_rotation_gates(observable, gates, _MOST_TERMS, threshold, "h")
    value = evolved.coeffs[~evolved.paulis.x.any(axis=1)].sum().real
    return [time.perf_counter() - began, float(value)]


if __name__ == "__main__":
    tool, file, noise, threshold = sys.argv[1:]
    given = QuantumCircuit.from_qasm_file(file)
    z62 = SparsePauliOp.from_sparse_list([("Z", [62], 1)], given.num_qubits)
    solve = {"monoprop": by_monoprop, "pauli-prop": by_pauli_prop}[tool]
    print("\n" + json.dumps(solve(given, z62, float(noise), float(threshold))))
