"""Lists the gates that a file may use without defining them. A vendor's names apply only in its own files."""

import functools
import math
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Gate, library

QUANTINUUM_INCLUDES = ("hqslib1.inc", "hqslib1_dev.inc")
INCLUDES = ("qelib1.inc", "stdgates.inc", "braket_gates.inc", *QUANTINUUM_INCLUDES)
MULTI_CONTROLLED_X = re.compile(r"c(?:cc+|([1-9]\d{0,4}))x")
ROTATIONS = {"p", "u1", "cp", "cu1", "rx", "ry", "rz", "crx", "cry", "crz", "rxx", "ryy", "rzz", "rzx", "global_phase"}
"""Qiskit's gates for which two in a row make one with the sum of their angles."""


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


def library_gate(known: dict[str, LibraryGate], name: str) -> LibraryGate:
    """X with more controls than any library has is written `cccccx` or `c5x`."""
    if name in known:
        return known[name]
    if not (match := MULTI_CONTROLLED_X.fullmatch(name)):
        raise ValueError(f"the gate '{name}' is not defined")
    controls = int(match[1] or len(name) - 1)
    return LibraryGate(functools.partial(library.MCXGate, controls), 0, controls + 1)


def phase_over_qiskits(name: str, angles: Sequence[Any]) -> Any:
    """The global phase that OpenQASM 3 gives a gate, less the one that Qiskit's gate of that name has."""
    return angles[0] / 2 if name == "U" else -(angles[-2] + angles[-1]) / 2 if name in ("u2", "u3") else 0


class DeferredGate(Gate):
    """A gate whose definition is built from its angles when it is first needed, as Qiskit does for OpenQASM 2."""

    def __init__(self, name: str, num_qubits: int, angles: list[Any], body: Callable[[list[Any]], Any]) -> None:
        super().__init__(name, num_qubits, angles)
        self._body = body

    def _define(self) -> None:
        self._definition = self._body(self.params)

    def __copy__(self) -> "DeferredGate":
        twin = object.__new__(DeferredGate)
        twin.__dict__ = self.__dict__.copy()
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return wrapped, (self.name, self.params, self.definition)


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
