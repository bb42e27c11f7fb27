"""Applies the modifiers `inv @`, `pow(k) @`, `ctrl @` and `negctrl @` to a gate."""

from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import GlobalPhaseGate

from quenc_tn.circuits.size_limits import GateCounter
from quenc_tn.formats.qasm.gate_libraries import wrapped
from quenc_tn.support import limits


def modified(gate: Any, modifier: str, argument: Any) -> Any:
    if modifier == "inv":
        return gate.inverse()
    if modifier == "pow":
        return _power(gate, argument)
    return gate.control(argument, ctrl_state=(1 << argument) - 1 if modifier == "ctrl" else 0, annotated=False)


def _power(gate: Any, exponent: Any) -> Any:
    """Raise a gate to a power. With bound angles, a fractional power is the principal root, as OpenQASM defines."""
    if isinstance(gate, GlobalPhaseGate):
        return GlobalPhaseGate(gate.params[0] * exponent)
    has_own_rule = type(gate).power is not Gate.power
    if not isinstance(exponent, int | float):
        if has_own_rule:
            return gate.power(exponent)
        raise ValueError(f"a power of {gate.name} needs a constant exponent")
    is_whole = float(exponent).is_integer()
    if has_own_rule and (is_whole or gate.is_parameterized()):
        return gate.power(exponent)
    if not gate.is_parameterized() and gate.num_qubits <= limits.DENSE_QUBITS:
        return Gate.power(gate, exponent)
    if not is_whole:
        raise ValueError(
            f"a fractional power of {gate.name} needs bound angles and at most {limits.DENSE_QUBITS} qubits"
        )
    repeats = abs(int(exponent))
    limits.check_limit(repeats * GateCounter().of(gate), limits.GATES, "gates after expansion")
    base, body = gate if exponent > 0 else gate.inverse(), QuantumCircuit(gate.num_qubits)
    for _ in range(repeats):
        body.append(base, body.qubits)
    return wrapped(f"{gate.name}_power", gate.params, body)
