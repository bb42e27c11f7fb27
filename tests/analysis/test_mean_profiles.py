import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit.library import HGate, XGate
from qiskit.quantum_info import Kraus, Operator, Statevector, random_clifford, random_unitary
from qiskit_aer.noise import (
    NoiseModel,
    amplitude_damping_error,
    depolarizing_error,
    reset_error,
    thermal_relaxation_error,
)

import quenc_tn as qt
from quenc_tn.engines.mps import early_refusal
from tests.analysis.test_regions import dense_entropy
from tests.oracles import assert_close, brickwork

PROJECTORS = [np.diag([1.0, 0]), np.diag([0, 1.0])]
LOWERINGS = [np.diag([1.0, 0]), np.array([[0, 1.0], [0, 0]])]


class Monitored:
    """A circuit, and beside it every branch of its outcomes as a vector whose squared norm is its chance."""

    def __init__(self, num_qubits):
        self.circuit, self.branches = QuantumCircuit(num_qubits, 1), [Statevector.from_int(0, 2**num_qubits)]

    def split(self, operators, qubits):
        evolved = [branch.evolve(Operator(each), qubits) for branch in self.branches for each in operators]
        self.branches = [branch for branch in evolved if np.linalg.norm(branch.data) > 1e-9]

    def gate(self, matrix, qubits):
        self.circuit.unitary(matrix, qubits)
        self.split([matrix], qubits)

    def measure(self, qubit):
        self.circuit.measure(qubit, 0)
        self.split(PROJECTORS, [qubit])

    def reset(self, qubit):
        self.circuit.reset(qubit)
        self.split(LOWERINGS, [qubit])

    def channel(self, operators, qubit):
        self.circuit.append(Kraus(operators), [qubit])
        self.split(operators, [qubit])

    def feedback(self, qubit, gate, target):
        self.circuit.measure(qubit, 0)
        with self.circuit.if_test((0, 1)):
            self.circuit.append(gate, [target])
        self.split([np.kron(np.eye(2), PROJECTORS[0]), np.kron(gate.to_matrix(), PROJECTORS[1])], [qubit, target])

    def moments(self, order=1):
        chances = np.array([np.linalg.norm(branch.data) ** 2 for branch in self.branches])
        cuts = range(1, self.circuit.num_qubits)
        values = np.array(
            [
                [dense_entropy(b / math.sqrt(p), range(cut), order) for cut in cuts]
                for b, p in zip(self.branches, chances, strict=True)
            ]
        )
        return chances @ values, np.sqrt(chances @ (values - chances @ values) ** 2)


def monitored(seed, events, layers=3, draw=random_unitary, num_qubits=5):
    """With the exact mean and deviation after each layer. `events` follows each half of a layer."""
    rng, built, rows = np.random.default_rng(seed), Monitored(num_qubits), []
    for _ in range(layers):
        for start in (0, 1):
            for qubit in range(start, num_qubits - 1, 2):
                built.gate(draw(4, seed=rng).data, [qubit, qubit + 1])
            events(built, int(rng.integers(1, num_qubits - 1)))
        rows.append([built.moments(order) for order in (1, 2)])
    return built.circuit, np.array(rows)


def clifford_matrix(size, seed):
    return random_clifford(2, seed=seed).to_operator()


def measured_by_chance(built, qubit):
    built.channel([0.8 * np.eye(2), 0.6 * PROJECTORS[0], 0.6 * PROJECTORS[1]], qubit)


def damped(built, qubit):
    built.channel([np.diag([1, 0.8]), 0.6 * LOWERINGS[1]], qubit)


def reset_by_chance(built, qubit):
    built.channel([0.8 * np.eye(2), 0.6 * LOWERINGS[0], 0.6 * LOWERINGS[1]], qubit)


def rotated_by_outcome(built, qubit):
    built.feedback(qubit, HGate(), qubit + 1)


