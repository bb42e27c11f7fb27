"""Parses Google's qsim format: the number of qubits, then one gate a line as `time name qubits angles`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import library

from quenc_tn.errors import FileError
from quenc_tn.support import limits
from quenc_tn.support.types import PathLike


def _matrix(name: str, rows: Any) -> Any:
    return library.UnitaryGate(np.array(rows, complex), label=name, check_input=False)


def _root_of_pauli(name: str, axis: float) -> Any:
    """The square root of cos(axis) X + sin(axis) Y."""
    return _matrix(name, np.exp(0.25j * np.pi) * library.RGate(np.pi / 2, axis).to_matrix())


def _fsim(theta: float, phi: float) -> Any:
    cos, sin = math.cos(theta), -1j * math.sin(theta)
    return _matrix("fs", [[1, 0, 0, 0], [0, cos, sin, 0], [0, sin, cos, 0], [0, 0, 0, np.exp(-1j * phi)]])


_GATES: dict[str, tuple[int, int, Callable[..., Any]]] = {
    "p": (0, 1, library.GlobalPhaseGate),
    "id1": (1, 0, library.IGate),
    "h": (1, 0, library.HGate),
    "s": (1, 0, library.SGate),
    "t": (1, 0, library.TGate),
    "x": (1, 0, library.XGate),
    "y": (1, 0, library.YGate),
    "z": (1, 0, library.ZGate),
    "x_1_2": (1, 0, library.SXGate),
    "y_1_2": (1, 0, lambda: _root_of_pauli("y_1_2", np.pi / 2)),
    "hz_1_2": (1, 0, lambda: _root_of_pauli("hz_1_2", np.pi / 4)),
    "rx": (1, 1, library.RXGate),
    "ry": (1, 1, library.RYGate),
    "rz": (1, 1, library.RZGate),
    "rxy": (1, 2, lambda axis, angle: library.RGate(angle, axis)),
    "id2": (2, 0, lambda: _matrix("id2", np.eye(4))),
    "cz": (2, 0, library.CZGate),
    "cx": (2, 0, library.CXGate),
    "cnot": (2, 0, library.CXGate),
    "sw": (2, 0, library.SwapGate),
    "is": (2, 0, library.iSwapGate),
    "fs": (2, 2, _fsim),
    "cp": (2, 1, lambda angle: library.CPhaseGate(-angle)),
}
"""Each gate's number of qubits, its number of angles, and the function that builds it."""


def parse_qsim(text: str, path: PathLike) -> QuantumCircuit:
    circuit = None
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.partition("#")[0].split()):
            continue
        try:
            if circuit is None:
                limits.check_limit(int(words[0][:30]), limits.QUBITS, f"qubits in {path}")
                circuit = QuantumCircuit(int(words[0]))
            elif [word.lower() for word in words[1:2]] == ["m"] and words[0].isdecimal():
                _measure(circuit, words[2:])
            else:
                circuit.append(*_instruction(words, circuit.num_qubits), copy=False)
        except ValueError as error:
            raise FileError(f"{path}, line {number}: {error}") from error
    assert circuit is not None
    return circuit


def _measure(circuit: QuantumCircuit, words: list[str]) -> None:
    """Each measurement gets a register, with a bit for each of its qubits."""
    if not (qubits := _qubits(words, circuit.num_qubits)):
        raise ValueError("a measurement names no qubit")
    limits.check_limit(circuit.num_clbits + len(qubits), limits.CLBITS, "classical bits")
    circuit.add_register(register := ClassicalRegister(len(qubits), f"m{len(circuit.cregs)}"))
    circuit.measure(qubits, register)


def _qubits(words: list[str], num_qubits: int) -> list[int]:
    qubits = [int(word) for word in words]
    if len(set(qubits)) < len(qubits) or not all(0 <= qubit < num_qubits for qubit in qubits):
        raise ValueError(f"the qubits {qubits} are not distinct numbers from 0 to {num_qubits - 1}")
    return qubits


def _instruction(words: list[str], num_qubits: int) -> tuple[Any, list[int]]:
    if len(words) < 2 or not words[0].isdecimal():
        raise ValueError("expected a time, a gate and its qubits, such as '0 h 3'")
    name, operands, controls = words[1].lower(), words[2:], []
    while name == "c" and operands and operands[0].isdecimal():
        controls.append(operands.pop(0))
    if controls and operands:
        name = operands.pop(0).lower()
    if name not in _GATES:
        raise ValueError(f"the qsim gate {name[:30]!r} is not supported")
    width, count, make = _GATES[name]
    if len(operands) != width + count:
        raise ValueError(f"{name} takes {width} qubits and {count} angles, but {len(operands)} numbers follow it")
    qubits, angles = _qubits(controls + operands[:width], num_qubits), [float(word) for word in operands[width:]]
    if not all(map(math.isfinite, angles)):
        raise ValueError("an angle is NaN or infinite")
    return make(*angles).control(len(controls), annotated=True) if controls else make(*angles), qubits
