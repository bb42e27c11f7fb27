"""Writes OpenQASM 2 that any parser can read."""

import re

from qiskit import QuantumCircuit, qasm2

_INCLUDE = 'include "qelib1.inc";\n'


def portable_qasm2(circuit: QuantumCircuit) -> str:
    """Qiskit writes `sx` and others as if the standard `qelib1.inc` had them. This defines those that are used."""
    header, _, body = qasm2.dumps(circuit).partition(_INCLUDE)
    extended = re.sub("//.*", "", (qasm2.LEGACY_INCLUDE_PATH[0] / "qelib1.inc").read_text(encoding="utf-8"))
    lacking = {gate.name for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.builtin}
    used, definitions = _called(body), list[str]()
    for definition, name in reversed(re.findall(r"(\bgate\s+(\w+)[^{]*\{[^}]*\})", extended)):
        if name in lacking and name in used:
            definitions.insert(0, " ".join(definition.split()) + "\n")
            used |= _called(definition)
    return header + _INCLUDE + "".join(definitions) + body


def _called(text: str) -> set[str]:
    return set(re.findall(r"(?:^|[;{])\s*(\w+)", text))
