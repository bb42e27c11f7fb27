"""Scripts as they are written for Aer. Each gets its three classes, and must give the same results with ours."""

import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import qiskit_aer
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import UCGate, efficient_su2
from qiskit.quantum_info import Kraus, SparsePauliOp, Statevector, random_statevector, random_unitary
from qiskit_aer import AerSimulator, noise, primitives
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import quenc_tn as qt
from tests.noise import native_circuit, rich_model
from tests.oracles import assert_close, assert_distribution, assert_same_distribution, random_observable, tilted

AER = SimpleNamespace(Simulator=AerSimulator, Sampler=primitives.SamplerV2, Estimator=primitives.EstimatorV2)
OURS = SimpleNamespace(Simulator=qt.MPSBackend, Sampler=qt.MPSSampler, Estimator=qt.MPSEstimator)
MPS = "matrix_product_state"


def entangled(width=4):
    circuit = tilted(width)
    for qubit in range(width - 1):
        circuit.rxx(1 + qubit / 3, qubit, qubit + 1)
    return circuit


def counts_with_options(tools):
    circuit = entangled(6)
    circuit.measure_all()
    simulator = tools.Simulator(method=MPS, mps_sample_measure_algorithm="mps_apply_measure", mps_lapack=True)
    simulator.set_options(matrix_product_state_max_bond_dimension=8, max_parallel_threads=1, precision="double")
    result = simulator.run(transpile(circuit, simulator), shots=3000, seed_simulator=4, memory=True).result()
    metadata = result.results[0].metadata
    assert result.metadata["time_taken_execute"] > 0
    facts = [result.success, result.status, len(result.get_memory()), result.results[0].seed_simulator]
    names = ("method", "num_qubits", "device", "noise", "matrix_product_state_max_bond_dimension")
    return {"counts": result.get_counts(), "facts": str(facts + [metadata[name] for name in names])}


def truncation(tools):
    circuit = QuantumCircuit(4)
    for first, angle in ((0, 0.1), (2, 0.5)):
        circuit.ry(angle, first)
        circuit.cx(first, first + 1)
    circuit.save_probabilities()
    simulator = tools.Simulator(method=MPS, matrix_product_state_truncation_threshold=0.01)
    return simulator.run(circuit).result().data()


def a_noise_model(tools):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 2), ["cx"])
    model.add_all_qubit_quantum_error(noise.thermal_relaxation_error(50, 70, 3), ["sx"])
    model.add_all_qubit_readout_error(noise.ReadoutError([[0.98, 0.02], [0.1, 0.9]]))
    circuit = entangled()
    circuit.measure_all()
    simulator = tools.Simulator(method=MPS, noise_model=model)
    compiled = transpile(circuit, simulator, seed_transpiler=1)
    counts = simulator.run(compiled, shots=5000, seed_simulator=1).result().get_counts()
    return {"counts": counts, "gates": str(sorted(compiled.count_ops().items()))}


def a_fake_device(tools):
    simulator, circuit = tools.Simulator.from_backend(FakeManilaV2(), seed_simulator=2), entangled(5)
    circuit.cx(0, 4)
    circuit.measure_all()
    compiled = transpile(circuit, simulator, seed_transpiler=1)
    return {"counts": simulator.run(compiled, shots=8000).result().get_counts(), "depth": compiled.depth()}


def saves(tools):
    circuit, operator = entangled(), SparsePauliOp(["ZI", "XY"], [1, -2])
    circuit.global_phase = 0.3
    circuit.save_statevector(label="middle")
    circuit.cx(3, 0)
    circuit.save_expectation_value(operator, [3, 1])
    circuit.save_expectation_value_variance(operator, [0, 2])
    circuit.save_probabilities([2, 0])
    circuit.save_probabilities_dict([3, 1], label="by outcome")
    circuit.save_density_matrix([3, 0])
    circuit.save_amplitudes([1, 6, 13])
    circuit.save_amplitudes_squared(["0110"])
    circuit.save_statevector(pershot=True, label="each")
    circuit.save_statevector()
    simulator = tools.Simulator(method=MPS)
    result = simulator.run(transpile(circuit, simulator, optimization_level=0)).result()
    return result.data() | {"final": result.get_statevector()}


