"""Trajectories in which gates are merged and errors seldom act still have the device's distribution."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, SuperOp, random_unitary
from qiskit.transpiler import CouplingMap
from qiskit_aer import noise

import quenc_tn as qt
from quenc_tn.circuits.channels import Channel
from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.noise_models import as_noise
from quenc_tn.circuits.rare_errors import is_rare, with_rare_rest
from quenc_tn.engines.peps.noisy_pairs import with_merged_pairs
from quenc_tn.engines.peps.sampling_stages import classical_chance, stages_of
from quenc_tn.passes.operations import noisy_operations
from quenc_tn.passes.simplifying import simplified_with_noise
from tests.noise import aer_density
from tests.oracles import assert_close, assert_distribution

SEEDS = st.integers(0, 10**6)


def device_like(gate, t2):
    """With T1 = 1, and errors strong enough to show in a few thousand shots."""
    model, relaxing = noise.NoiseModel([gate, "sx", "rz", "x"]), noise.thermal_relaxation_error(1, t2, 0.02)
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.02, 2).compose(relaxing.expand(relaxing)), gate)
    short = noise.thermal_relaxation_error(1, t2, 0.004)
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.002, 1).compose(short), ["sx", "x"])
    return model


def routed_qaoa(gate, seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(4)
    circuit.h(range(4))
    for pair in rng.permutation([(0, 1), (1, 2), (2, 3), (0, 2)]).tolist():
        circuit.rzz(rng.uniform(0, 3), *pair)
    for _ in range(2):  # a block that is the identity, or a Pauli
        circuit.cz(2, 3)
        circuit.barrier()
        circuit.y(2)
    circuit.rx(rng.uniform(0, 3), range(4))
    line = CouplingMap.from_line(4)
    return transpile(circuit, None, [gate, "sx", "rz", "x"], line, optimization_level=seed % 4, seed_transpiler=seed)


@given(SEEDS, st.floats(1e-7, 0.05), st.floats(0.2, 2), st.sampled_from([0, 1e-9, 1e-3]), st.booleans())
def test_the_operators_are_the_same_channel(seed, time, t2, depolarizing, is_turned):
    error = noise.depolarizing_error(depolarizing, 1).compose(noise.thermal_relaxation_error(1, t2, time, seed % 2 / 9))
    turn = random_unitary(2, seed=seed).data if is_turned else np.eye(2)
    kraus = turn @ np.array(Kraus(error.to_quantumchannel()).data) @ turn.conj().T
    found = with_rare_rest(Channel(kraus=kraus))
    assert_close(SuperOp(Kraus(list(found.kraus))).data, SuperOp(Kraus(list(kraus))).data, 1e-13)
    assert is_rare(found) or t2 > 1 or time > 0.01


@settings(max_examples=10)
@given(SEEDS, st.sampled_from(["cz", "ecr"]), st.sampled_from([0.5, 1.5, 2]))
def test_merged_operations_give_aers_density_matrix(seed, gate, t2):
    circuit, model = routed_qaoa(gate, seed), device_like(gate, t2)
    program, expected = lower(circuit, noise=as_noise(model)).bind(None), aer_density(circuit, model)
    for operations in noisy_operations(simplified_with_noise(program)), with_merged_pairs(noisy_operations(program)):
        state = DensityMatrix.from_int(0, 16)
        for each in operations:
            state = state.evolve(
                Kraus(list(each.channel.kraus)) if each.channel else Operator(each.matrix), each.qubits
            )
        assert_close(state.data, expected.data, 1e-8)


@pytest.mark.parametrize("method", ["mps", "peps"])
@pytest.mark.parametrize(("gate", "t2", "seed"), [("cz", 0.5, 1), ("ecr", 1.5, 3), ("cz", 2, 6)])
def test_shots_follow_aers_density_matrix(method, gate, t2, seed):
    circuit, model = routed_qaoa(gate, seed), device_like(gate, t2)
    counts = qt.run(circuit, 20_000, noise=model, method=method)
    assert_distribution(counts, aer_density(circuit, model).probabilities_dict())


def test_only_the_first_and_last_layer_of_qaoa_need_every_shots_amplitudes():
    circuit = QuantumCircuit(6)
    circuit.h(range(6))
    circuit.rzz(0.7, range(5), range(1, 6))
    circuit.rx(0.4, range(6))
    native = transpile(circuit, basis_gates=["cz", "sx", "rz", "x"], optimization_level=3)
    operations = noisy_operations(lower(native, noise=as_noise(device_like("cz", 1.5))).bind(None))
    stages = stages_of(with_merged_pairs(operations))
    assert sum(not all(map(classical_chance, stage.mixing)) for stage in stages) == 2