def assert_covers(profile, rows):
    assert profile.layers == list(range(1, len(rows) + 1))
    for order, (means, deviations) in zip((1, 2), rows.transpose(1, 2, 0, 3), strict=True):
        errors = profile.standard_errors(order)
        assert (np.abs(profile.entropies(order) - means) <= 4 * errors + 1e-9).all()
        assert (errors <= 1.5 * deviations / math.sqrt(profile.trajectories) + 2 / profile.trajectories).all()


@pytest.mark.parametrize("events", [Monitored.measure, Monitored.reset, measured_by_chance, damped, rotated_by_outcome])
def test_the_errors_cover_the_mean_over_all_branches(events):
    circuit, rows = monitored(1, events, layers=2)
    profile = qt.entanglement_profile(circuit, trajectories=400)
    assert (profile.method, profile.is_exact, profile.trajectories) == ("mps", False, 400)
    assert_covers(profile, rows)


@pytest.mark.parametrize(("draw", "method"), [(random_unitary, "mps"), (clifford_matrix, "stabilizer")])
def test_regions_in_place_of_cuts(draw, method):
    rng, built, regions = np.random.default_rng(5), Monitored(6), [[4, 1], [0, 2, 5], range(6)]
    for pair in [(0, 3), (1, 2), (5, 4), (2, 5), (3, 1), (0, 4), (2, 3)]:
        built.gate(draw(4, seed=rng).data, list(pair))
    built.measure(3)
    chances = np.array([np.linalg.norm(branch.data) ** 2 for branch in built.branches])
    states = [branch / math.sqrt(chance) for branch, chance in zip(built.branches, chances, strict=True)]
    profile = qt.entanglement_profile(built.circuit, trajectories=100, regions=regions, every=9)
    for order in (1, 2):
        expected = chances @ [[dense_entropy(state, region, order) for region in regions] for state in states]
        assert (np.abs(profile.entropies(order)[-1] - expected) <= 4 * profile.standard_errors(order)[-1] + 1e-9).all()
    assert profile.method == method and profile.entropies().max() > 0.9 and profile.standard_errors().max() < 0.05
    assert [row["region"] for row in profile.table()] == [0, 1, 2]
    assert qt.plot(profile).axes[0].get_xlabel() == "region"


def test_both_forms_of_the_kernels(form):
    circuit, rows = monitored(2, damped, layers=2)
    assert_covers(qt.entanglement_profile(circuit, trajectories=60), rows)


@pytest.mark.parametrize(
    ("events", "method"),
    [(reset_by_chance, "stabilizer"), (rotated_by_outcome, "stabilizer"), (measured_by_chance, "mps")],
)
def test_clifford_circuits_whose_entropies_depend_on_the_outcomes(events, method):
    circuit, rows = monitored(4, events, layers=2, draw=clifford_matrix)
    profile = qt.entanglement_profile(circuit, trajectories=300)
    assert profile.method == method
    assert rows[:, 0, 1].max() > 0.1
    assert_covers(profile, rows)
    with pytest.raises(
        qt.InputError, match="give trajectories" if method == "stabilizer" else "not Paulis and a reset"
    ):
        qt.entanglement_profile(circuit, method="stabilizer")


@given(st.integers(0, 10**6))
def test_measured_clifford_circuits_are_exact(seed):
    def events(built, qubit):
        [built.measure, built.reset, lambda qubit: built.feedback(qubit, XGate(), qubit + 1)][qubit % 3](qubit)

    circuit, rows = monitored(seed, events, layers=2, draw=clifford_matrix, num_qubits=6)
    profile = qt.entanglement_profile(circuit, method="stabilizer")
    assert profile.is_exact and not profile.standard_errors().any()
    assert_close(profile.entropies(1.7), rows[:, 0, 0], 1e-9)


def test_a_transpiled_clifford_circuit_with_distant_gates_and_pauli_noise():
    circuit = transpile(random_clifford(8, seed=5).to_circuit(), basis_gates=["cz", "sx", "rz"], seed_transpiler=0)
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cz")
    profile = qt.entanglement_profile(circuit, trajectories=50, noise=model, every=3)
    plain = qt.entanglement_profile(circuit, every=3)
    assert (profile.method, profile.trajectories, profile.layers) == ("stabilizer", 1, plain.layers)
    assert_close(profile.entropies(), plain.entropies(), 1e-9)


