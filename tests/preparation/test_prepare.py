"""Prepared circuits against Qiskit's Statevector and Aer's density matrix."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector, random_statevector
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2
from qiskit_ibm_runtime.utils.utils import is_isa_circuit
from scipy.linalg import expm

import quenc_tn as qt
from experiments.benchmarks.patches import ising
from experiments.benchmarks.workloads import random_spin_chain, xxz_hamiltonian
from quenc_tn.preparation.blocks import BRICKWORK, STAIRCASES, paired
from quenc_tn.preparation.environments import Overlap
from quenc_tn.preparation.fitting import nudged
from quenc_tn.preparation.synthesis import as_ansatz
from quenc_tn.preparation.vectors import sites_of_vector
from quenc_tn.pretraining import objectives
from quenc_tn.pretraining.peps_loss import PepsLoss
from tests.lattices import ring
from tests.noise import aer_density
from tests.oracles import assert_close, brickwork, ising_chain, tilted
from tests.preparation.test_ground_states import lowest

SAMPLES = np.exp(-(np.linspace(-2, 3, 64) ** 2)) * np.linspace(1, 2, 64)
SKEWED = SAMPLES / np.linalg.norm(SAMPLES)


def assert_prepares(prepared, vector, goal):
    """With the target's phase, and at the cost that the frontier gives."""
    circuit, last = prepared.circuit, prepared.frontier[-1]
    assert_close(np.vdot(vector, Statevector(circuit).data), np.sqrt(prepared.fidelity), 1e-7)
    assert prepared.fidelity == last["fidelity"] >= goal - 1e-9
    assert (circuit.depth(lambda gate: gate.name == "cz"), circuit.num_nonlocal_gates()) == (
        last["depth"],
        last["gates"],
    )


def ground_vector(hamiltonian):
    return np.linalg.eigh(hamiltonian.to_matrix())[1][:, 0]


@settings(max_examples=12)
@given(
    st.integers(2, 12), st.integers(0, 2), st.sampled_from([BRICKWORK, STAIRCASES]), st.booleans(), st.integers(0, 99)
)
def test_overlaps_environments_and_synthesis(width, layers, layout, is_real, seed):
    rng = np.random.default_rng(seed)
    vector = qt.simulate(brickwork(width, 2, seed)).to_statevector()
    vector = vector.real / np.linalg.norm(vector.real) if is_real else vector
    sites = sites_of_vector(vector).sites
    blocks = paired(sites, 0)
    for _ in range(layers):
        blocks = blocks.grown(layout if layout == BRICKWORK else BRICKWORK)
    blocks, overlap = nudged(blocks, 0.3, rng), Overlap(blocks.bonds.tolist(), sites)
    ansatz, angles = as_ansatz(blocks, range(width), width, 0)
    assert_close(
        np.exp(overlap.logarithm(blocks.matrices)), np.vdot(vector, Statevector(ansatz.assign_parameters(angles)))
    )
    change = 1e-6 * rng.normal(size=blocks.matrices.shape)
    slope = (overlap(blocks.matrices + change)[0] - overlap(blocks.matrices - change)[0]) / 2
    assert slope == pytest.approx(2 * (overlap(blocks.matrices)[1] * change).sum().real, rel=1e-4)


@pytest.mark.parametrize("minimize", ["depth", "gates"])
@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_random_vectors(width, minimize):
    vector = random_statevector(2**width, width)
    assert_prepares(qt.prepare(vector, 0.999, minimize=minimize), vector.data, 0.999)


@pytest.mark.parametrize("kind", ["circuit", "state", "quimb", "trained"])
def test_every_form_of_a_state(kind):
    circuit = tilted(6)
    circuit.cry(0.8, 4, 1)
    circuit.cx(1, 2)
    forms = {"circuit": circuit.measure_all(inplace=False), "state": qt.simulate(circuit)}
    forms |= {"quimb": forms["state"].to_quimb(), "trained": qt.pretrain(circuit, "Z0", steps=0)}
    vector = Statevector(forms[kind].circuit if kind == "trained" else circuit)
    assert_prepares(qt.prepare(forms[kind]), vector.data, 0.99)


