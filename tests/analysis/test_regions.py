import csv
import math
import pickle
from unittest import mock

import numpy as np
import pytest
import quimb.tensor as qtn
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector, negativity, partial_trace

import quenc_tn as qt
from quenc_tn.engines.mps import regions
from quenc_tn.engines.peps import pair_correlations
from tests.oracles import assert_close, brickwork, ising_chain, mixed_circuit, tilted, with_random_angles


def dense_entropy(vector, region, order=1):
    count = vector.num_qubits
    rows = np.moveaxis(vector.data.reshape([2] * count), [count - 1 - q for q in region], range(len(region)))
    weights = np.linalg.svd(rows.reshape(2 ** len(region), -1), compute_uv=False) ** 2
    weights = weights[weights > 1e-20]
    if order == 1:
        return -weights @ np.log2(weights)
    return -np.log2(weights[0]) if order == math.inf else np.log2((weights**order).sum()) / (1 - order)


def dense_information(vector, a, b, order=1):
    return dense_entropy(vector, a, order) + dense_entropy(vector, b, order) - dense_entropy(vector, [*a, *b], order)


def dense_negativity(vector, a, b):
    kept = sorted([*a, *b])
    density = partial_trace(vector, [qubit for qubit in range(vector.num_qubits) if qubit not in kept])
    return math.log2(2 * negativity(density, [kept.index(qubit) for qubit in a]) + 1)


def dense_correlations(vector, first, second, connected):
    def placed(label):
        terms = [SparseObservable.from_sparse_list([(label, [q], 1)], count) for q in range(count)]
        return np.array([SparsePauliOp.from_sparse_observable(each).to_matrix(True) @ vector.data for each in terms])

    count = vector.num_qubits
    a, b = placed(first), placed(second)
    return ((a.conj() @ b.T) - connected * np.outer(a @ vector.data.conj(), b @ vector.data.conj())).real


def assert_regions_match(state, vector, a, b):
    for order in (0.5, 1, 2, 3, 2.5, math.inf):
        assert_close(state.region_entropy(a, order), dense_entropy(vector, a, order), 1e-5 if order < 1 else 1e-9)
    assert_close(state.mutual_information(a, b), dense_information(vector, a, b), 1e-9)
    assert_close(state.mutual_information(a, b, order=2), dense_information(vector, a, b, 2), 1e-9)
    if len(a) + len(b) <= 9:
        assert_close(state.log_negativity(a, b), dense_negativity(vector, a, b), 1e-6)


def assert_pairs_match(state, vector):
    for first, second, connected in [("Z", "Z", True), ("X", "Y", True), ("Y", "Y", False), ("1", "+", False)]:
        expected = dense_correlations(vector, first, second, connected)
        assert_close(state.correlations(first, second, connected), expected)
    qubits = range(vector.num_qubits)
    expected = np.array([[i != j and dense_information(vector, [i], [j]) for j in qubits] for i in qubits])
    assert_close(state.mutual_information(), expected)
    chosen = [vector.num_qubits - 1, 0, 1]
    assert_close(state.mutual_information(qubits=chosen), expected[np.ix_(chosen, chosen)])
    assert_close(state.correlations("r", qubits=[1]), dense_correlations(vector, "r", "r", True)[1:2, 1:2])


def scattered(num_qubits, rng):
    order, (first, second) = rng.permutation(num_qubits).tolist(), sorted(rng.choice(num_qubits, 2, replace=False) + 1)
    return order[:first], order[first:second]


def intervals(num_qubits, rng):
    """Two regions, and the rest, in runs."""
    while True:
        labels = np.repeat(rng.integers(3, size=num_qubits), rng.integers(1, 7, num_qubits))[:num_qubits]
        if {1, 2} <= set(labels):
            return np.flatnonzero(labels == 1).tolist(), np.flatnonzero(labels == 2).tolist()


@given(st.integers(0, 10**6), st.integers(3, 8), st.integers(1, 5), st.booleans())
def test_long_range_gates_and_scattered_regions(seed, num_qubits, depth, reorder):
    circuit = tilted(num_qubits, seed).compose(mixed_circuit(num_qubits, depth, seed, 3))
    state, vector = qt.simulate(circuit, reorder=reorder), Statevector(circuit)
    assert_regions_match(state, vector, *scattered(num_qubits, np.random.default_rng(seed)))
    assert_pairs_match(state, vector)


