from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector

import quenc_tn as qt
from quenc_tn.engines.peps import quantities
from tests.lattices import GRAPHS, grid, heavy_hex, kicked, layered, ry_cz
from tests.oracles import assert_distribution, mixed_circuit, tilted

seeds = st.integers(0, 10**6)


def total_variation(counts, probabilities):
    shots = sum(counts.values())
    return sum(abs(counts.get(key, 0) / shots - probabilities.get(key, 0)) for key in {*counts, *probabilities}) / 2


@given(edges=st.sampled_from(list(GRAPHS.values())), seed=seeds)
def test_shots_follow_the_statevector(edges, seed):
    circuit = layered(edges, 1 if len(edges) > 8 else 2, seed)
    counts = qt.run(circuit, 3000, seed, method="peps")
    assert (counts.method, counts.distance) == ("peps", 0)
    assert_distribution(counts, Statevector(circuit).probabilities_dict())


@given(seed=seeds, width=st.integers(1, 5), depth=st.integers(0, 3), is_tilted=st.booleans())
def test_any_gates(seed, width, depth, is_tilted):
    circuit = mixed_circuit(width, depth, seed)
    circuit = tilted(width, seed).compose(circuit) if is_tilted else circuit
    expected = Statevector(circuit).probabilities_dict()
    assert_distribution(qt.run(circuit, 2000, seed, method="peps"), expected)
    assert_distribution(qt.simulate(circuit, method="peps").sample(2000, seed).get_counts(), expected)


def test_some_qubits_into_registers():
    circuit = layered(grid(2, 3), 2, 5)
    chances = Statevector(circuit).probabilities_dict([4, 1, 5])
    circuit.add_register(ClassicalRegister(2), ClassicalRegister(2))
    circuit.measure([0, 4, 1, 5], [0, 0, 1, 3])
    assert_distribution(qt.run(circuit, 4000, method="peps"), {f"{key[0]}0 {key[1:]}": p for key, p in chances.items()})


@pytest.mark.parametrize(("edges", "layers"), [(heavy_hex(7), 2), (grid(10, 12), 1)])
def test_a_device_picks_the_lattice_and_its_parities_are_right(edges, layers):
    circuit = ry_cz(edges, layers)
    counts = qt.run(circuit, 1000)
    assert (counts.method, counts.distance, counts.fidelity_estimate) == ("peps", 0, pytest.approx(1))
    signs = 1 - 2 * np.array([[int(bit) for bit in key[::-1]] for key in counts])
    stars = [sorted({qubit for edge in edges if hub in edge for qubit in edge}) for hub in range(0, 100, 9)]
    for qubits in [[qubit] for qubit in range(0, 100, 7)] + edges[::9] + stars:
        parity = SparsePauliOp.from_sparse_list([("Z" * len(qubits), qubits, 1)], circuit.num_qubits)
        exact = qt.expectation(circuit, parity, "contract")
        mean = np.average(signs[:, qubits].prod(axis=1), weights=list(counts.values()))
        assert abs(mean - exact) <= 4 * np.sqrt((1 - exact**2) / 1000) + 0.002


@pytest.mark.parametrize("gate", ["cz", "ecr"])
def test_transpiling_does_not_raise_the_bond(gate):
    circuit = kicked(heavy_hex(5), 3, 0.7, 0.9)
    compiled = transpile(circuit, basis_gates=[gate, "rz", "sx", "x"], optimization_level=1)
    assert qt.run(compiled, 10, method="peps").largest_bond == qt.run(circuit, 10, method="peps").largest_bond == 4


@pytest.mark.parametrize(
    "options", [{"method": "peps"}, {"boundary_bond": 2}, {"method": "mps", "max_bond": 4}], ids=str
)
def test_a_seed_gives_the_same_shots_on_any_executor(options):
    from distributed import Client

    circuit = ry_cz(grid(4, 4), 2)
    expected = qt.run(circuit, 1100, 3, **options)
    assert qt.run(circuit, 1100, 4, **options) != expected
    with ThreadPoolExecutor(3) as pool:
        assert qt.run(circuit, 1100, 3, executor=pool, max_memory="4MB", **options) == expected
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1") as client:
        assert qt.run(circuit, 1100, 3, executor=client, **options) == expected