def test_a_real_target_gets_real_blocks_whatever_its_phase():
    prepared = qt.prepare(np.exp(0.7j) * SKEWED, 0.9999, minimize="gates")
    assert_prepares(prepared, np.exp(0.7j) * SKEWED, 0.9999)
    assert prepared.circuit.count_ops().keys() <= {"ry", "cz", "z"}
    assert prepared.frontier[-1]["gates"] <= 2 * 2 * 5


def test_structure_is_found_and_idle_gates_are_dropped():
    ghz, pair = QuantumCircuit(9), tilted(9)
    ghz.ry(1.2, 0)
    ghz.cx(range(8), range(1, 9))
    pair.cx(5, 6)
    for circuit, most in [(tilted(9), 0), (pair, 1), (ghz, 15)]:
        prepared = qt.prepare(qt.simulate(circuit), 0.9999)
        assert_prepares(prepared, Statevector(circuit).data, 0.9999)
        assert prepared.frontier[-1]["gates"] <= most


def test_a_circuit_is_never_answered_with_a_costlier_one():
    cluster = QuantumCircuit(12, global_phase=0.4)
    cluster.h(range(12))
    for edge in ring(12)[::-1]:
        cluster.cz(*edge)
    cluster.compose(tilted(12), inplace=True)
    prepared = qt.prepare(cluster, minimize="gates")
    assert_prepares(prepared, Statevector(cluster).data, 1)
    assert prepared.frontier[-1]["gates"] == 12


def test_a_circuit_that_transpiling_approximates_is_not_taken_as_given():
    hamiltonian = SparsePauliOp(["IIXX", "IZZI", "XXII", "IXII", "IIZI"], [1, 1, 0.8, 0.7, 0.4])
    inner, circuit = QuantumCircuit(4), QuantumCircuit(4)
    inner.append(PauliEvolutionGate(hamiltonian, 1.0), range(4))
    circuit.append(inner.to_gate(), range(4))
    prepared = qt.prepare(circuit, 0.999, minimize="gates")
    assert_prepares(prepared, expm(-1j * hamiltonian.to_matrix())[:, 0], 0.999)


def test_a_stalled_layer_starts_again():
    cluster = QuantumCircuit(8)
    cluster.h(range(8))
    cluster.cz(*zip(*ring(8), strict=True))
    assert_prepares(qt.prepare(Statevector(cluster)), Statevector(cluster).data, 0.99)


@pytest.mark.parametrize("pair", ["XX", "YY", "ZZ"])
def test_a_lattice_starts_with_no_domain_wall(pair):
    signs = np.random.default_rng(0).choice([-1, 1], 42)
    terms = [(pair, edge, -signs[edge[0]] * signs[edge[1]]) for edge in ring(42)]
    assert_close(qt.prepare(SparsePauliOp.from_sparse_list(terms, 42), 1, 0).value, -42, 1e-6)


def test_of_equal_ground_states_a_product_is_taken():
    with pytest.warns(UserWarning, match="nearly equal"):
        prepared = qt.prepare("X0 X1 - X1 X2 + 2 X2 X3")
    assert (prepared.value, prepared.frontier[-1]["gates"]) == (pytest.approx(-4), 0)


def test_a_truncated_ground_state_is_reported():
    with pytest.warns(UserWarning, match="DMRG"):
        small, wide = (qt.prepare(xxz_hamiltonian(width), max_bond=2) for width in (8, 12))
    true = abs(np.vdot(ground_vector(xxz_hamiltonian(8)), Statevector(small.circuit))) ** 2
    assert (small.fidelity * small.target_fidelity, np.isnan(wide.target_fidelity)) == (pytest.approx(true, 0.05), True)


def test_a_deep_circuit_on_scattered_qubits_keeps_its_own_pairs():
    path, circuit = [7, 2, 5, 0, 8], QuantumCircuit(9)
    for _ in range(20):
        circuit.rx(0.06, path)
        circuit.rzz(0.05, path[:-1], path[1:])
    prepared = qt.prepare(circuit, 0.999)
    assert_prepares(prepared, Statevector(circuit).data, 0.999)
    pairs = {frozenset(gate.qubits) for gate in prepared.circuit.data if gate.name == "cz"}
    assert pairs <= {frozenset(gate.qubits) for gate in circuit.data}
    assert prepared.frontier[-1]["depth"] <= 10