def saves_by_outcome(tools):
    circuit = QuantumCircuit(4, 2).compose(entangled())
    circuit.measure(1, 1)
    circuit.save_probabilities([0, 2], conditional=True)
    circuit.save_expectation_value(SparsePauliOp("X"), [2], pershot=True, conditional=True, label="each")
    circuit.save_density_matrix([3], conditional=True)
    data = tools.Simulator(method=MPS).run(circuit, shots=300, seed_simulator=3).result().data()
    assert {key: len(values) for key, values in data["each"].items()} == data.pop("counts")
    return data | {"each": {key: values[:3] for key, values in data["each"].items()}}


def saving_and_setting_the_state(tools):
    first, simulator = entangled(5), tools.Simulator(method=MPS)
    first.cx(4, 1)
    first.save_matrix_product_state(label="state")
    gammas, lambdas = state = simulator.run(first).result().data()["state"]
    second = QuantumCircuit(5)
    second.h(2)
    second.set_matrix_product_state(state)
    second.ry(0.4, 3)
    second.save_statevector()
    vector = simulator.run(second).result().get_statevector()
    return {"vector": vector, "lambdas": lambdas, "sizes": [np.abs(pair) for pair in gammas]}


def the_key_of_a_saved_state(tools):
    circuit = entangled(3)
    circuit.save_state()
    circuit.save_state(label="named")
    data = tools.Simulator(method=MPS).run(circuit).result().data()
    return {key: lambdas for key, (_, lambdas) in data.items()}


def the_configuration(tools):
    edges, angle, circuit = [[0, 1], [2, 1]], Parameter("angle"), entangled(3)
    circuit.ry(angle, 1)
    circuit.save_probabilities()
    narrow = tools.Simulator(method=MPS, n_qubits=7, runtime_parameter_bind_enable=True, shot_branching_enable=False)
    found = narrow.run(circuit, [{angle: [0.3, 1.4]}]).result().data(1)
    raised = tools.Simulator(n_qubits=2)
    raised.set_max_qubits(90)
    wired, device = tools.Simulator(n_qubits=4, coupling_map=edges), tools.Simulator.from_backend(FakeManilaV2())
    for name, simulator in {"narrow": narrow, "raised": raised, "wired": wired, "device": device}.items():
        given = simulator.configuration()
        facts = [simulator.num_qubits, given.n_qubits, given.to_dict()["simulator"], "cx" in given.basis_gates]
        found[name] = str([*facts, sorted(map(tuple, given.coupling_map or []))])
    return found


def empty_circuits(tools):
    circuits = [QuantumCircuit(), QuantumCircuit(0, 2), QuantumCircuit(3, 1)]
    result = tools.Simulator(method=MPS).run(circuits, shots=7).result()
    with pytest.warns(UserWarning, match="empty"):
        (sampled,) = tools.Sampler().run(circuits[:1]).result()
    facts = [(each.success, each.shots, each.header["n_qubits"], each.data.to_dict()) for each in result.results]
    return str([*facts, list(sampled.data)])


def multiplexers_channels_and_binds(tools):
    angle, circuit = Parameter("angle"), entangled()
    circuit.append(UCGate([random_unitary(2, seed=seed).data for seed in range(4)]), [1, 3, 0])
    circuit.rx(angle, 2)
    circuit.save_probabilities()
    circuit.append(Kraus(noise.amplitude_damping_error(0.4).to_quantumchannel()), [1])
    circuit.append(noise.pauli_error([("XI", 0.2), ("II", 0.8)]), [0, 2])
    circuit.measure_all()
    result = tools.Simulator().run(circuit, [{angle: [0.2, 2]}], shots=3000, seed_simulator=1).result()
    return {"counts": result.get_counts(1), "first": result.data(0)["probabilities"]}


def the_sampler(tools):
    circuit = native_circuit(4, 5, 0)
    circuit.measure_all()
    sampler = tools.Sampler(seed=1, options={"backend_options": {"method": MPS, "noise_model": rich_model(4, 0)}})
    (result,) = sampler.run([circuit], shots=4000).result()
    assert "simulator_metadata" in result.metadata
    return {"counts": result.data.meas.get_counts(), "shots": result.metadata["shots"]}


