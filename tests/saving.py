"""One file of each kind. `make test-lowest` saves them at the pinned versions, and opens them at the lowest."""

import sys
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparseObservable

import quenc_tn as qt

ANGLES = [0.3, -1.1, 0.7]
OBSERVABLE = SparseObservable.from_list([("Z" * 14, 1), ("+0r" * 4 + "1-", -2)])


def ansatz():
    circuit, (a, b, c) = QuantumCircuit(14), ParameterVector("θ", 3)
    circuit.ry(a, range(14))
    for qubit in range(13):
        circuit.rzz(2 * b + np.pi / (qubit + 1), qubit, qubit + 1)
    circuit.rx(c.sin(), range(0, 14, 3))
    return circuit


def save_all(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for method in ("mps", "peps"):
        qt.simulate(ansatz(), ANGLES, method=method).save(folder / f"{method}.npz")
    for name, observable in (("paulis", "Z" * 14), ("projectors", OBSERVABLE)):
        trained = qt.pretrain(ansatz(), observable, start=ANGLES, steps=0)
        trained.save(folder / f"{name}.npz")
    for suffix in ("qpy", "qasm3"):
        qt.export(trained, bound=False, path=folder / f"unbound.{suffix}")
    qt.export(trained, path=folder / "bound.qasm")
    qt.solve(qt.Qubo([[1, -3], [0, 1]]), polish=True).save(folder / "solution.npz")


if __name__ == "__main__":
    save_all(Path(sys.argv[1]))
