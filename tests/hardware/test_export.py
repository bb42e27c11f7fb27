import itertools
import json

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime import fake_provider

import quenc_tn as qt
from quenc_tn.hardware.chains import best_chain, live_target
from tests.oracles import assert_close, ising_chain, random_observable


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

    assert cost(best_chain(live_target(target), 4, 1)) <= 1.02 * min(map(cost, itertools.permutations(range(16), 4)))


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
