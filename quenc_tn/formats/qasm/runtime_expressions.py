"""Builds Qiskit's classical expressions, for values that depend on a measurement.

Qiskit has only unsigned integers, so a signed one is held in two's complement, and its operations are spelt out.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from qiskit.circuit.classical import expr, types

from quenc_tn.support import limits

BITWISE = {"==": expr.equal, "!=": expr.not_equal, "&": expr.bit_and, "|": expr.bit_or, "^": expr.bit_xor}
_ARITHMETIC = {"+": expr.add, "-": expr.sub, "*": expr.mul, "/": expr.div}
_ORDERS = {"<": expr.less, "<=": expr.less_equal, ">": expr.greater, ">=": expr.greater_equal}
OPERATORS = BITWISE | _ARITHMETIC | _ORDERS | {"<<": expr.shift_left, ">>": expr.shift_right}


def unsigned(bits: Any, width: int) -> Any:
    """A number or an expression as an unsigned integer, cut or filled with zeros to this width."""
    kind = types.Uint(width)
    if isinstance(bits, int):
        return expr.lift(bits % 2**width, kind)
    return bits if bits.type == kind else expr.cast(bits, kind)


def joined(bits: Sequence[Any]) -> Any:
    """Single bits as one integer, with the first bit lowest."""
    return placed(dict(enumerate(bits)), len(bits))


def placed(bits: Mapping[int, Any], width: int) -> Any:
    """An integer with these single bits at their places, and zeros elsewhere."""
    return _total([expr.shift_left(unsigned(expr.lift(bit), width), place) for place, bit in bits.items()])


def count_of_ones(bits: Any, width: int) -> Any:
    return _total([unsigned(expr.index(bits, place), width) for place in range(bits.type.width)], expr.add)


def _total(terms: list[Any], add: Any = expr.bit_or) -> Any:
    """In pairs, so that a sum over a wide register is not nested deeply."""
    while len(terms) > 1:
        terms = [functools.reduce(add, terms[start : start + 2]) for start in range(0, len(terms), 2)]
    return checked(terms[0])


def sign_extended(bits: Any, width: int) -> Any:
    sign = unsigned(1 << bits.type.width - 1, width)
    return expr.sub(expr.bit_xor(unsigned(bits, width), sign), sign)


def binary(operator: str, left: Any, right: Any, *, is_signed: bool) -> Any:
    """Both sides have one width, but for a shift. Division rounds towards zero, as in C."""
    if operator == "**":
        raise ValueError("a power of a measured value is not supported")
    if operator == "%":
        return checked(expr.sub(left, expr.mul(binary("/", left, right, is_signed=is_signed), right)))
    if is_signed and operator in _ORDERS:
        sign = unsigned(1 << left.type.width - 1, left.type.width)
        return _ORDERS[operator](expr.bit_xor(left, sign), expr.bit_xor(right, sign))
    if is_signed and operator == ">>":
        return checked(expr.bit_xor(expr.shift_right(expr.bit_xor(left, _signs(left)), right), _signs(left)))
    if is_signed and operator == "/":
        quotient = expr.div(_negated_if(_signs(left), left), _negated_if(_signs(right), right))
        return checked(_negated_if(expr.bit_xor(_signs(left), _signs(right)), quotient))
    return OPERATORS[operator](left, right)


def _signs(bits: Any) -> Any:
    """All ones if the number is negative, and otherwise zero."""
    width = bits.type.width
    return expr.sub(unsigned(0, width), expr.shift_right(bits, width - 1))


def _negated_if(signs: Any, bits: Any) -> Any:
    return expr.sub(expr.bit_xor(bits, signs), signs)


def checked(node: Any) -> Any:
    """An operation that repeats its operands grows exponentially when it is nested."""
    reads = sum(1 for _ in itertools.islice(expr.iter_vars(node), limits.EXPRESSION_SIZE + 1))
    limits.check_limit(reads, limits.EXPRESSION_SIZE, "terms in an expression of measured bits")
    return node


def condition(node: Any) -> Any:
    """A condition as Qiskit's simple pair of a bit or register and its value if possible, or else as it is."""
    subject, wanted = node, True
    if isinstance(node, expr.Unary):
        subject, wanted = node.operand, False
    elif isinstance(node, expr.Binary) and node.op.name == "EQUAL" and isinstance(node.right, expr.Value):
        subject, wanted = node.left, node.right.value
    return (subject.var, wanted) if isinstance(subject, expr.Var) and not subject.standalone else node
