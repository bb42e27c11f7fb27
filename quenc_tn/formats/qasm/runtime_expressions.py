"""Builds Qiskit's classical expressions for OpenQASM expressions over measured bits.

Qiskit has only unsigned integers. So an `int` is stored as an unsigned integer of `SIGNED` bits, and any operation that
could make it negative is refused.
"""

import functools
from typing import Any

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types

SIGNED = 63

_BITWISE = {"==": expr.equal, "!=": expr.not_equal, "&": expr.bit_and, "|": expr.bit_or, "^": expr.bit_xor}
_ARITHMETIC = {"+": expr.add, "-": expr.sub, "*": expr.mul, "/": expr.div}
_ORDERS = {"<": expr.less, "<=": expr.less_equal, ">": expr.greater, ">=": expr.greater_equal}
_OPERATORS = _BITWISE | _ARITHMETIC | _ORDERS | {"<<": expr.shift_left, ">>": expr.shift_right}
_NEGATIVE = "a measured int that may be negative is not supported; use uint"


def is_runtime(value: Any) -> bool:
    bits = value if isinstance(value, list) else [value]
    return bool(bits) and isinstance(bits[0], Clbit | ClassicalRegister | expr.Expr)


def lifted(value: Any) -> Any:
    """Convert to a Qiskit expression. A list of bits becomes an integer, with the first bit lowest."""
    if not isinstance(value, list):
        return expr.lift(value)
    kind = types.Uint(len(value))
    return functools.reduce(expr.bit_or, [expr.shift_left(cast(bit, kind), place) for place, bit in enumerate(value)])


def cast(value: Any, kind: Any) -> Any:
    if is_runtime(value):
        value = lifted(value)
        return value if value.type == kind else expr.cast(value, kind)
    if not isinstance(value, int):
        raise ValueError("only whole numbers and booleans can be combined with a measured value")
    if kind.kind is types.Bool:
        return expr.lift(bool(value))
    if value < 0:
        raise ValueError(_NEGATIVE)
    return expr.lift(value % 2**kind.width, kind)


def as_signed(value: Any, width: int | None) -> Any:
    if width is not None and SIGNED != _width(value) >= width:
        raise ValueError(_NEGATIVE)
    return cast(value, types.Uint(SIGNED))


def unary(operator: str, value: Any) -> Any:
    if operator == "!":
        return expr.logic_not(cast(value, types.Bool()))
    if operator == "-" or _width(value) == SIGNED:
        raise ValueError(_NEGATIVE)
    return expr.bit_not(lifted(value))


def binary(operator: str, left: Any, right: Any) -> Any:
    """The narrower side is widened, and arithmetic wraps at that width. A sum of single bits does not wrap."""
    if operator in ("&&", "||"):
        logic = expr.logic_and if operator == "&&" else expr.logic_or
        return logic(cast(left, types.Bool()), cast(right, types.Bool()))
    if operator == "**":
        raise ValueError("a power of a measured value is not supported")
    if _is_timing(left) or _is_timing(right):
        return _OPERATORS[operator](left, right)
    if operator in _BITWISE and _is_flag(left) and _is_flag(right):
        return _BITWISE[operator](cast(left, types.Bool()), cast(right, types.Bool()))
    if operator in ("<<", ">>"):
        width = _width(left) if _is_sized(left) else max(_width(left), SIGNED)
        return _OPERATORS[operator](cast(left, types.Uint(width)), cast(right, types.Uint(_width(right))))
    width = max(_width(left), _width(right), 0 if _is_sized(left) or _is_sized(right) else SIGNED)
    if operator == "-" and width == SIGNED:
        raise ValueError(_NEGATIVE)
    left, right = cast(left, types.Uint(width)), cast(right, types.Uint(width))
    if operator == "%":
        return expr.sub(left, expr.mul(expr.div(left, right), right))
    return _OPERATORS[operator](left, right)


def condition(value: Any) -> Any:
    """A condition as Qiskit's simple pair of a bit or register and its value if possible, or else as an expression."""
    node = cast(value, types.Bool())
    subject, wanted = node, True
    if isinstance(node, expr.Unary):
        subject, wanted = node.operand, False
    elif isinstance(node, expr.Binary) and node.op.name == "EQUAL" and isinstance(node.right, expr.Value):
        subject, wanted = node.left, node.right.value
    return (subject.var, wanted) if isinstance(subject, expr.Var) and not subject.standalone else node


def _is_flag(value: Any) -> bool:
    return lifted(value).type.kind is types.Bool if is_runtime(value) else value in (0, 1)


def _is_sized(value: Any) -> bool:
    return is_runtime(value) and lifted(value).type.kind is types.Uint


def _is_timing(value: Any) -> bool:
    return isinstance(value, expr.Expr) and value.type.kind in (types.Duration, types.Float)


def _width(value: Any) -> int:
    if is_runtime(value):
        return getattr(lifted(value).type, "width", 1)
    return max(value.bit_length(), 1) if isinstance(value, int) else 1
