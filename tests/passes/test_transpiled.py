"""Undone routing, cancelled gates and deferred feedback, on circuits as a transpiler leaves them."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Instruction, pauli_twirl_2q_gates
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import noise
from qiskit_ibm_runtime.fake_provider import FakeKingston

import quenc_tn as qt
from quenc_tn.circuits.lowering import lower
from quenc_tn.engines import choice
from quenc_tn.passes.deferred_feedback import deferred
from quenc_tn.passes.unitary import unitary_of
from quenc_tn.passes.unrouting import unrouted
from tests.lattices import grid, layered, ring
from tests.noise import aer_density
from tests.oracles import (
    aer_counts,
    assert_close,
    assert_distribution,
    assert_same_distribution,
    mixed_circuit,
    random_observable,
    tilted,
)

SEEDS = st.integers(0, 10**6)
GATE_SETS = {"cz": ["cz", "sx", "x", "rz"], "ecr": ["ecr", "sx", "x", "rz"], "fractional": ["cz", "rzz", "rx", "rz"]}
every_transpiler = pytest.mark.parametrize(("gates", "level"), list(itertools.product(GATE_SETS, range(4))))


@pytest.fixture(autouse=True)
def always_simplified(monkeypatch):
    monkeypatch.setattr(choice, "_as_written", lambda *_: None)
    monkeypatch.setattr(choice, "_FEW_QUBITS", 0)


def on_a_line(circuit, gates, level):
    line = CouplingMap.from_line(circuit.num_qubits)
    return transpile(circuit, None, GATE_SETS[gates], line, optimization_level=level, seed_transpiler=level)


def pairs_of(program):
    return [each.qubits for each in unitary_of(program).operations if len(each.qubits) > 1]


@every_transpiler
def test_results_stay_in_the_users_qubits_with_their_phase(gates, level):
    seed = 4 * len(gates) + level
    written = mixed_circuit(5 + level, 3, seed, max_operands=3)
    circuit = on_a_line(written.compose(written.inverse()).compose(mixed_circuit(5 + level, 3, 1, 2)), gates, level)
    vector, observable = Statevector(circuit), random_observable(circuit.num_qubits, 5, seed)
    for method in ("auto", "mps", "contract", "peps"):
        assert_close(qt.amplitude(circuit, "*" * circuit.num_qubits, method), vector.data, 1e-9)
        assert_close(qt.expectation(circuit, observable, method), vector.expectation_value(observable).real, 1e-9)
    assert_close(qt.estimate(circuit, observable).value, vector.expectation_value(observable).real, 1e-9)
    assert_distribution(qt.run(circuit, 2000), vector.probabilities_dict())


@every_transpiler
def test_the_written_gates_come_back(gates, level):
    edges = grid(2, 4)
    program = lower(on_a_line(layered(edges, 2, level, ["rzz", "cry"]), gates, level)).bind()
    found = pairs_of(unrouted(program))
    assert len(found) <= 2 * len(edges) < len(pairs_of(program))
    assert len(set(map(frozenset, found))) == len(edges)


@pytest.mark.parametrize("gates", GATE_SETS)
def test_a_mirror_cancels_through_routing_barriers_boxes_and_twirls(gates):
    half, circuit = layered(ring(7), 3, 1), QuantumCircuit(7)
    half.barrier()
    twirled = pauli_twirl_2q_gates(on_a_line(half.compose(half.inverse()), gates, 1), seed=2)
    with circuit.box():
        circuit.compose(twirled, inplace=True)
    assert pairs_of(unrouted(lower(circuit).bind())) == []
    assert_close(qt.amplitude(circuit, "*" * 7), Statevector(twirled).data, 1e-9)


def test_a_slight_rotation_is_not_taken_for_none():
    circuit = tilted(2)
    circuit.rzz(1e-9, 0, 1)
    assert_close(qt.amplitude(circuit, "**"), Statevector(circuit).data, 1e-13)


def test_errors_act_where_the_device_has_them():
    half, model = layered(ring(5), 1, 0), noise.NoiseModel(GATE_SETS["cz"])
    half.barrier()
    model.add_quantum_error(noise.amplitude_damping_error(0.1).expand(noise.depolarizing_error(0.2, 1)), "cz", [1, 2])
    circuit, observable = on_a_line(half.compose(half.inverse()), "cz", 1), random_observable(5, 30, 0)
    truth = aer_density(circuit, model).expectation_value(observable).real
    assert_close(qt.expectation(circuit, observable, noise=model), truth)


def with_corrections(seed):
    """Measurements, resets, reused clbits and qubits, and Paulis by parities."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(4, 3).compose(tilted(4, seed))
    for _ in range(12):
        a, b = rng.choice(4, 2, replace=False).tolist()
        kind = rng.choice(["cry", "cry", "swap", "x", "measure", "measure", "reset", "if", "if"])
        if kind == "if":
            bits = [circuit.clbits[bit] for bit in rng.choice(3, rng.integers(1, 3), replace=False)]
            with circuit.if_test(functools.reduce(expr.bit_xor, bits, expr.lift(bool(a % 2)))) as otherwise:
                getattr(circuit, rng.choice(["x", "y", "z"]))(a)
            with otherwise:
                getattr(circuit, ["id", "y"][b % 2])(b)
        else:
            getattr(circuit, kind)(*{"cry": (1.9, a, b), "swap": (a, b), "measure": (a, b % 3)}.get(kind, (a,)))
    return circuit


