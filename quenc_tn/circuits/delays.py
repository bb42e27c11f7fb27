"""The length of a delay, which may be a number or an expression with stretches."""

import operator
import warnings
from typing import Any

from qiskit.circuit import Duration
from qiskit.circuit.classical import expr, types
from qiskit.utils.units import apply_prefix

from quenc_tn.circuits.classical_expressions import compile_classical
from quenc_tn.circuits.gate_matrices import NeedsValues
from quenc_tn.errors import InputError

_ARITHMETIC = {"ADD": operator.add, "SUB": operator.sub, "MUL": operator.mul, "DIV": operator.truediv}


def delay_length(delay: Any) -> float:
    """The length in the delay's own unit, if it is no expression."""
    try:
        return float(delay.duration)
    except (TypeError, RuntimeError):
        raise NeedsValues(f"with noise, a delay needs a number as its length, not {delay.duration}") from None


def delay_seconds(delay: Any, dt: float | None, source: str) -> float:
    """A stretch counts as 0, with a warning. `source` names the device or the model that `dt` is from."""
    if delay.unit != "expr":
        return _seconds(delay_length(delay), delay.unit, dt, source)
    try:
        seconds = _evaluated(delay.duration, dt, source)
    except ZeroDivisionError:
        raise InputError("the length of a delay divides by zero") from None
    if stretches := sorted({f"'{each.name}'" for each in expr.iter_identifiers(delay.duration)}):
        seconds = max(seconds, 0.0)
        warnings.warn(
            f"the stretch {', '.join(stretches)} is taken as 0, so its delay lasts {seconds * 1e9:g} ns; "
            "give the delay a fixed length for the noise of a longer wait",
            stacklevel=2,
        )
    if seconds < 0:
        raise InputError(f"a delay has the negative length {seconds * 1e9:g} ns")
    return seconds


def _seconds(length: float, unit: str, dt: float | None, source: str) -> float:
    if unit != "dt":
        return apply_prefix(length, unit)
    if dt is None:
        raise InputError(f"a delay is in units of dt, but {source} has no dt")
    return length * dt


def _evaluated(node: Any, dt: float | None, source: str) -> float:
    if isinstance(node, expr.Stretch):
        return 0.0
    if isinstance(node, expr.Value):
        value = node.value
        return _seconds(value.value(), value.unit(), dt, source) if isinstance(value, Duration) else value
    if isinstance(node, expr.Cast) and node.type.kind is types.Float:
        return _evaluated(node.operand, dt, source)
    if isinstance(node, expr.Unary) and node.op.name == "NEGATE":
        return -_evaluated(node.operand, dt, source)
    if isinstance(node, expr.Binary) and node.op.name in _ARITHMETIC and node.type.kind is not types.Uint:
        return _ARITHMETIC[node.op.name](_evaluated(node.left, dt, source), _evaluated(node.right, dt, source))
    return compile_classical(node, {}).evaluate(0)
