"""The merger and its compiled twin, against Qiskit's operators and against each other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RYGate, UnitaryGate
from qiskit.quantum_info import PTM, Kraus, Operator, SuperOp, random_quantum_channel, random_unitary

from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.program import with_controls
from quenc_tn.passes.compiled_merging import merge_runs, merge_table
from quenc_tn.passes.merging import merge_gates
from quenc_tn.passes.operations import gate_operations, noisy_operations
from quenc_tn.passes.unitary import open_unitary, unitary_of
from tests.oracles import assert_close

WIDTH = 4


def rich_in_runs(seed, *, is_noisy=False):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(WIDTH, global_phase=0.4)
    for _ in range(12):
        qubits = rng.permutation(WIDTH).tolist()
        for _ in range(rng.integers(1, 5)):
            on = rng.permutation(qubits[:2])[: rng.integers(1, 3)].tolist()
            circuit.append(UnitaryGate(random_unitary(2 ** len(on), rng)), on)
            if is_noisy and rng.random() < 0.4:
                circuit.append(Kraus(random_quantum_channel(2 ** len(on), rank=2, seed=rng)), on[::-1])
        if rng.random() < 0.3 and not is_noisy:
            circuit.append(RYGate(rng.normal()).control(2, ctrl_state=1, annotated=True), qubits[:3])
    return circuit


def operator_of(operations, phase):
    total = Operator(np.eye(2**WIDTH))
    for each in operations:
        total = total.compose(Operator(with_controls(each.matrix, each.controls)), each.qubits)
    return phase * total.data


@given(seed=st.integers(0, 10**6))
def test_the_compiled_twin_joins_the_same_gates(form, seed):
    circuit = rich_in_runs(seed)
    program, expected = lower(circuit).bind(), Operator(circuit).data
    unitary = unitary_of(program)
    assert_close(operator_of(unitary.operations, unitary.phase), expected)
    joint = [each for each in unitary.operations if len(each.qubits) > 1]
    for table, phase, *is_real in (merge_runs(program.gates, WIDTH, False), merge_table(program.gates, WIDTH)):
        operations = gate_operations(table)
        assert_close(operator_of(operations, phase), expected)
        twins = [each for each in operations if len(each.qubits) > 1]
        assert [each.qubits for each in twins] == [each.qubits for each in joint]
        for twin, own in [] if is_real else zip(twins, joint, strict=True):
            assert_close(twin.matrix, own.matrix)


@given(st.integers(0, 10**6), st.booleans())
def test_gates_and_channels_merge_into_the_same_channel(seed, joins_pairs):
    circuit = rich_in_runs(seed, is_noisy=True)
    operations = noisy_operations(lower(circuit).bind())
    merged, total = merge_gates(operations, joins_pairs=joins_pairs), SuperOp(np.eye(4**WIDTH))
    for each in merged:
        total = total.compose(Kraus(list(each.as_channel().kraus)), each.qubits)
    assert len(merged) < len(operations)
    assert np.abs(PTM(total).data - PTM(circuit).data).max() < 1e-9


@pytest.mark.parametrize("repeats", [1, 2])
def test_an_open_angle_between_two_cx_is_one_diagonal_gate(repeats):
    circuit = QuantumCircuit(3)
    for number in range(repeats):
        circuit.cx(2, 0)
        circuit.rz(Parameter(f"a{number}"), 0)
        circuit.cx(2, 0)
    operations = open_unitary(lower(circuit), list(range(repeats))).operations
    assert [(each.qubits, each.sources, each.rotation.angle) for each in operations] == [
        ([2, 0], [0, 1], number) for number in range(repeats)
    ]