def test_a_thousand_qubits():
    """Bell pairs that nest around the middle, of which a measurement breaks one."""
    circuit = QuantumCircuit(1000, 1)
    circuit.h(range(500))
    circuit.cx(range(500), range(999, 499, -1))
    circuit.measure(100, 0)
    pairs = np.minimum(np.arange(1, 1000), np.arange(999, 0, -1))
    assert_close(qt.entanglement_profile(circuit, trajectories=9, every=500).entropies()[-1], pairs - (pairs > 100))


def test_a_unitary_circuit_needs_one_trajectory_and_a_full_readout_is_ignored():
    circuit = brickwork(6, 5, 0)
    plain, mean = qt.entanglement_profile(circuit), qt.entanglement_profile(circuit.measure_all(False), trajectories=50)
    assert mean.is_exact and mean.layers == plain.layers
    for order in (0.5, 1, 2, 3, math.inf):
        assert_close(mean.entropies(order), plain.entropies(order), 1e-9)
    assert_close(2 ** mean.entropies(0), plain.ranks)


def test_a_readout_is_ignored_although_routing_touches_a_spare_qubit():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    routed = transpile(circuit, coupling_map=[[0, 1], [1, 2]], initial_layout=[0, 2], seed_transpiler=0)
    first = routed.layout.final_index_layout()[0]
    assert_close(qt.entanglement_profile(routed, trajectories=5, regions=[[first]]).entropies()[-1], [1])


def repeat_until_zero():
    """A pair is rotated as often as a coin shows 1, so k times with the chance 2^-(k + 1)."""
    circuit = QuantumCircuit(3, 1)
    circuit.h(2)
    circuit.measure(2, 0)
    with circuit.while_loop((0, 1)):
        circuit.rxx(0.5, 0, 1)
        circuit.h(2)
        circuit.measure(2, 0)
    return circuit


def test_a_loop_is_one_layer():
    chances = np.cos(0.25 * np.arange(1, 40)) ** 2
    expected = 0.5 ** np.arange(2, 41) @ -(chances * np.log2(chances) + (1 - chances) * np.log2(1 - chances))
    profile = qt.entanglement_profile(repeat_until_zero(), trajectories=400)
    assert profile.layers == [1]
    assert abs(profile.entropies()[0, 0] - expected) < 4 * profile.standard_errors()[0, 0] < 0.1


def test_a_rare_outcome_is_within_the_error():
    circuit = QuantumCircuit(2)
    circuit.ry(math.pi / 2, 0)
    circuit.cx(0, 1)
    circuit.t(0)
    circuit.append(reset_error(0.002), [0])
    profile = qt.entanglement_profile(circuit, trajectories=100)
    assert 0.0019 < abs(profile.entropies()[0, 0] - 0.998) < profile.standard_errors()[0, 0]


def test_a_rare_branch_with_many_gates_is_within_the_error():
    circuit = QuantumCircuit(13, 1)
    circuit.ry(2 * math.asin(0.0005**0.5), 12)
    circuit.measure(12, 0)
    with circuit.if_test((0, 1)):
        circuit.h(range(6))
        circuit.cx(range(6), range(6, 12))
    profile = qt.entanglement_profile(circuit, trajectories=200)
    assert profile.entropies()[-1, 5] == 0 and profile.standard_errors()[-1, 5] >= 6 / 200


def test_an_error_on_two_qubits_keeps_its_kraus_operators():
    built, error = Monitored(2), thermal_relaxation_error(1, 0.8, 0.5)
    built.gate(random_unitary(4, seed=3).data, [0, 1])
    built.circuit.append(error.tensor(error), [0, 1])
    chances = dict(zip([each.data[0].name for each in error.circuits], error.probabilities, strict=True))
    expected = (1 - chances["reset"]) ** 2 * built.moments()[0][0]
    profile = qt.entanglement_profile(built.circuit, trajectories=1000)
    assert abs(profile.entropies()[0, 0] - expected) < 3 * profile.standard_errors()[0, 0] < 0.15 * expected


