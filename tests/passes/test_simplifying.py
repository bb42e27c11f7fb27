"""Runs of CX and of diagonal gates, and the order of the chain."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.quantum_info import Statevector
from qiskit.synthesis import synth_qft_full

import quenc_tn as qt
from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.program import HUB, Apply
from quenc_tn.engines.mps import gate_sweeps
from quenc_tn.passes import simplifying
from tests.oracles import assert_close, assert_simulates, mixed_circuit, tilted, with_random_angles

pytestmark = pytest.mark.usefixtures("form")


def rich_in_runs(seed, width=7):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width, global_phase=0.3)
    circuit.compose(tilted(4, seed), rng.choice(width, 4, replace=False).tolist(), inplace=True)
    for kind in rng.choice(["cx", "all", "diagonal", "fan", "other"], 5):
        pairs = [rng.choice(width, 2, replace=False).tolist() for _ in range(25)]
        if kind == "all":
            pairs = list(itertools.combinations(range(width)[:: rng.choice([1, -1])], 2))
        if kind == "fan":
            pairs = [(3, other)[:: 1 if seed % 2 else -1] for other in range(width) if other != 3]
        if kind == "other":
            circuit.compose(mixed_circuit(width, 2, seed), inplace=True)
        for pair in pairs if kind != "other" else []:
            name = rng.choice(["cp", "crz", "rzz", "cz", "spelt", "tiny"]) if kind == "diagonal" else "cx"
            if name == "spelt":
                circuit.cx(*pair)
                circuit.p(rng.normal(), pair[1])
                circuit.cx(*pair)
            elif name == "tiny":
                circuit.cp(1e-17, *pair)
                circuit.t(pair[0])
            else:
                getattr(circuit, name)(*[rng.normal()] * (name not in ("cx", "cz")), *pair)
        circuit.ry(rng.normal(), rng.choice(width, 3, replace=False).tolist())
    return circuit


def simplified(circuit):
    program = lower(circuit).bind()
    return simplifying.simplified(program, Apply(0, program.gates.size)).gates


@given(st.integers(0, 10**6), st.booleans())
def test_simplified_and_plain_runs_match_statevector(monkeypatch, seed, reorder):
    circuit = rich_in_runs(seed)
    with monkeypatch.context() as patched:
        for least, share in [(0, 0), (3, 0.25), (np.inf, 0)]:
            patched.setattr(simplifying, "_LEAST_DISTANT", least)
            patched.setattr(simplifying, "_LEAST_SHARE_IN_FANOUTS", share)
            assert_simulates(circuit, reorder=reorder)


@pytest.mark.parametrize("build", ["exact", "sweep"])
@pytest.mark.parametrize("basis", [None, ["u", "cx"], ["rz", "sx", "cz"]])
def test_a_fourier_transform_however_it_is_spelt(build, basis):
    circuit = transpile(tilted(7).compose(synth_qft_full(7, do_swaps=False)), basis_gates=basis, optimization_level=0)
    assert (simplified(circuit).roles == HUB).sum() >= 3
    assert_simulates(circuit, build=build)


@pytest.mark.parametrize("ansatz", [real_amplitudes, efficient_su2])
def test_cx_on_all_pairs_is_a_ladder(ansatz):
    full, ladder = (with_random_angles(ansatz(40, entanglement=kind)) for kind in ("full", "reverse_linear"))
    assert simplified(full).size == simplified(ladder).size
    assert_close(qt.simulate(full).overlap(qt.simulate(ladder)), 1)


def test_phases_below_rounding_do_not_count_against_the_fanouts():
    circuit = tilted(40)
    for low, high in itertools.combinations(range(40), 2):
        circuit.cp(0.3 if low == 0 else 1e-18, low, high)
    assert simplified(circuit).size <= 81


def test_a_wide_fourier_transform_has_its_closed_form():
    angles, circuit = np.random.default_rng(0).uniform(0, 0.3, 70), QuantumCircuit(70)
    for qubit, angle in enumerate(angles):
        circuit.ry(angle, qubit)
    circuit.compose(synth_qft_full(70), inplace=True)
    signs = np.append(-1, np.ones(69))
    expected = np.prod(np.cos(angles / 2) + signs * np.sin(angles / 2))
    assert 2**35 * qt.simulate(circuit).amplitude("1" + "0" * 69) == pytest.approx(expected, rel=1e-9)


@given(st.integers(0, 10**6))
def test_whichever_order_wins_the_race_is_right(monkeypatch, seed):
    monkeypatch.setattr(gate_sweeps, "_ALTERNATIVE_FROM_SECONDS", 1e-5)
    circuit = mixed_circuit(7, 5, seed, 3)
    assert_close(qt.simulate(circuit).to_statevector(), Statevector(circuit).data)