@settings(max_examples=12)
@given(SEEDS)
def test_feedback_is_deferred(seed):
    circuit, observable = with_corrections(seed), random_observable(4, 8, seed)
    by_branches = qt.expectation(circuit, observable, "mps")
    assert_close([qt.expectation(circuit, observable, method) for method in ("auto", "contract")], by_branches, 1e-9)
    circuit.measure([seed % 4], [0])
    assert_same_distribution(qt.run(circuit, 3000, method="peps"), aer_counts(circuit, 3000))


def through_ancillas(edges, steps):
    """Each ZZ rotation goes through an ancilla that is measured. With the circuit comes the one that it stands for."""
    width = 1 + max(map(max, edges))
    circuit, plain = QuantumCircuit(width + len(edges), len(edges)), QuantumCircuit(width + len(edges))
    for step in range(steps):
        for each in (circuit, plain):
            each.compose(tilted(width, step), range(width), inplace=True)
        for side, (bit, edge) in itertools.product((0, 1), enumerate(edges)):
            circuit.cx(edge[side], width + bit)
        for bit, edge in enumerate(edges):
            plain.rzz(0.3 + bit, *edge)
            circuit.rz(0.3 + bit, width + bit)
            circuit.h(width + bit)
            circuit.measure(width + bit, bit)
        for qubit in range(width):
            bits = [circuit.clbits[bit] for bit, edge in enumerate(edges) if qubit in edge]
            with circuit.if_test(functools.reduce(expr.bit_xor, bits)):
                circuit.z(qubit)
        for bit in range(len(edges)):
            with circuit.if_test((circuit.clbits[bit], 1)):
                circuit.x(width + bit)
    return circuit, plain


@pytest.mark.parametrize("gates", ["cz", "ecr"])
def test_ancillas_that_mediate_gates_are_contracted_out(gates):
    edges = grid(2, 3)
    written, plain = through_ancillas(edges, 3)
    circuit = transpile(written, basis_gates=GATE_SETS[gates], optimization_level=3, seed_transpiler=0)
    assert len(pairs_of(deferred(lower(circuit).bind(), keeps_qubits=True))) == 3 * len(edges)
    observable = random_observable(6, 9, 0).apply_layout(None, 13)
    truth = Statevector(plain).expectation_value(observable).real
    assert_close([qt.expectation(circuit, observable), qt.estimate(circuit, observable).value], truth, 1e-9)


def test_a_devices_own_measurements_and_resets():
    circuit, device = QuantumCircuit(5, 4), FakeKingston()
    circuit.x([2, 3, 4])
    circuit.append(Instruction("reset_2", 1, 0, []), [2])
    circuit.append(Instruction("measure_2", 1, 1, []), [3], [1])
    circuit.append(Instruction("measure_reset", 1, 1, []), [4], [2])
    circuit.measure([2, 4], [0, 3])
    assert qt.run(circuit, 10) == {"0110": 10}
    device.target["measure_2"][3,].error = 0.25
    with pytest.warns(UserWarning, match="lacks 'reset_2'"):
        counts = qt.run(circuit, 4000, noise=device)
    assert sum(count for key, count in counts.items() if key[2] == "0") == pytest.approx(1000, abs=110)