@given(st.integers(0, 10**6), st.sampled_from(["ladder", "shallow", "truncated", "cat"]))
def test_intervals_that_are_longer_than_their_bonds(seed, kind):
    circuit = with_random_angles(qt.sequential_ansatz(14, 1), seed) if kind == "ladder" else brickwork(14, 2, seed)
    if kind == "cat":
        circuit = cat(14, 1.1).compose(tilted(14, seed))
    state = qt.simulate(brickwork(14, 6, seed), max_bond=3) if kind == "truncated" else qt.simulate(circuit)
    with mock.patch.multiple(regions, _MOST_WHOLE_SITES=0, _QUICK_SECONDS=-1 if seed % 3 == 0 else math.inf):
        assert_regions_match(state, Statevector(state.to_statevector()), *intervals(14, np.random.default_rng(seed)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("max_bond", [None, 2])
def test_a_peps_gives_the_same(seed, max_bond):
    circuit = with_random_angles(qt.device_ansatz([(0, 3), (3, 1), (1, 4), (4, 0), (4, 2), (2, 5)], 2), seed)
    state = qt.simulate(circuit.compose(tilted(6, seed)), max_bond=max_bond, method="peps")
    vector = Statevector(state.to_statevector() if max_bond else circuit.compose(tilted(6, seed)))
    assert_regions_match(state, vector, *scattered(6, np.random.default_rng(seed)))
    assert_pairs_match(state, vector)


def test_a_wide_peps_agrees_with_the_mps_on_a_ring(monkeypatch):
    circuit = with_random_angles(qt.device_ansatz([(q, (q + 1) % 30) for q in range(30)], 1)).compose(tilted(30))
    lattice, chain, chosen = qt.simulate(circuit, method="peps"), qt.simulate(circuit), [28, 29, 0, 1, 3, 15]
    assert_close(lattice.correlations("X", "Z", qubits=chosen), chain.correlations("X", "Z", qubits=chosen))
    assert_close(lattice.log_negativity([29], [0, 1]), chain.log_negativity([29], [0, 1]))
    with pytest.raises(qt.BudgetError, match=r"ask for up to \d+"):
        lattice.mutual_information(range(10), range(10, 20))
    monkeypatch.setattr(pair_correlations, "_JUDGED_SECONDS", 0)
    monkeypatch.setattr(pair_correlations, "MOST_SECONDS", 0)
    with pytest.raises(qt.BudgetError, match="choose up to 2 qubits with qubits="):
        lattice.correlations()


def test_many_long_intervals_of_a_shallow_circuit_add_up():
    state = qt.simulate(brickwork(300, 5, 0))
    region, cuts = [*range(20, 70), *range(100, 180), *range(230, 300)], [19, 69, 99, 179, 229]
    assert state.largest_bond >= 32
    assert_close(state.region_entropy(region), state.entropies()[cuts].sum())
    assert_close(state.log_negativity(range(20, 70), range(70, 200)), state.entropies(0.5)[69])
    assert_close(state.mutual_information(range(20, 70), range(100, 200)), 0)


def test_any_region_of_a_narrow_deep_circuit():
    circuit = brickwork(16, 16, 0)
    state, region = qt.simulate(circuit, max_memory="100MB"), [0, 2, 3, 5, 8, 11, 12, 15]
    assert_close(state.region_entropy(region), dense_entropy(Statevector(circuit), region))


def test_regions_are_in_the_users_qubits_whatever_the_chains_order():
    circuit = QuantumCircuit(60)
    for qubit in range(30):
        circuit.ry(0.1 * qubit + 0.1, qubit)
        circuit.cx(qubit, 59 - qubit)
    state, chances = qt.simulate(circuit), np.cos(0.05 * np.arange(1, 31)) ** 2
    entropies = -chances * np.log2(chances) - (1 - chances) * np.log2(1 - chances)
    assert state.largest_bond == 2
    assert_close(state.region_entropy(range(5, 40)), entropies[5:20].sum())
    assert_close(np.fliplr(state.mutual_information()).diagonal()[:30], 2 * entropies)


def test_a_chain_that_is_out_of_order_may_answer_in_the_users():
    ordered = qt.simulate(with_random_angles(qt.sequential_ansatz(40, 2)))
    order = np.arange(40).reshape(-1, 4)[:, [0, 2, 1, 3]].ravel()
    order[8:32] = np.roll(order[8:32], 3)
    shuffled = type(ordered)(type(ordered._tensors)(ordered._sites_in(order), order), 10**8)
    assert_close(shuffled.region_entropy(range(10, 30)), ordered.region_entropy(range(10, 30)))


def test_the_pairs_of_a_wide_state_match_its_expectation_values():
    state = qt.simulate(with_random_angles(qt.sequential_ansatz(150, 3)).compose(tilted(150)), float_precision="double")
    matrix, information = state.correlations("X", "Z", False), state.mutual_information()
    for i, j in [(0, 149), (70, 77), (77, 70), (74, 75), (3, 60), (140, 100), (63, 64)]:
        assert_close(matrix[i, j], state.expectation(f"X{i} Z{j}"))
        assert_close(information[i, j], state.mutual_information(i, j))


def cat(num_qubits, angle):
    circuit = QuantumCircuit(num_qubits)
    circuit.ry(angle, 0)
    circuit.cx(range(num_qubits - 1), range(1, num_qubits))
    return circuit


@pytest.mark.parametrize(("angle", "precision"), [(1.0, "double"), (2e-6, "double"), (2e-3, "single")])
def test_any_region_of_a_cat_state_even_with_a_rare_branch(angle, precision):
    state, pair = qt.simulate(cat(200, angle), float_precision=precision), Statevector(cat(2, angle))
    even, odd = range(0, 200, 2), range(1, 200, 2)
    assert state.region_entropy(even, 0.5) == pytest.approx(dense_entropy(pair, [0], 0.5), rel=1e-3)
    assert state.log_negativity(even, odd) == pytest.approx(dense_entropy(pair, [0], 0.5), rel=1e-3)
    assert state.mutual_information(5, 100) == pytest.approx(dense_entropy(pair, [0]), rel=1e-2)
    assert_close(state.log_negativity(range(0, 200, 3), range(1, 200, 3)), 0, 1e-9)
    assert_close(state.region_entropy([3], 1 + 1e-15), state.region_entropy([3]))
    with pytest.warns(UserWarning, match="may be too low"):
        assert_close(state.region_entropy([1, 3, 5, 7], 0), 1)


def test_the_negativity_of_a_w_state():
    """On a, b and the rest it is a W state of three qubits, with their shares of the weight."""
    circuit = QuantumCircuit(60)
    circuit.x(0)
    for qubit in range(59):
        circuit.cry(2 * math.acos((60 - qubit) ** -0.5), qubit, qubit + 1)
        circuit.cx(qubit + 1, qubit)
    small = Statevector(np.sqrt(np.array([0, 20, 10, 0, 30, 0, 0, 0]) / 60))
    assert_close(
        qt.simulate(circuit).log_negativity(range(0, 60, 3), range(1, 60, 6)), dense_negativity(small, [0], [1])
    )


def test_the_advised_number_of_qubits_fits_at_a_small_bond():
    state = qt.simulate(with_random_angles(qt.sequential_ansatz(100, 2)), max_memory="20MB")
    with pytest.raises(qt.BudgetError, match="any 9 qubits"):
        state.region_entropy(range(40, 72, 2))
    assert state.region_entropy(range(40, 58, 2)) > 0


def test_single_precision_and_one_qubit():
    circuit = mixed_circuit(6, 4, 1)
    state, vector = qt.simulate(circuit, float_precision="single"), Statevector(circuit)
    assert_close(state.region_entropy({1, 4}), dense_entropy(vector, [1, 4]), 1e-4)
    assert_close(state.correlations("X"), dense_correlations(vector, "X", "X", True), 1e-4)
    alone = qt.simulate(tilted(1))
    assert alone.region_entropy([0]) == 0
    assert_close(alone.correlations(), dense_correlations(Statevector(tilted(1)), "Z", "Z", True))


def test_what_a_refusal_advises_does_fit():
    generic = qtn.MPS_rand_state(40, 16, dtype="complex128", seed=1)
    state, region = qt.simulate(QuantumCircuit(40), initial_state=generic, max_memory="200MB"), range(0, 40, 2)
    with pytest.raises(qt.BudgetError, match=r"at bond 16, the state of 20 intervals .* order=2, or any 10 qubits"):
        state.region_entropy(region)
    assert 0 < state.region_entropy(region, 2) < 20
    assert 0 < state.region_entropy([*range(1, 6), *range(34, 39)], 2) < 10
    with pytest.raises(qt.BudgetError, match="max_bond=4"):
        state.log_negativity(range(5, 20), range(20, 35))
    smaller = qt.simulate(QuantumCircuit(40), max_bond=4, initial_state=generic, max_memory="200MB")
    assert 0 < smaller.log_negativity(range(5, 20), range(20, 35)) <= 2
    with pytest.raises(qt.BudgetError, match="choose up to 131 with qubits="):
        qt.simulate(QuantumCircuit(200), max_memory="10MB").mutual_information()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda state: state.region_entropy([]), "distinct qubits"),
        (lambda state: state.region_entropy([1, 1]), "distinct qubits"),
        (lambda state: state.region_entropy(range(10**12)), "from 0 to 3"),
        (lambda state: state.region_entropy([4]), "from 0 to 3"),
        (lambda state: state.region_entropy([0], -1), "at least 0"),
        (lambda state: state.mutual_information([0, 1], [1]), "both have qubit 1"),
        (lambda state: state.mutual_information([0]), "two regions"),
        (lambda state: state.mutual_information(order=2), "two regions"),
        (lambda state: state.log_negativity(2, 2), "both have qubit 2"),
        (lambda state: state.correlations("ZZ"), "unknown operator 'ZZ'"),
        (lambda state: state.correlations("Z", "Z", [0, 1]), "True or False"),
        (lambda state: state.correlations()[:2].table(), "a slice"),
        (lambda state: qt.plot(2 * state.correlations()), "no plot for ndarray"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(qt.InputError, match=message):
        call(qt.simulate(brickwork(4, 2, 0)))


def test_the_critical_ising_chain_has_a_central_charge_of_one_half():
    """Calabrese and Cardy: with open ends, an interval at an end has (c / 6) log2 of its chord."""
    state, lengths = qt.ground_state(ising_chain(64)).state, np.arange(8, 33)
    entropies = [state.region_entropy(range(length)) for length in lengths]
    assert 6 * np.polyfit(np.log2(np.sin(np.pi * lengths / 64)), entropies, 1)[0] == pytest.approx(0.5, rel=0.05)


def test_a_matrix_has_a_table_and_a_plot_with_its_unit():
    matrix = qt.simulate(brickwork(5, 3, 0)).mutual_information(qubits=[4, 1, 2])
    assert matrix.table()[1] == {
        "first_qubit": 4,
        "second_qubit": 1,
        "quantity": matrix.quantity,
        "value": matrix[0, 1],
    }
    axes, bar = qt.plot(matrix).axes
    assert bar.get_ylabel() == "mutual information (bits)"
    assert [label.get_text() for label in axes.get_xticklabels()] == ["4", "1", "2"]
    assert type(matrix.sum()) is np.float64
    assert pickle.loads(pickle.dumps(matrix)).table() == matrix.table()


def test_the_command(command, tmp_path):
    circuit = tilted(6).compose(mixed_circuit(6, 3, 2, 2))
    path, vector = tmp_path / "circuit.qasm", Statevector(circuit)
    qasm2.dump(circuit, path)
    found = command.json("correlate", path, "--operators", "XY", "--no-connected", "--plot", tmp_path / "pairs.svg")
    assert_close(found["matrix"], dense_correlations(vector, "X", "Y", False), 1e-8)
    command.text("simulate", path, "--save", tmp_path / "state.npz")
    found = command.json("correlate", tmp_path / "state.npz", "--mutual-information", "--qubits", "1-2,5")
    assert_close(found["matrix"][0][2], dense_information(vector, [1], [5]), 1e-8)
    outputs = ["--table", tmp_path / "regions.csv", "--plot", tmp_path / "regions.png"]
    assert "log negativity of 0-1,4 and 3" in command.text(
        "correlate", path, "--region", "0-1,4", "--region", 3, *outputs
    )
    a, b = [0, 1, 4], [3]
    expected = [dense_entropy(vector, a), dense_entropy(vector, b), dense_information(vector, a, b)]
    with open(tmp_path / "regions.csv") as file:
        assert_close(
            [float(row["bits"]) for row in csv.DictReader(file)], [*expected, dense_negativity(vector, a, b)], 1e-7
        )
    found = command.json("ranks", "sequential:20x2", "--region", "0-15")
    assert_close(found["region_entropy"], found["rows"][19 + 15]["entropy"])
    assert "strongest pairs" in command.text("correlate", "grid:2x3x1")
    assert "such as 3,4,15" in command.error("correlate", path, "--region", "3-1")
    assert "two letters" in command.error("correlate", path, "--operators", "Z")
    assert "for --region" in command.error("correlate", path, "--order", 2)