def the_estimator(tools):
    device, ansatz = FakeManilaV2(), efficient_su2(4, reps=1)
    circuit = transpile(ansatz, device, seed_transpiler=1)
    pub = circuit, random_observable(4, 6, 0).apply_layout(circuit.layout), np.arange(32).reshape(2, 16)
    ideal = tools.Estimator(options={"backend_options": {"method": MPS}, "run_options": {"seed_simulator": 5}})
    ideal.options.default_precision = 0.1
    noisy = tools.Estimator.from_backend(device)
    return {name: [*each.run([pub]).result()[0].data.values()] for name, each in (("ideal", ideal), ("noisy", noisy))}


def assert_alike(ours, aers):
    if isinstance(aers, dict):
        assert (type(ours), sorted(ours)) == (type(aers), sorted(aers))
        for key in aers:
            (assert_same_distribution if key == "counts" else assert_alike)(ours[key], aers[key])
    elif isinstance(aers, list):
        for pair in zip(ours, aers, strict=True):
            assert_alike(*pair)
    elif isinstance(aers, str):
        assert ours == aers
    else:
        assert type(ours).__name__ == type(aers).__name__ or isinstance(aers, float)
        assert np.shape(ours) == np.shape(aers)
        assert_close(np.asarray(ours), np.asarray(aers), 1e-8)


@pytest.mark.parametrize(
    "script",
    [
        counts_with_options,
        truncation,
        a_noise_model,
        a_fake_device,
        saves,
        saves_by_outcome,
        saving_and_setting_the_state,
        the_key_of_a_saved_state,
        the_configuration,
        empty_circuits,
        multiplexers_channels_and_binds,
        the_sampler,
        the_estimator,
    ],
)
def test_a_script_gives_aers_results(script):
    if script in (truncation, saves) and qiskit_aer.__version__.startswith("0.17."):
        pytest.skip("the MPS of Aer 0.17 truncates by another rule, and saves amplitudes with its qubits out of order")
    assert_alike(script(OURS), script(AER))


