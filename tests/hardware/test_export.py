import itertools
import json

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qpy, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit_ibm_runtime import fake_provider
from qiskit_ibm_runtime.utils.utils import is_isa_circuit, is_valid_rzz_pub

import quenc_tn as qt
from quenc_tn.formats.qasm.writing import portable_qasm2
from quenc_tn.hardware.qubit_chains import best_chain, live_target
from tests.hardware.cloud import NAME, Service
from tests.oracles import assert_close, ising_chain, mixed_circuit, random_observable


def read_back(path):
    circuit, report = qt.read_circuit(path), json.loads(path.with_name(path.name + ".json").read_text())
    observable = SparsePauliOp.from_sparse_list(report["observable"], circuit.num_qubits)
    return circuit.assign_parameters(report.get("parameters", {})), observable


@pytest.mark.parametrize("name", ["FakeKingston", "FakeSherbrooke"])
def test_a_hundred_qubits_need_no_swap_and_no_dead_edge(name, tmp_path):
    trained, backend = (
        qt.pretrain(qt.sequential_ansatz(100, 2), ising_chain(100), steps=20),
        getattr(fake_provider, name)(),
    )
    exported = qt.export(trained, backend, path=tmp_path / "chain.qasm")
    pairs = [(g.name, tuple(exported.find_bit(q).index for q in g.qubits)) for g in exported.data if len(g.qubits) == 2]
    assert len(pairs) == exported.metadata["two_qubit_gates"] == 2 * 99
    assert max(backend.target[gate][on].error for gate, on in pairs) < 0.5
    assert 0 < exported.metadata["no_error_probability"] < 1
    assert qt.expectation(*read_back(tmp_path / "chain.qasm")) == pytest.approx(trained.value, abs=1e-8)


@pytest.mark.parametrize("backend", [None, "fake_manila"])
@pytest.mark.parametrize(("file", "bound"), [("a.qasm", True), ("a.qasm", False), ("a.qasm3", True), ("a.qpy", False)])
def test_every_format_keeps_the_energy(backend, file, bound, tmp_path):
    ansatz = qt.simultaneous_ansatz(4, 2)
    ansatz.cx(3, 0)
    trained = qt.pretrain(ansatz, random_observable(4, 6, 0), steps=3)
    qt.export(trained, backend, bound=bound, path=tmp_path / file)
    circuit, observable = read_back(tmp_path / file)
    assert_close(Statevector(circuit).expectation_value(observable).real, trained.value, 1e-8)


def test_the_chain_has_the_least_error():
    target = fake_provider.FakeGuadalupeV2().target

    def cost(chain):
        edges = [target["cx"].get(on) for on in itertools.pairwise(chain)]
        errors = [1] if None in edges else [each.error for each in [*edges, *(target["measure"][q,] for q in chain)]]
        return 1 - np.prod(1 - np.array(errors))

    assert cost(best_chain(live_target(target, has_open_angles=False), 4, 1)) <= 1.02 * min(
        map(cost, itertools.permutations(range(16), 4))
    )


def test_a_short_device_says_its_longest_chain():
    with pytest.raises(qt.InputError, match="longest found has 4"):
        qt.export(qt.pretrain(qt.sequential_ansatz(5, 1), "Z0", steps=0), "FakeLimaV2")


def test_the_commands(command, tmp_path):
    first = command.json("pretrain", "sequential:4x1", "tfi", "--save", saved := tmp_path / "a.npz")
    assert command.json("pretrain", saved, "tfi", "--grow", 2)["value"] < first["value"]
    assert command.json("export", saved, "-o", tmp_path / "a.qasm", "--backend", "FakeManilaV2")["two_qubit_gates"] == 3
    assert command.json("finetune", saved, "--steps", 1, "--shots", 50)["shots_spent"] == 9 * 2 * 50
    assert "unknown backend" in command.error("finetune", saved, "--backend", "manilla")
    assert "one objective" in command.error("pretrain", saved)


@pytest.mark.parametrize("backend", [None, "FakeManilaV2", "FakeOsaka"])
def test_a_plain_parser_reads_our_openqasm_2(backend, tmp_path):
    ansatz = qt.sequential_ansatz(5, 1).compose(mixed_circuit(5, 2, 0))
    exported = qt.export(qt.pretrain(ansatz, "Z0", steps=0), backend, path=tmp_path / "a.qasm")
    loaded = qasm2.load(tmp_path / "a.qasm")
    assert abs(qt.simulate(loaded).overlap(qt.simulate(exported))) == pytest.approx(1)
    assert QuantumCircuit.from_qasm_file(tmp_path / "a.qasm").size() == exported.size()


def test_a_plain_parser_reads_every_standard_gate():
    circuit = mixed_circuit(5, 60, 0)
    assert Operator(qasm2.loads(portable_qasm2(circuit))).equiv(Operator(circuit))


