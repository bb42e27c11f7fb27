"""Noisy shots, from each engine."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Kraus, SparseObservable, random_quantum_channel
from qiskit_aer import noise
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeNairobiV2

import quenc_tn as qt
from quenc_tn.engines.mps import compiled_shots
from quenc_tn.engines.networks import noisy_dense
from tests.noise import aer_density, aer_noisy_counts, measured, native_circuit, readout, rich_model
from tests.oracles import assert_distribution, assert_same_distribution, mixed_circuit, tilted, with_random_angles

SEEDS = st.integers(0, 10**6)


@pytest.fixture(params=["mps", "peps", "dense", "wires"])
def method(request, monkeypatch):
    monkeypatch.setattr(noisy_dense, "_STEP_SECONDS", 1e9 if request.param == "wires" else 0)
    return request.param if request.param in ("mps", "peps") else "contract"


@pytest.mark.parametrize(("clbits", "shots"), [(8, 1), (9, 2), (17, 1025), (70, 17_000)])
def test_counts_come_at_any_width_and_number(method, clbits, shots):
    circuit, model = QuantumCircuit(3, clbits), noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.phase_damping_error(0.1), "x")
    circuit.x([0, 2])
    circuit.measure(range(3), [1, 2, clbits - 1])
    assert qt.run(circuit, shots, method=method, noise=model).int_outcomes() == {2 + 2 ** (clbits - 1): shots}


def true_distribution(circuit, model, qubits, seed):
    """With the error of `rich_model` before qubit 0 is measured, and its readout errors."""
    chances = aer_density(circuit, model).probabilities(qubits).reshape([2] * len(qubits)).T
    for qubit in qubits:
        flips = np.array([[0.9, 0.1], [0.1, 0.9]]) if qubit == 0 else np.eye(2)
        chances = np.tensordot(chances, flips @ readout(seed, qubit), (0, 0))
    return {f"{index:0{len(qubits)}b}": chance for index, chance in enumerate(chances.T.ravel())}


@settings(max_examples=6)
@given(SEEDS, st.integers(3, 8))
def test_counts_follow_aers_density_matrix(method, seed, width):
    circuit = native_circuit(width, 4 if method == "contract" else 7, seed)
    model = rich_model(width, seed, is_pauli_on_pairs=method == "peps")
    qubits = np.random.default_rng(seed).permutation(width)[:5].tolist()
    try:
        counts = qt.run(measured(circuit, qubits), 6000, seed, noise=model, method=method)
    except qt.BudgetError:
        assume(method != "contract")  # a few wide channels on one pair already give a chain too large a bond
        raise
    assert counts.method == method
    assert_distribution(counts, true_distribution(circuit, model, qubits, seed))


def test_trajectories_on_numpy(form):
    circuit, model = native_circuit(4, 5, 3), rich_model(4, 3)
    circuit.append(Kraus(random_quantum_channel(8, rank=2, seed=1)), [3, 0, 1])
    counts = qt.run(circuit, 400, noise=model, method="mps")
    assert_distribution(counts, true_distribution(circuit, model, [0, 1, 2, 3], 3))


@pytest.mark.parametrize("method", ["auto", "mps", "peps"])
def test_a_scheduled_circuit_on_a_fake_device(method):
    backend, circuit = FakeNairobiV2(), mixed_circuit(4, 2, 1, 2)
    circuit.measure_all()
    circuit = transpile(circuit, backend, scheduling_method="asap", seed_transpiler=1)
    expected = aer_noisy_counts(circuit, noise.NoiseModel.from_backend(backend), 20000)
    assert_same_distribution(qt.run(circuit, 5000, noise=backend, method=method), expected)


@pytest.mark.parametrize("has_loop", [False, True])
def test_a_misread_bit_steers_the_feedback(has_loop):
    circuit, model = QuantumCircuit(3, 4).compose(native_circuit(3, 3, 5)), rich_model(3, 5)
    circuit.measure(1, 0)
    with circuit.if_test((0, 1)):
        circuit.u(2, 1, 0, 2)
        circuit.measure(0, 1)
    circuit.reset(1)
    circuit.cx(2, 1)
    circuit.measure(0, 2)
    if has_loop:
        with circuit.while_loop(expr.lift(circuit.clbits[2])):
            circuit.sx(0)
            circuit.measure(0, 2)
    circuit.measure([1, 2], [3, 2])
    assert_same_distribution(qt.run(circuit, 3000, noise=model), aer_noisy_counts(circuit, model, 6000))


def test_a_readout_error_inside_a_circuit():
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.measure([0, 1], [0, 1])
    for clbit in (0, 1):
        circuit.append(noise.ReadoutError([[0.7, 0.3], [0.1, 0.9]]), [], [clbit])
    assert_distribution(qt.run(circuit, 4000), {"01": 0.63, "00": 0.07, "11": 0.27, "10": 0.03})


def test_a_seed_gives_one_result_on_any_workers(method):
    circuit, model = native_circuit(5, 4, 0), rich_model(5, 0, is_pauli_on_pairs=True)
    counts = qt.run(circuit, 2500, 7, noise=model, method=method)
    with ThreadPoolExecutor(3) as pool:
        assert qt.run(circuit, 2500, 7, noise=model, method=method, executor=pool) == counts
    assert qt.run(circuit, 2500, 8, noise=model, method=method) != counts


def test_a_seed_gives_one_result_on_dask():
    distributed = pytest.importorskip("distributed")
    circuit, model = native_circuit(5, 4, 0), rich_model(5, 0, is_pauli_on_pairs=True)
    cluster = {"n_workers": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**cluster) as local, distributed.Client(local) as client:
        for method in ("mps", "peps"):
            options = {"noise": model, "method": method}
            assert qt.run(circuit, 700, executor=client, **options) == qt.run(circuit, 700, **options)
        there, here = (qt.estimate(circuit, "Z1", 0.2, noise=model, method="mps", executor=on) for on in (client, None))
    assert there.value == pytest.approx(here.value, abs=1e-12)


def test_shots_with_the_same_errors_share_their_work(monkeypatch):
    model, paths, run_shots = noise.NoiseModel(), [], compiled_shots.run_shots
    model.add_all_qubit_quantum_error(noise.depolarizing_error(1e-4, 2), "cx")

    def keeping_states(*given):
        ended, paused = run_shots(*given[:-2], True, given[-1])
        paths.extend(ended)
        return [], paused

    monkeypatch.setattr(compiled_shots, "run_shots", keeping_states)
    qt.run(with_random_angles(qt.sequential_ansatz(20, 2)), 10000, noise=model, method="mps")
    assert sum(len(shots) for _, shots, *_ in paths) == 10000
    assert 10 < len(paths) < 100


@pytest.mark.parametrize(("ansatz", "methods"), [("chain", ["contract", "mps"]), ("lattice", ["peps"])])
def test_wide_shots_agree_with_the_exact_values(ansatz, methods):
    backend = FakeFez()
    ansatz = qt.sequential_ansatz(60, 2) if ansatz == "chain" else qt.device_ansatz(backend, 1)
    circuit = qt.export(qt.pretrain(ansatz, "Z1", steps=0), backend)
    qubits = circuit.metadata["qubits"][:40]
    flips = [backend.target["measure"][(qubit,)].error for qubit in qubits]
    values = [SparseObservable.from_sparse_list([("Z", [qubit], 1)], 156) for qubit in qubits]
    exact = qt.MPSEstimator(noise=backend).run([(circuit, values)]).result()[0].data.evs * (1 - 2 * np.array(flips))
    for method in methods:
        counts = qt.run(measured(circuit, qubits), 1500, noise=backend, method=method)
        signs = 1 - 2 * np.array([[int(bit) for bit in key[::-1]] for key in counts])
        scores = (np.average(signs, 0, list(counts.values())) - exact) / np.sqrt((1 - exact**2) / 1500)
        assert np.mean(scores**2) < 1.8


def test_contraction_takes_a_model_with_no_errors():
    circuit = QuantumCircuit(2)
    circuit.x(1)
    assert qt.run(circuit, 10, noise=noise.NoiseModel(), method="contract") == {"10": 10}


def test_what_an_engine_cannot_do_is_named():
    circuit, model = tilted(3), rich_model(3, 0)
    circuit.swap(0, 1)
    with pytest.raises(qt.InputError, match="only Pauli errors"):
        qt.run(circuit, noise=model, method="peps")
    with pytest.raises(qt.InputError, match="boundary_bond"):
        qt.run(circuit, noise=model, boundary_bond=4)
