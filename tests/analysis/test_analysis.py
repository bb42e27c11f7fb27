import csv
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector, entropy, partial_trace

import quenc_tn as qt
from tests.oracles import assert_close, brickwork, ising_chain, mixed_circuit, schmidt_values


def assert_row_matches(profile, row, state):
    for cut, values in enumerate(profile.spectra[row]):
        expected = schmidt_values(state.data, cut)
        assert_close(np.pad(values, (0, 64))[: len(expected)], expected)
        reduced = partial_trace(state, range(cut + 1))
        assert_close(profile.entropies()[row, cut], entropy(reduced), 1e-9)
        assert_close(profile.entropies(2)[row, cut], -np.log2(reduced.purity().real), 1e-9)


@pytest.mark.parametrize("ansatz", [qt.sequential_ansatz, qt.simultaneous_ansatz])
def test_each_layer_matches_the_circuit_so_far(ansatz):
    angles = np.random.default_rng(0).uniform(0, 6, ansatz(6, 4).num_parameters)
    profile = qt.entanglement_profile(ansatz(6, 4), angles)
    assert profile.layers == [1, 2, 3, 4]
    for row in range(4):
        assert_row_matches(
            profile, row, Statevector(ansatz(6, row + 1).assign_parameters(angles[: len(angles) // 4 * (row + 1)]))
        )


@pytest.mark.parametrize("order", ["x", None, -1])
def test_a_table_refuses_a_bad_order(order):
    with pytest.raises(qt.InputError, match="order must be"):
        qt.entanglement_profile(brickwork(3, 1, 0)).table(order)


@given(st.integers(0, 10**6), st.integers(0, 5))
def test_any_circuit_ends_in_its_state(seed, depth):
    circuit = mixed_circuit(5, depth, seed)
    assert_row_matches(qt.entanglement_profile(circuit.measure_all(inplace=False), every=3), -1, Statevector(circuit))


def test_wide_states_with_known_entropies():
    ghz, w, cluster = (QuantumCircuit(120) for _ in range(3))
    ghz.h(0)
    w.x(0)
    cluster.h(range(120))
    for qubit in range(119):
        ghz.cx(qubit, qubit + 1)
        cluster.cz(qubit, qubit + 1)
        w.cry(2 * np.arccos((120 - qubit) ** -0.5), qubit, qubit + 1)
        w.cx(qubit + 1, qubit)
    share = np.arange(1, 120) / 120
    for circuit, expected in [(ghz, 1), (cluster, 1), (w, -share * np.log2(share) - (1 - share) * np.log2(1 - share))]:
        profile = qt.entanglement_profile(circuit, every=1000)
        assert_close(profile.entropies()[-1], expected * np.ones(119))
        assert (profile.ranks == 2).all()


def test_a_cap_is_marked_with_what_it_drops():
    circuit = brickwork(6, 4, 1)
    exact, capped = qt.entanglement_profile(circuit), qt.entanglement_profile(circuit, max_bond=4)
    assert capped.capped.tolist() == (exact.ranks > 4).tolist()
    assert capped.capped.any()
    assert_close(capped.discarded_weight[-1, 2], (exact.spectra[-1][2][4:] ** 2).sum())
    assert "limited by max_bond" in repr(capped)


def test_convergence_names_the_smallest_cap():
    circuit, observable = brickwork(10, 8, 0), ising_chain(10)
    found, exact = qt.convergence(circuit, observable, 0.05), Statevector(circuit).expectation_value(observable).real
    assert found.is_exact
    assert_close(found.values[-1], exact)
    errors = [
        abs(qt.simulate(circuit, max_bond=found.smallest_bond // k).expectation(observable) - exact) for k in (1, 2)
    ]
    assert errors[0] <= 0.05 < errors[1]
    assert qt.convergence(circuit, observable, 1e-9, max_bond=3).smallest_bond is None


def test_expressibility_has_its_closed_forms():
    assert qt.expressibility(QuantumCircuit(3), samples=5) == pytest.approx(7 * np.log(75))
    (turn := QuantumCircuit(1)).ry(Parameter("a"), 0)
    arcsine = np.diff(2 / np.pi * np.arcsin(np.sqrt(np.linspace(0, 1, 11))))
    assert qt.expressibility(turn, bins=10) == pytest.approx(arcsine @ np.log(10 * arcsine), abs=0.03)
    (alike := QuantumCircuit(3)).h([0, 1])
    alike.ry(Parameter("a"), 2)
    assert qt.expressibility(alike, "solutions", 400) == pytest.approx(np.log(16 / 2), abs=0.02)


@pytest.mark.parametrize("kind", ["heatmap", "entropy", "ranks", "spectra"])
def test_plots_are_labelled(kind):
    axes = qt.plot(qt.entanglement_profile(brickwork(6, 6, 0), max_bond=3), kind).axes[0]
    assert axes.get_xlabel() and axes.get_ylabel()


def test_text_stays_text(command, tmp_path):
    (tmp_path / "g.csv").write_text("=1+1,<b>,1\n<b>,@c,2\n")
    command.text("solve", tmp_path / "g.csv", "--table", tmp_path / "out.csv", "--plot", tmp_path / "out.pdf")
    assert [row[0] for row in csv.reader((tmp_path / "out.csv").read_text().splitlines())] == [
        "node",
        "'=1+1",
        "<b>",
        "'@c",
    ]
    assert "<b>" not in qt.Table([{"node": "<b>"}])._repr_html_()


def test_the_commands(command, tmp_path):
    files = ["--table", tmp_path / "t.json", "--plot", tmp_path / "p.svg"]
    rows = command.json("ranks", "sequential:4,6x3", "--seeds", 2, *files)["rows"]
    assert rows == json.loads((tmp_path / "t.json").read_text())
    assert len(rows) == 2 * 3 * (3 + 5)
    assert rows[-1]["entropy"] == command.json("ranks", "sequential:6x3", "--seed", 1)["rows"][-1]["entropy"]
    assert "limited by --max-bond" in command.text("ranks", "sequential:8x4", "--max-bond", 2)
    assert command.json("converge", "sequential:8x3", "tfi", "--tolerance", 1e-9, *files)["smallest_bond"] == 8
    assert ".png" in command.error("ranks", "sequential:4x2", "--plot", tmp_path / "p.gif")