def test_a_script_that_no_longer_imports_aer_can_still_save():
    code = """
import sys
from qiskit import QuantumCircuit
from quenc_tn import MPSBackend
circuit = QuantumCircuit(2)
circuit.x(1)
assert MPSBackend(method="matrix_product_state").run(circuit).result().success and "qiskit_aer" not in sys.modules
circuit.save_probabilities()
assert MPSBackend().run(circuit).result().data()["probabilities"].tolist() == [0, 0, 1, 0]
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_setting_a_vector_and_a_multiplexer_of_pairs():
    vector, matrices = random_statevector(16, seed=1), [random_unitary(4, seed=seed).data for seed in range(2)]
    circuit = entangled()
    circuit.set_statevector(vector)
    multiplexer = Gate("multiplexer", 3, [])
    multiplexer._params = matrices
    circuit.append(multiplexer, [3, 0, 2])
    blocks = np.kron(np.diag([1, 0]), matrices[0]) + np.kron(np.diag([0, 1]), matrices[1])
    assert_close(qt.simulate(circuit).to_statevector(), vector.evolve(blocks, [3, 0, 2]).data)


def test_saves_by_shot_line_up_with_the_memory():
    circuit = QuantumCircuit(2, 2).compose(tilted(2))
    for qubit in (0, 1):
        circuit.measure(qubit, qubit)
        circuit.save_expectation_value(SparsePauliOp("Z"), [qubit], pershot=True, label=str(qubit))
    result = qt.MPSBackend().run(circuit, shots=200, memory=True).result()
    saved = [f"{int(high < 0)}{int(low < 0)}" for low, high in zip(result.data()["0"], result.data()["1"], strict=True)]
    assert saved == result.get_memory() != sorted(saved)
    again = qt.MPSBackend(seed_simulator=result.results[0].seed_simulator).run(circuit, shots=200, memory=True)
    assert again.result().get_memory() == saved


def test_a_devices_noise_can_be_handed_on():
    circuit, model = QuantumCircuit(1, 1), qt.MPSBackend.from_backend(FakeManilaV2()).options.noise_model
    circuit.measure(0, 0)
    assert qt.MPSBackend(noise_model=model, seed_simulator=0).run(circuit, shots=None).result().get_counts()["1"] > 5


def test_saves_that_cannot_be_honoured():
    circuit = entangled()
    circuit.save_statevector()
    with pytest.raises(qt.InputError, match=r"needs MPSBackend\.run"):
        qt.run(circuit)
    circuit.save_unitary()
    with pytest.raises(qt.InputError, match=r"'save_unitary' has no meaning.*save_statevector"):
        qt.MPSBackend().run(circuit)


def test_a_limit_on_threads_is_kept(monkeypatch):
    circuit, started, start = native_circuit(4, 5, 0), [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: started.append(thread) or start(thread))
    circuit.measure_all()
    qt.MPSBackend(method=MPS, noise_model=rich_model(4, 0), max_parallel_threads=1).run(circuit, shots=2000)
    assert not started


@pytest.mark.parametrize("device", [None, FakeManilaV2()])
def test_runtimes_primitives_run_on_our_engine(device, monkeypatch):
    monkeypatch.setattr(AerSimulator, "run", None)
    backend = qt.MPSBackend() if device is None else qt.MPSBackend.from_backend(device, noise_model=None)
    circuit, observable = entangled(3), SparsePauliOp(["ZXI", "IYZ"])
    vector = Statevector(circuit)
    compiled, options = transpile(circuit, backend), {"simulator": {"seed_simulator": 1}}
    pub = compiled, observable.apply_layout(compiled.layout)
    value = runtime.EstimatorV2(mode=backend, options=options).run([pub]).result()[0].data.evs
    assert_close(value, vector.expectation_value(observable).real, 0.1)
    circuit.measure_all()
    drawn = runtime.SamplerV2(mode=backend, options=options).run([transpile(circuit, backend)], shots=2000).result()
    assert_distribution(drawn[0].data.meas.get_counts(), vector.probabilities_dict())


@pytest.mark.parametrize("binds", [5, "a", {}, [5], [{"angle": 5}], [{"angle": np.array(5.0)}], [{"angle": {1, 2}}]])
def test_malformed_binds_are_named(binds):
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("angle"), 0)
    with pytest.raises(qt.InputError, match="parameter_binds must"):
        qt.MPSBackend().run(circuit, parameter_binds=binds)


NEW_PROCESS = """
import sys
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
import quenc_tn as qt

circuit = QuantumCircuit(2)
circuit.sx(0), circuit.rz(0.9, 0), circuit.sx(0), circuit.cx(0, 1), circuit.x(1)
measured = circuit.measure_all(inplace=False)
"""
BEFORE_RUNTIME_IS_IMPORTED = """
backend = qt.MPSBackend()
assert "qiskit_aer" not in sys.modules
from qiskit_ibm_runtime import EstimatorV2, SamplerV2, Session
sys.modules["qiskit_aer"].AerSimulator.run = None
with Session(backend=backend) as session:
    value = EstimatorV2(mode=session).run([(circuit, "ZI")], precision=0.01).result()[0].data.evs
assert abs(value - Statevector(circuit).expectation_value(SparsePauliOp("ZI"))) < 0.07
assert set(SamplerV2(mode=backend).run([measured]).result()[0].data.meas.get_counts()) == {"01", "10"}
"""
WITH_A_DEVICE_AND_A_CAP = """
from qiskit_ibm_runtime import SamplerV2, fake_provider
backend = qt.MPSBackend.from_backend(fake_provider.FakeManilaV2(), noise_model=None, method="mps", max_bond=1)
counts = SamplerV2(mode=backend).run([measured]).result()[0].data.meas.get_counts()
chances = Statevector(circuit).probabilities_dict()
assert list(counts) == [max(chances, key=chances.get)], counts
"""


@pytest.mark.parametrize("code", [BEFORE_RUNTIME_IS_IMPORTED, WITH_A_DEVICE_AND_A_CAP], ids=["plain", "device"])
def test_runtime_runs_our_engine_in_a_new_process(code):
    subprocess.run([sys.executable, "-c", NEW_PROCESS + code], check=True)
