"""Gates on neighbours that run layer by layer, with the cheap split and in blocks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from experiments.benchmarks.workloads import driven_ising, haar_brickwork, xxz_chain
from quenc_tn.engines.mps import gate_sweeps, layered_gates
from quenc_tn.engines.mps.kernels import blocks
from quenc_tn.support.threads import thread_limit
from tests.lattices import kicked, layered, ry_cz
from tests.oracles import assert_close, tilted


@pytest.fixture
def splits(monkeypatch):
    """Makes all gates on neighbours run in layers, on threads. It gathers each gate's first site afterwards."""
    sites, update = [], layered_gates.updated_pair

    def recorded(*arguments):
        found = update(*arguments)
        sites.append(found[0])
        return found

    monkeypatch.setattr(gate_sweeps, "_LAYERED_GAIN", -1)
    monkeypatch.setattr(layered_gates, "_THREAD_WORK", 2**10)
    monkeypatch.setattr(layered_gates, "updated_pair", recorded)
    return sites


def chain(width):
    return [(qubit + 1, qubit) if qubit % 3 else (qubit, qubit + 1) for qubit in range(width - 1)]


def transpiled(circuit):
    return transpile(circuit, basis_gates=["ecr", "sx", "rz"], optimization_level=2, seed_transpiler=0)


def lost(circuit, **options):
    state = qt.simulate(circuit, **options)
    assert_close(np.linalg.norm(state.to_statevector()), 1)
    return -np.log(abs(np.vdot(Statevector(circuit), state.to_statevector())) ** 2), -np.log(state.fidelity_estimate)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(5, 9), st.sampled_from(["double", "single"]))
def test_with_no_cap_the_state_is_exact(splits, seed, width, precision):
    for circuit in (layered(chain(width), 5, seed), ry_cz(chain(width), 5, seed), transpiled(xxz_chain(width, 5))):
        splits.clear()
        state = qt.simulate(circuit, build="sweep", float_precision=precision)
        assert splits
        assert_close(state.to_statevector(), Statevector(circuit).data, 1e-10 if precision == "double" else 1e-4)


def test_it_goes_on_from_a_state_and_in_another_order(splits):
    order = [3, 0, 6, 1, 7, 4, 2, 5]
    first, second = layered([(order[a], order[b]) for a, b in chain(8)], 4, 1), layered(chain(8), 4, 2)
    state = qt.simulate(first, build="sweep")
    assert splits
    splits.clear()
    state = qt.simulate(second, initial_state=state, reorder=False)
    assert splits
    assert_close(state.to_statevector(), Statevector(first.compose(second)).data)


@pytest.mark.parametrize(
    "circuit",
    [xxz_chain(13, 6), transpiled(xxz_chain(13, 6)), driven_ising(13, 14), haar_brickwork(12, 10)],
    ids=["xxz", "transpiled xxz", "ising", "haar"],
)
@pytest.mark.parametrize("options", [{"max_bond": 16}, {"cutoff": 3e-3}], ids=str)
def test_it_loses_no_more_than_the_sweep_and_knows_how_much(request, circuit, options):
    by_sweep, _ = lost(circuit, **options)
    request.getfixturevalue("splits")
    true, estimated = lost(circuit, **options)
    assert true <= 1.15 * by_sweep
    assert 0.5 * true <= estimated <= 1.1 * true


def test_weight_that_several_bonds_drop_is_counted_once(request):
    circuit = haar_brickwork(30, 11)
    exact = qt.simulate(circuit, max_bond=64).to_quimb()
    request.getfixturevalue("splits")
    state = qt.simulate(circuit, max_bond=16)
    assert state.fidelity_estimate == pytest.approx(abs(exact.H @ state.to_quimb()) ** 2, rel=0.04)
    assert state.fidelity_estimate < 0.7


def with_parity(width):
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for _ in range(8):
        circuit.rzz(0.7, range(width - 1), range(1, width))
        circuit.rx(0.9, range(width))
    return circuit


@pytest.mark.parametrize(
    ("circuit", "least"),
    [(xxz_chain(12, 6), 5), (with_parity(12), 2), (tilted(12).compose(xxz_chain(12, 6)), 1)],
    ids=["number", "parity", "none"],
)
def test_blocks_are_found_through_a_transpilers_gates(splits, circuit, least):
    for form in (circuit, transpiled(circuit)):
        qt.simulate(form, max_bond=24)
        site = max(reversed(splits), key=np.size).reshape(48, 24)
        count = blocks._numpy_find_blocks(site, site).size
        assert count >= least if least > 2 else count == least


def test_the_state_does_not_depend_on_the_cores(splits):
    with thread_limit(1):
        alone = qt.simulate(driven_ising(14, 12), max_bond=16)._tensors.sites
    assert all(map(np.array_equal, alone, qt.simulate(driven_ising(14, 12), max_bond=16)._tensors.sites))


def test_heavy_gates_run_in_layers_unasked_and_light_ones_do_not(monkeypatch):
    runs, run = [], layered_gates.LayeredGates.run
    monkeypatch.setattr(layered_gates.LayeredGates, "run", lambda self: runs.append(self) or run(self))
    qt.simulate(driven_ising(100, 20), max_bond=4)
    assert not runs
    qt.simulate(xxz_chain(24, 8), max_bond=48)
    assert runs


def test_the_budget_holds(splits):
    with pytest.raises(qt.BudgetError, match="set max_bond"):
        qt.simulate(haar_brickwork(20, 16), max_memory="2MB")
    assert splits


def test_a_flat_spectrum_is_left_to_the_sweep(request):
    circuit, shares = kicked(chain(12), 7, np.pi / 2), []
    by_sweep, _ = lost(circuit, max_bond=8)
    splits = request.getfixturevalue("splits")
    assert_close(lost(circuit, max_bond=8, progress=lambda done, _: shares.append(done))[0], by_sweep)
    assert splits and shares == sorted(shares)
