"""Published circuits on two-dimensional devices, from the corpus."""

import csv
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from experiments.benchmarks.patches import kicked

SYCAMORE = Path("sycamore", "circuit_n53_m10_s0_e0_pABCDCDAB.qsim")
SYCAMORE_MAGNITUDE = 8.79984e-09

_QUBITS = 127
_STRINGS = {
    "weight_10": {"X": [13, 29, 31], "Y": [9, 30], "Z": [8, 12, 17, 28, 32]},
    "weight_17": {"X": [37, 41, 52, 56, 57, 58, 62, 79], "Y": [75], "Z": [38, 40, 42, 63, 72, 80, 90, 91]},
    "weight_17_rotated": {"X": [37, 41, 52, 56, 57, 58, 62, 79], "Y": [38, 40, 42, 63, 72, 80, 90, 91], "Z": [75]},
}


def eagle_edges(corpus: Path) -> list[tuple[int, int]]:
    lines = (corpus / "kicked-ising" / "eagle.edges").read_text().splitlines()
    return [(int(a), int(b)) for a, b in (line.split() for line in lines if line.strip() and line[0] != "#")]


def kicked_ising(corpus: Path, angle: float, steps: int = 5) -> QuantumCircuit:
    """IBM's experiment (Kim et al., Nature 618, 2023)."""
    return kicked(eagle_edges(corpus), steps, angle)


def kicked_observable(name: str) -> SparsePauliOp:
    if name == "magnetization":
        return SparsePauliOp.from_sparse_list([("Z", [qubit], 1 / _QUBITS) for qubit in range(_QUBITS)], _QUBITS)
    letters = "".join(letter * len(qubits) for letter, qubits in _STRINGS[name].items())
    return SparsePauliOp.from_sparse_list(
        [(letters, [q for each in _STRINGS[name].values() for q in each], 1)], _QUBITS
    )


def kicked_exact(corpus: Path, name: str = "exact.csv") -> list[dict[str, float]]:
    """The values of Begušić, Gray and Chan (arXiv:2308.05077), a row for each angle."""
    with (corpus / "kicked-ising" / name).open() as file:
        return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]
