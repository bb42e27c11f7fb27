"""Computes the exact entanglement entropy of a region: from its light cone, or else from the MPS."""

from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import lower
from quenc_tn.contraction.path_search import Search
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.networks.density_matrices import cone_density
from quenc_tn.errors import BudgetError
from quenc_tn.passes.unitary import unitary_of
from quenc_tn.simulation.states import simulate
from quenc_tn.support.checks import distinct_qubits
from quenc_tn.support.memory import memory_budget
from quenc_tn.support.numbers import density_entropy
from quenc_tn.support.types import Memory


def circuit_region_entropy(circuit: QuantumCircuit, parameters: Any, qubits: Sequence[int], memory: Memory) -> float:
    unitary, chosen = unitary_of(lower(circuit).bind(parameters)), distinct_qubits(qubits, circuit.num_qubits)
    try:
        options = ContractionOptions(memory_budget(memory), "double", Search())
        return density_entropy(cone_density(unitary, chosen, options))
    except BudgetError as error:
        try:
            return simulate(circuit, parameters, max_memory=memory).region_entropy(chosen)
        except BudgetError:
            raise error from None
