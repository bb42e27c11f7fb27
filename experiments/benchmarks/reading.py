"""Reading OpenQASM 3, beside reading the same circuit as OpenQASM 2 with Qiskit's compiled parser."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.quantum_info import random_unitary

import quenc_tn as qt
from experiments.benchmarks.harness import OURS, Case, Contender, corpus, measure

_WIDTH, _GOAL = 100, 5


def _layers(gates: int, has_unitaries: bool) -> QuantumCircuit:
    """Every angle differs. Qiskit defines `rzz`, `ecr` and `pair` in OpenQASM 3, and each unitary on its own."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(_WIDTH, _WIDTH)
    pair = QuantumCircuit(2, name="pair")
    pair.sx(0)
    pair.cz(0, 1)
    pair_gate = pair.to_gate()
    while len(circuit) < gates:
        for qubit in range(_WIDTH):
            circuit.rz(rng.uniform(-3, 3), qubit)
            circuit.sx(qubit)
        for left in range(rng.integers(2), _WIDTH - 1, 2):
            circuit.rzz(rng.uniform(-3, 3), left, left + 1)
            circuit.ecr(left + 1, left)
            circuit.append(pair_gate, [left, left + 1])
            if has_unitaries and left % 10 < 2:
                circuit.unitary(random_unitary(4, seed=rng), [left, left + 1])
        circuit.barrier()
        circuit.measure(qubit := int(rng.integers(_WIDTH)), qubit)
    circuit.measure(range(_WIDTH), range(_WIDTH))
    return circuit


def _texts() -> Iterator[tuple[str, str, str]]:
    for gates, has_unitaries in [(10_000, False), (100_000, False), (10_000, True)]:
        circuit = _layers(gates, has_unitaries)
        name = f"{gates:,} gates" + (f", {circuit.count_ops()['unitary']} of them unitaries" if has_unitaries else "")
        yield name, qasm2.dumps(circuit), qasm3.dumps(circuit)
    if folder := corpus():
        path = folder / "tracker" / "echo_49x648.qasm"
        yield path.name, qasm2.dumps(qt.read_circuit(path)), path.read_text(encoding="utf-8")


def _summary(path: Path) -> tuple[int, int]:
    circuit = qt.read_circuit(path)
    return len(circuit), circuit.num_qubits


def qasm_reading() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.qasm"), Path(folder, "large.qasm")
        for name, *texts in _texts():
            timings = []
            for writer, text in zip((qasm2, qasm3), texts, strict=True):
                small.write_text(writer.dumps(QuantumCircuit(1)), encoding="utf-8")
                large.write_text(text, encoding="utf-8")
                case = Case(name, partial(Path, large), partial(Path, small), [], lambda *_: True)
                timings.append(measure(case, Contender(OURS, _summary), 600))
            second, third = timings
            if not second or not third or second.answer != third.answer:
                raise SystemExit(f"the two files of {name} disagree")
            ratio = third.seconds / second.seconds
            print(f"{name}: {third.seconds:.3g} s against {second.seconds:.3g} s, {ratio:.1f} times (goal {_GOAL})")