@given(edges=st.sampled_from(list(GRAPHS.values())), seed=seeds)
def test_a_wide_boundary_is_exact(edges, seed):
    circuit = layered(edges, 1, seed)
    counts = qt.run(circuit, 2000, seed, boundary_bond=2048)
    assert counts.distance < 1e-9
    assert_distribution(counts, Statevector(circuit).probabilities_dict())


@pytest.mark.parametrize("max_bond", [None, 3])
@pytest.mark.parametrize("is_checked_exactly", [True, False])
def test_the_reported_distance_is_the_true_one(max_bond, is_checked_exactly, monkeypatch):
    if not is_checked_exactly:
        monkeypatch.setattr(
            "quenc_tn.engines.peps.shot_batches.ContractionJob", lambda *_: qt.run(tilted(1), 10**9)
        )  # a BudgetError
        monkeypatch.setattr("quenc_tn.engines.peps.shot_batches._CHECK_BOND_FACTOR", 8)
    state = qt.simulate(ry_cz(grid(3, 3), 2, 1), method="peps", max_bond=max_bond)
    with pytest.warns(UserWarning, match="total variation"):
        shots = state.sample(60_000, boundary_bond=2)
    true = total_variation(shots.get_counts(), Statevector(state.to_statevector()).probabilities_dict())
    assert true > 0.07
    assert abs(shots.distance - true) < 3 * shots.distance_error + 0.02


@pytest.mark.parametrize("dense_qubits", [24, 0])
def test_a_truncated_state_gives_its_own_distribution(dense_qubits, monkeypatch):
    monkeypatch.setattr(quantities, "_DENSE_QUBITS", dense_qubits)
    state = qt.simulate(layered(GRAPHS["tree"], 3, 0), method="peps", max_bond=2)
    assert_distribution(state.sample(5000).get_counts(), Statevector(state.to_statevector()).probabilities_dict())


def test_approximate_shots_need_an_option():
    circuit = ry_cz(grid(10, 12), 3)
    for call in (qt.run, qt.simulate(circuit, method="peps").sample):
        with pytest.raises(qt.BudgetError, match="boundary_bond=8"):
            call(*[circuit] * (call is qt.run), 1000)
    counts = qt.run(ry_cz(grid(5, 6), 3), 40, method="peps", max_bond=2)
    assert counts.fidelity_estimate < 0.9
    assert 0 < counts.distance_error < counts.distance < 1


def test_old_calls_keep_their_engine():
    assert qt.run(ry_cz(grid(10, 12), 1), 10, max_bond=4).method == "mps"
    assert qt.run(ry_cz(grid(3, 3), 2), 10).method == "mps"


def test_the_primitives_and_the_command(command):
    circuit = ry_cz(heavy_hex(7), 2)
    circuit.measure_all()
    (result,) = qt.MPSSampler(seed=1).run([circuit], shots=50).result()
    assert (result.metadata["method"], result.metadata["distance"]) == ("peps", 0)
    assert result.data.meas.get_counts() == qt.run(circuit, 50, 1)
    result = qt.MPSBackend(boundary_bond=1).run(circuit, shots=50).result()
    assert (sum(result.get_counts().values()), result.results[0].metadata["distance"] > 0) == (50, True)
    assert command.json("simulate", "grid:10x12x1", "--shots", 20)["method"] == "peps"
    assert command.json("simulate", "grid:4x4x2", "--shots", 20, "--boundary-bond", 1)["distance"] > 0.05


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "contract"}, "choose from auto, mps, peps"),
        ({"method": "mps", "boundary_bond": 4}, "that is for the PEPS"),
        ({"boundary_bond": 0}, "boundary_bond"),
        ({"max_seconds": -1}, "max_seconds"),
        ({"executor": 3}, "executor"),
    ],
)
def test_bad_options(options, cause):
    for call in (lambda **k: qt.run(tilted(2), **k), qt.MPSSampler, qt.MPSBackend):
        with pytest.raises(qt.InputError, match=cause):
            call(**options)