def test_the_workers_do_not_change_the_result():
    def means(circuit, **options):
        return qt.entanglement_profile(circuit, trajectories=12, **options).entropies()

    circuits = [monitored(4, damped)[0], monitored(4, rotated_by_outcome, 2, clifford_matrix)[0], repeat_until_zero()]
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        for circuit in circuits:
            assert (means(circuit) == means(circuit, executor=threads)).all()
            assert_close(means(circuit), means(circuit, executor=process), 1e-13)
    assert (means(circuits[0]) != means(circuits[0], seed=1)).any()


def test_truncation_is_reported_and_a_hopeless_run_refused(monkeypatch):
    circuit, model = brickwork(10, 10, 0), NoiseModel()
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.01).tensor(amplitude_damping_error(0.01)), "unitary")
    profile = qt.entanglement_profile(circuit, max_bond=4, trajectories=5, noise=model)
    assert profile.fidelity_estimates[0] == pytest.approx(1) and profile.fidelity_estimates[-1] < 0.9
    assert profile.entropies().max() <= 2 and "limited by max_bond" in repr(profile)
    assert "fidelity estimate" in qt.plot(profile).axes[0].get_title()
    monkeypatch.setattr(early_refusal, "_MOST_LAYERS_SECONDS", 1e-4)
    with pytest.raises(qt.BudgetError, match="set max_bond"):
        qt.entanglement_profile(circuit, trajectories=5, noise=model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give trajectories"),
        ({"trajectories": 0}, "trajectories must be"),
        ({"trajectories": 5, "method": "peps"}, "cuts of the chain"),
        ({"trajectories": 5, "operator": "Z0"}, "takes no trajectories"),
        ({"trajectories": 5, "executor": 3}, "executor must be"),
        ({"trajectories": 5, "regions": [0, 1]}, "lists of qubits"),
        ({"trajectories": 5, "regions": np.array(1)}, "lists of qubits"),
        ({"regions": [[0]]}, "are for trajectories"),
        ({"method": "stabilizer"}, "no Clifford gate"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(qt.InputError, match=message):
        qt.entanglement_profile(monitored(0, Monitored.measure, 2)[0], **options)


def test_a_region_follows_its_qubits_onto_the_device(command, tmp_path):
    (path := tmp_path / "bell.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[4]; h q[0]; cx q[0], q[3];')
    given = ["ranks", path, "--trajectories", 50, "--noise", "FakeManilaV2", "--region"]
    rows = command.json(*given, "0,3", "--region", 3, "--region", 1)["rows"]
    assert_close([row["entropy"] for row in rows[-3:]], [0, 1, 0], 0.15)
    assert "from 0 to 3" in command.error(*given, 4)


def test_a_refused_region_gets_no_advice_of_an_order():
    with pytest.raises(qt.BudgetError, match=r"what would fit is any \d+ qubits"):
        qt.entanglement_profile(brickwork(40, 3, 0), trajectories=1, regions=[range(0, 40, 2)], every=9)


def test_the_table_the_plots_and_the_command(command, tmp_path):
    path = tmp_path / "loop.qasm"
    path.write_text(qasm3.dumps(repeat_until_zero()))
    profile = qt.entanglement_profile(repeat_until_zero(), trajectories=20, seed=3)
    found = command.json("ranks", path, "--trajectories", 20, "--seed", 3, "--plot", tmp_path / "mean.png")
    assert found["rows"] == [pytest.approx(row) for row in profile.table()]
    assert profile.table()[0]["renyi_2_error"] == profile.standard_errors(2)[0, 0]
    assert all("(bits)" in qt.plot(profile, kind).axes[-1].get_ylabel() for kind in ("entropy", "growth", "cuts"))
    assert "+-" in command.text("ranks", "sequential:4x2", "--trajectories", 4, "--noise", "FakeManilaV2")
    assert command.json("ranks", path, "--trajectories", 4, "--region", "0,2")["rows"][0]["region"] == 0
    assert "and not 1.5" in command.error("ranks", path, "--trajectories", 4, "--order", 1.5)
    assert "--noise needs" in command.error("ranks", path, "--noise", "FakeManilaV2")