@pytest.mark.parametrize("seed", range(3))
def test_a_hamiltonian_in_any_numbering(seed):
    hamiltonian = random_spin_chain(6, seed).apply_layout([3, 0, 5, 1, 4, 2])
    prepared = qt.prepare(hamiltonian, 0.999)
    state, rows = Statevector(prepared.circuit), prepared.frontier
    assert_close(abs(np.vdot(ground_vector(hamiltonian), state)) ** 2, prepared.fidelity, 1e-7)
    assert abs(state.expectation_value(hamiltonian) - prepared.value) <= prepared.error + 1e-9
    assert (prepared.stop, rows[-2]["fidelity"] < 0.999 <= prepared.fidelity) == ("goal met", True)
    assert all(a["depth"] < b["depth"] and a["fidelity"] < b["fidelity"] for a, b in itertools.pairwise(rows))


def test_a_goal_out_of_reach_is_said():
    with pytest.warns(UserWarning, match="0.999 is out of reach.*max_depth"):
        prepared = qt.prepare(xxz_hamiltonian(8), 0.999, max_depth=6)
    assert (prepared.stop, prepared.frontier[-1]["depth"]) == ("out of reach", 5)
    with warnings.catch_warnings(action="error"):
        assert_close(qt.prepare(xxz_hamiltonian(8), 1, max_depth=6).fidelity, prepared.fidelity, 1e-4)


def test_a_lattice_takes_no_layer_whose_energy_would_be_approximate(monkeypatch):
    monkeypatch.setattr(objectives, "choose", lambda task, count: lambda: PepsLoss(task, count, 2))
    hamiltonian = ising([*ring(10), (0, 10), (5, 11)])
    with pytest.warns(UserWarning):
        prepared = qt.prepare(hamiltonian)
    assert [row["layout"] for row in prepared.frontier] == ["product"]
    assert_close(prepared.value, Statevector(prepared.circuit).expectation_value(hamiltonian).real)


def test_a_lattice_gets_blocks_on_its_own_edges():
    edges = [*ring(8), (0, 8), (8, 9), (4, 10)]
    prepared = qt.prepare(ising(edges), 1, max_depth=5)
    circuit = prepared.circuit
    pairs = {frozenset(circuit.find_bit(qubit).index for qubit in gate.qubits) for gate in circuit.data}
    assert {pair for pair in pairs if len(pair) == 2} == set(map(frozenset, edges))
    assert_close(Statevector(circuit).expectation_value(ising(edges)).real, prepared.value)
    assert (prepared.fidelity, prepared.value) == (None, pytest.approx(lowest(ising(edges)), rel=5e-3))


@pytest.mark.parametrize("target", [xxz_hamiltonian(8), ising([*ring(8), (0, 8), (8, 9), (4, 10)])])
def test_ctrl_c_gives_the_best_so_far_and_a_checkpoint_resumes(target, tmp_path):
    calls = itertools.count()

    def interrupt(*_):
        if next(calls) == total - 5:
            raise KeyboardInterrupt

    given, total = (target, 1, 5), -1
    whole = qt.prepare(*given, progress=interrupt)
    total, calls = next(calls), itertools.count()
    early = qt.prepare(*given, progress=interrupt, checkpoint=tmp_path / "run.npz")
    assert early.stop == "interrupted"
    assert_close(Statevector(early.circuit).expectation_value(target).real, early.value, 1e-6)
    resumed = qt.prepare(*given, progress=interrupt, checkpoint=tmp_path / "run.npz")
    assert (resumed.parameters.tolist(), next(calls) < 2 * total - 5) == (whole.parameters.tolist(), True)
    with pytest.raises(qt.FileError, match="not a checkpoint of this job"):
        qt.prepare(2 * target, 1, 5, checkpoint=tmp_path / "run.npz")