@pytest.mark.parametrize("bound", [True, False])
def test_fractional_gates_stay_in_their_range(bound, tmp_path):
    service = Service(tmp_path)
    device, pairs = service.client, service.client.configuration["coupling_map"]
    device.configuration["basis_gates"] += ["rzz", "rx"]
    device.configuration["gates"] += [
        {"name": "rzz", "parameters": ["theta"], "qasm_def": "", "coupling_map": pairs},
        {"name": "rx", "parameters": ["theta"], "qasm_def": "", "coupling_map": [[qubit] for qubit in range(5)]},
    ]
    backend, circuit = service.backend(NAME, use_fractional_gates=True), QuantumCircuit(5)
    circuit.ry(0.4, range(5))
    for qubit, angle in enumerate([-0.7, 2.1, 4, -8]):
        circuit.rzz(angle, qubit, qubit + 1)
    trained = qt.pretrain(circuit, random_observable(5, 9, 0), steps=0)
    exported = qt.export(trained, backend, bound=bound, path=tmp_path / "a.qpy")
    values = [exported.metadata["parameters"][parameter.name] for parameter in exported.parameters]
    assert is_isa_circuit(exported, backend.target) == is_valid_rzz_pub(SamplerPub.coerce((exported, values))) == ""
    assert ("rzz" in exported.count_ops()) == bound
    assert_close(qt.expectation(*read_back(tmp_path / "a.qpy")), trained.value)


@pytest.mark.parametrize("width", [1, 3])
def test_a_qubit_whose_gate_is_not_operational_is_avoided(width, tmp_path):
    trained, service = qt.pretrain(qt.sequential_ansatz(width, 1), "Z0", steps=0), Service(tmp_path, "FakeGuadalupeV2")
    favourite = qt.export(trained, service.backend(NAME)).metadata["qubits"][0]
    (gate,) = [
        gate for gate in service.client.properties["gates"] if (gate["gate"], gate["qubits"]) == ("sx", [favourite])
    ]
    gate["parameters"].append(gate["parameters"][0] | {"name": "operational", "value": 0})
    backend = service.backend(NAME)
    assert favourite not in qt.export(trained, backend).metadata["qubits"]
    ansatz = qt.device_ansatz(backend, 1)
    assert not any(ansatz.qubits[favourite] in gate.qubits for gate in ansatz.data)


def test_qpy_is_written_for_the_oldest_qiskit_and_a_newer_one_asks_for_an_upgrade(tmp_path):
    trained = qt.pretrain(qt.sequential_ansatz(2, 1), "Z0", steps=0)
    qt.export(trained, path=tmp_path / "a.qpy")
    trained.save(tmp_path / "a.npz")
    data, arrays = bytearray((tmp_path / "a.qpy").read_bytes()), dict(np.load(tmp_path / "a.npz"))
    assert data[6] == arrays["ansatz"][6] == 16
    data[6] = arrays["ansatz"][6] = qpy.QPY_VERSION + 1
    (tmp_path / "a.qpy").write_bytes(data)
    np.savez(tmp_path / "a.npz", **arrays)
    for read, name in ((qt.read_circuit, "a.qpy"), (qt.load, "a.npz")):
        with pytest.raises(qt.FileError, match="upgrade Qiskit"):
            read(tmp_path / name)


def test_an_evolution_that_becomes_its_product_formula_says_so(tmp_path):
    ansatz = qt.sequential_ansatz(2, 1)
    ansatz.append(PauliEvolutionGate(SparsePauliOp(["XX", "ZI"]), 0.4), [0, 1])
    for options in ({"backend": "FakeManilaV2"}, {"path": tmp_path / "a.qasm"}):
        with pytest.warns(UserWarning, match="product formula"):
            qt.export(qt.pretrain(ansatz, "Z0", steps=0), **options)


@pytest.mark.parametrize("bound", [True, False])
def test_openqasm_3_names_an_idle_last_qubit(bound, tmp_path):
    ansatz = QuantumCircuit(5).compose(qt.sequential_ansatz(2, 1), [1, 2])
    trained = qt.pretrain(ansatz, "Z0 X1 + 2 Z2 Z4 - Z3", steps=3)
    qt.export(trained, "FakeManilaV2", bound=bound, path=tmp_path / "a.qasm3")
    circuit, observable = read_back(tmp_path / "a.qasm3")
    assert circuit.num_qubits == 5
    assert_close(Statevector(circuit).expectation_value(observable).real, trained.value, 1e-8)


@pytest.mark.parametrize(("name", "places"), [("FakeLimaV2", [2, 1, 0]), ("FakeGuadalupeV2", [3, 2, 1])])
def test_a_transpiled_ansatz_stays_on_its_qubits(name, places, tmp_path):
    backend, ansatz, observable = getattr(fake_provider, name)(), qt.sequential_ansatz(3, 1), ising_chain(3)
    placed = transpile(ansatz, backend, initial_layout=places, optimization_level=1)
    qt.pretrain(placed, observable.apply_layout(placed.layout), steps=3).save(tmp_path / "a.npz")
    trained = qt.load(tmp_path / "a.npz")
    report = qt.export(trained, backend, path=tmp_path / "a.qasm3").metadata
    assert (report["qubits"], report["swaps"]) == (list(range(backend.num_qubits)), 0)
    exact = Statevector(ansatz.assign_parameters(trained.parameters)).expectation_value(observable).real
    assert_close(qt.expectation(*read_back(tmp_path / "a.qasm3")), exact, 1e-8)
    measured = qt.export(trained, backend, measure=True)
    assert measured.count_ops()["measure"] == 3
    assert measured.metadata["no_error_probability"] == pytest.approx(report["no_error_probability"])
    assert qt.finetune(trained, backend, steps=1, shots=500).trained.value == pytest.approx(exact, abs=0.7)
