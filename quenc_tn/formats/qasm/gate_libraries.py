"""Lists the gates that a file may use without defining them. A vendor's names apply only in its own files."""

import functools
import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Gate, library

QUANTINUUM_INCLUDES = ("hqslib1.inc", "hqslib1_dev.inc")
INCLUDES = ("qelib1.inc", "stdgates.inc", "braket_gates.inc", *QUANTINUUM_INCLUDES)


class LibraryGate(NamedTuple):
    make: Callable[..., Any]
    angles: int
    qubits: int


def gate_library(includes: Collection[str]) -> dict[str, LibraryGate]:
    """The gates that come with these includes. A file with no include may be Braket's, so it gets those gates too."""
    known = dict(_qiskit_gates())
    if not includes or "braket_gates.inc" in includes:
        known |= _renamed(_BRAKET_NAMES) | _BRAKET_GATES
    if any(name in includes for name in QUANTINUUM_INCLUDES):
        known |= _renamed(_QUANTINUUM_NAMES) | _QUANTINUUM_GATES
    return known


def wrapped(name: str, angles: Collection[Any], definition: QuantumCircuit) -> Gate:
    gate = Gate(name, definition.num_qubits, list(angles))
    gate.definition = definition
    return gate


@functools.cache
def _qiskit_gates() -> dict[str, LibraryGate]:
    known = {
        name: LibraryGate(gate.base_class, len(gate.params), gate.num_qubits)
        for name, gate in library.get_standard_gate_name_mapping().items()
        if isinstance(gate, Gate) and gate.num_qubits
    }
    known |= {"c3x": LibraryGate(library.C3XGate, 0, 4), "c4x": LibraryGate(library.C4XGate, 0, 5)}
    others = {"U": "u", "CX": "cx", "phase": "p", "cphase": "cp", "c3sqrtx": "c3sx", "rc3x": "rcccx"}
    return known | {name: known[same] for name, same in others.items()}


def _renamed(names: dict[str, str]) -> dict[str, LibraryGate]:
    return {name: _qiskit_gates()[same] for name, same in names.items()}


def _phased_swap(angle: Any) -> Gate:
    body = QuantumCircuit(2)
    body.p(angle, [0, 1])
    body.cp(-2 * angle, 0, 1)
    body.swap(0, 1)
    return wrapped("pswap", [angle], body)


def _phase_on(bits: str, angle: Any) -> Gate:
    """A phase on the basis state `bits`, whose first character is the first qubit."""
    body = QuantumCircuit(2)
    zeros = [qubit for qubit, bit in enumerate(bits) if bit == "0"]
    body.x(zeros)
    body.cp(angle, 0, 1)
    body.x(zeros)
    return wrapped(f"cphaseshift{bits}", [angle], body)


def _gpi(axis: Any) -> Gate:
    body = QuantumCircuit(1, global_phase=math.pi / 2)
    body.r(math.pi, axis, 0)
    return wrapped("gpi", [axis], body)


def _molmer_sorensen(first_axis: Any, second_axis: Any, angle: Any) -> Gate:
    body = QuantumCircuit(2)
    body.rz(-first_axis, 0)
    body.rz(-second_axis, 1)
    body.rxx(angle, 0, 1)
    body.rz(first_axis, 0)
    body.rz(second_axis, 1)
    return wrapped("ms", [first_axis, second_axis, angle], body)


def _rxxyyzz(xx: Any, yy: Any, zz: Any) -> Gate:
    body = QuantumCircuit(2)
    body.rxx(xx, 0, 1)
    body.ryy(yy, 0, 1)
    body.rzz(zz, 0, 1)
    return wrapped("rxxyyzz", [xx, yy, zz], body)


_BRAKET_NAMES = {
    "i": "id",
    "si": "sdg",
    "ti": "tdg",
    "v": "sx",
    "vi": "sxdg",
    "cv": "csx",
    "cnot": "cx",
    "ccnot": "ccx",
    "phaseshift": "p",
    "cphaseshift": "cp",
    "prx": "r",
    "xx": "rxx",
    "yy": "ryy",
    "zz": "rzz",
}
_BRAKET_GATES = {
    "xy": LibraryGate(lambda angle: library.XXPlusYYGate(-angle), 1, 2),
    "pswap": LibraryGate(_phased_swap, 1, 2),
    "gpi": LibraryGate(_gpi, 1, 1),
    "gpi2": LibraryGate(functools.partial(library.RGate, math.pi / 2), 1, 1),
    "ms": LibraryGate(_molmer_sorensen, 3, 2),
    **{f"cphaseshift{bits}": LibraryGate(functools.partial(_phase_on, bits), 1, 2) for bits in ("00", "01", "10")},
}
_QUANTINUUM_NAMES = {"U1q": "r", "Rz": "rz", "RZZ": "rzz"}
_QUANTINUUM_GATES = {
    "ZZ": LibraryGate(functools.partial(library.RZZGate, math.pi / 2), 0, 2),
    "Rxxyyzz": LibraryGate(_rxxyyzz, 3, 2),
}