def test_it_saves_plots_grows_and_trains_on(tmp_path):
    prepared = qt.prepare(ising_chain(5), 0.95)
    prepared.save(tmp_path / "prepared.npz")
    loaded = qt.load(tmp_path / "prepared.npz")
    assert (loaded.frontier, loaded.fidelity) == (prepared.frontier, prepared.fidelity)
    assert [axes.get_xlabel() for axes in qt.plot(loaded.frontier).axes[2:]] == ["depth in CZ", "CZ gates"]
    trained = qt.pretrain(loaded.grow(), loaded.observable, steps=20)
    assert (trained.value < prepared.value, trained.frontier) == (True, None)
    assert qt.plot(loaded.grow(), "training").axes
    assert qt.finetune(loaded, steps=1, shots=50).trained.fidelity is None


def test_on_a_device_there_is_no_swap_in_any_numbering():
    backend, hamiltonian = FakeGuadalupeV2(), ising_chain(6).apply_layout([3, 0, 6, 1, 4, 2], 7)
    prepared = qt.prepare(hamiltonian, backend=backend)
    assert is_isa_circuit(prepared.circuit, backend.target) == ""
    assert prepared.circuit.num_nonlocal_gates() == prepared.frontier[-1]["gates"]
    assert_close(Statevector(prepared.circuit).expectation_value(prepared.observable).real, prepared.value, 1e-6)
    report = qt.export(prepared, backend, predict=True).metadata
    last = prepared.frontier[-1]
    assert (report["swaps"], report["two_qubit_gates"]) == (0, last["gates"])
    assert abs(report["predicted_value"] - last["predicted_value"]) <= last["predicted_error"] + 0.01
    assert last["predicted_value"] > prepared.value + 0.1


@pytest.mark.parametrize("seed", range(2))
def test_the_predicted_fidelity_covers_aers(seed):
    backend, vector = FakeManilaV2(), Statevector(brickwork(5, 2 + seed, seed))
    prepared = qt.prepare(vector, backend=backend)
    placed = vector.evolve(QuantumCircuit(5)).data.reshape([2] * 5).T
    placed = np.moveaxis(placed, range(5), prepared.circuit.layout.final_index_layout()).T.ravel()
    true = np.vdot(placed, aer_density(prepared.circuit, NoiseModel.from_backend(backend)).data @ placed).real
    last = prepared.frontier[-1]
    assert abs(true - last["predicted_value"]) <= last["predicted_error"] < 1 - true


def test_a_transpiled_target_stays_on_its_qubits():
    backend = FakeGuadalupeV2()
    sent = transpile(brickwork(4, 2, 0), backend, initial_layout=[13, 12, 10, 7], optimization_level=1)
    assert_close(abs(Statevector(qt.prepare(sent, 0.9999, backend=backend).circuit).inner(Statevector(sent))), 1, 1e-4)
    assert qt.prepare(qt.simulate(sent), backend=backend).circuit.layout.final_index_layout() == list(range(16))


def test_a_vector_is_mended_with_a_word():
    with pytest.warns(UserWarning) as heard:
        prepared = qt.prepare([1, 2, 2], 0.9999)
    assert ["pad it to 4" in str(heard[0].message), "norm 3" in str(heard[1].message)] == [True, True]
    assert_prepares(prepared, np.array([1, 2, 2, 0]) / 3, 0.9999)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (([0, 0],), "zero"),
        (([1, np.nan],), "NaN"),
        (({"0": 1},), "not dict"),
        ((DensityMatrix.from_label("0+"),), "pure state"),
        ((qt.sequential_ansatz(2, 1),), "parameter"),
        (("Z0", 1.5), "fidelity must"),
        (("Z0", 0.9, -1), "max_depth"),
        (("Z0", 0.9, None, "time"), "minimize"),
        ((SparsePauliOp("Z" * 6), 0.9, None, "depth", "FakeManilaV2"), "device has 5"),
    ],
)
def test_refusals(given, cause):
    with pytest.raises(qt.InputError, match=cause):
        qt.prepare(*given)
