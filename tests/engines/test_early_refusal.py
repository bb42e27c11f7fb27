"""Hopeless runs are refused early, and runs that only look so are not."""

import functools

import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from tests.lattices import grid, heavy_hex, kicked, ry_cz
from tests.oracles import assert_close, brickwork


@pytest.fixture(autouse=True)
def look_at_once(monkeypatch):
    monkeypatch.setattr("quenc_tn.engines.mps.early_refusal._FIRST_LOOK_SECONDS", 0.01)
    monkeypatch.setattr("quenc_tn.engines.mps.early_refusal._LEAST_BOND", 16)
    monkeypatch.setattr("quenc_tn.engines.peps.early_refusal._FIRST_LOOK_BYTES", 2**12)


@pytest.mark.parametrize(
    "call", [qt.simulate, qt.entanglement_profile, functools.partial(qt.run, method="mps", tolerance=0)]
)
@pytest.mark.parametrize("circuit", [brickwork(50, 40, 0), kicked(heavy_hex(7), 4, 0.7), ry_cz(grid(12, 12), 1)])
def test_a_hopeless_chain(call, circuit):
    with pytest.raises(qt.BudgetError, match="heading for"):
        call(circuit, max_memory="1GB")


def test_hopeless_shots_that_may_drop_some_weight():
    with pytest.raises(qt.BudgetError, match="heading for"):
        qt.run(brickwork(50, 40, 0), max_memory="1GB")


def test_a_hopeless_lattice():
    with pytest.raises(qt.BudgetError, match=r"heading far past.*max_bond \(try"):
        qt.simulate(kicked(heavy_hex(7), 20, 0.7), method="peps")


def test_a_circuit_that_is_undone_runs():
    there = brickwork(40, 7, 0)
    assert_close(qt.simulate(there.compose(there.inverse()), max_memory="300MB").amplitude("0" * 40), 1)
    there = kicked(heavy_hex(5), 4, 0.7)
    state = qt.simulate(there.compose(there.inverse()).repeat(3), method="peps", max_memory="100MB")
    assert_close(state.amplitude("0" * 57), 1)


def test_a_shared_control_runs():
    circuit = QuantumCircuit(41).compose(brickwork(40, 6, 0), range(1, 41))
    circuit.h(0)
    circuit.cx(0, range(1, 41))
    assert qt.simulate(circuit, max_memory="300MB", reorder=False).largest_bond <= 128


def test_a_narrow_deep_circuit_runs():
    circuit = brickwork(14, 40, 0)
    assert_close(qt.simulate(circuit).to_statevector(), Statevector(circuit).data)
