"""Qiskit's classical expressions, compiled to functions of the classical memory."""

import operator
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types

from quenc_tn.circuits.program import Classical
from quenc_tn.errors import InputError

Scope = Mapping[Any, tuple[int, ...]]
"""The memory bits of each clbit and variable, lowest first."""

_BINARY: dict[str, Callable[[int, int], Any]] = {
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_RIGHT": operator.rshift,
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
}

_MOST_TRIED_BITS = 6


class Parity(NamedTuple):
    """The sum of some clbits and the offset, modulo 2."""

    clbits: tuple[int, ...]
    offset: int


def width_of(kind: types.Type) -> int:
    if kind.kind is types.Bool:
        return 1
    if kind.kind is types.Uint:
        return int(kind.width)
    raise InputError(f"classical values of type {kind} are not supported")


def locate(target: Any, scope: Scope) -> tuple[int, ...]:
    """The memory bits of a clbit, register, variable, or one fixed bit of these."""
    if isinstance(target, expr.Index) and isinstance(target.index, expr.Value):
        return (locate(target.target, scope)[target.index.value],)
    if isinstance(target, expr.Var) and not target.standalone:
        target = target.var
    if isinstance(target, ClassicalRegister):
        return tuple(scope[clbit][0] for clbit in target)
    if isinstance(target, Clbit | expr.Var):
        return scope[target]
    raise InputError(f"storing to {target} is not supported")


def compile_classical(node: Any, scope: Scope) -> Classical:
    """Compile an expression, a clbit, a register, or a `(clbit or register, value)` condition."""
    if isinstance(node, tuple):
        return is_among(compile_classical(node[0], scope), {int(node[1])})
    if isinstance(node, Clbit | ClassicalRegister | expr.Var):
        return read_bits(locate(node, scope))
    if not isinstance(node, expr.Expr):
        raise InputError(f"the classical value {node!r} is not supported")
    width = width_of(node.type)
    mask = (1 << width) - 1
    if isinstance(node, expr.Value):
        return Classical(partial(_constant, int(node.value)), frozenset(), is_affine=True)
    if isinstance(node, expr.Cast):
        cast = bool if node.type.kind is types.Bool else int
        return _combine(cast, mask, compile_classical(node.operand, scope))
    if isinstance(node, expr.Unary):
        negate = operator.neg if node.op.name == "NEGATE" else operator.invert
        return _combine(negate, mask, compile_classical(node.operand, scope))
    if isinstance(node, expr.Index):
        operands = compile_classical(node.target, scope), compile_classical(node.index, scope)
        return _combine(operator.rshift, mask, *operands)
    functions: dict[str, Any] = {**_BINARY, "DIV": _divide, "SHIFT_LEFT": partial(_shifted, width)}
    operands = compile_classical(node.left, scope), compile_classical(node.right, scope)
    return _combine(functions[node.op.name], mask, *operands)


def is_among(value: Classical, choices: set[int]) -> Classical:
    return Classical(partial(_is_among, value.evaluate, choices), value.reads, _is_parity(value))


def read_bits(bits: tuple[int, ...]) -> Classical:
    if bits and bits == tuple(range(bits[0], bits[0] + len(bits))):
        lowest, mask = bits[0], (1 << len(bits)) - 1
        return Classical(partial(_field, lowest, mask), frozenset(bits), is_affine=True)
    return Classical(partial(_gathered, bits), frozenset(bits), is_affine=True)


def _combine(function: Callable[..., Any], mask: int, *operands: Classical) -> Classical:
    return Classical(
        partial(_combined, function, mask, operands),
        frozenset().union(*(operand.reads for operand in operands)),
        _stays_affine(function, operands),
    )


def _stays_affine(function: Callable[..., Any], operands: tuple[Classical, ...]) -> bool:
    if not all(operand.is_affine for operand in operands):
        return False
    if function in (operator.and_, operator.or_):
        return not all(operand.reads for operand in operands)
    if function is operator.rshift:
        return not operands[1].reads
    if function in (bool, operator.eq, operator.ne):
        return all(map(_is_parity, operands))
    return function in (int, operator.xor, operator.invert)


def _is_parity(value: Classical) -> bool:
    return value.is_affine and value.evaluate(0) <= 1 and all(value.evaluate(1 << bit) <= 1 for bit in value.reads)


def as_parity(condition: Classical) -> Parity | None:
    """The parity that is 1 just where a condition holds. A narrow one that was written otherwise is tried out."""
    is_known = _is_parity(condition)
    if not is_known and len(condition.reads) > _MOST_TRIED_BITS:
        return None
    try:
        offset = int(bool(condition.evaluate(0)))
        clbits = tuple(bit for bit in sorted(condition.reads) if bool(condition.evaluate(1 << bit)) != offset)
        expected = {0: offset}
        for bit in () if is_known else condition.reads:
            expected |= {memory | 1 << bit: value ^ (bit in clbits) for memory, value in expected.items()}
        is_right = all(bool(condition.evaluate(memory)) == value for memory, value in expected.items())
    except InputError:  # it divides by zero, for a value that may never occur
        return None
    return Parity(clbits, offset) if is_right else None


def _constant(value: int, _: int) -> int:
    """This and the next are no closures, so that a program can be sent to another process."""
    return value


def _field(lowest: int, mask: int, memory: int) -> int:
    return memory >> lowest & mask


def _gathered(bits: tuple[int, ...], memory: int) -> int:
    return sum((memory >> bit & 1) << place for place, bit in enumerate(bits))


def _is_among(evaluate: Callable[[int], int], choices: set[int], memory: int) -> bool:
    return evaluate(memory) in choices


def _combined(function: Callable[..., Any], mask: int, operands: tuple[Classical, ...], memory: int) -> int:
    return int(function(*(operand.evaluate(memory) for operand in operands))) & mask


def _shifted(width: int, value: int, by: int) -> int:
    return value << min(by, width)


def _divide(numerator: int, denominator: int) -> int:
    if not denominator:
        raise InputError("a classical expression in the circuit divides by zero")
    return numerator // denominator
