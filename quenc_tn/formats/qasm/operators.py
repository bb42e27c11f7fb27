"""The operators and functions of OpenQASM 3, on known and on measured values alike."""

import cmath
import contextlib
import math
import operator
from collections.abc import Callable
from typing import Any

from qiskit.circuit import ParameterExpression
from qiskit.circuit.classical import expr

from quenc_tn.formats.qasm import runtime_expressions
from quenc_tn.formats.qasm.values import (
    MACHINE_WIDTH,
    LoopCounter,
    MeasuredReal,
    Type,
    Word,
    converted,
    is_measured,
    number_of,
    truth,
    word_of,
)
from quenc_tn.support import limits

Warn = Callable[[str], None]

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": operator.pow}
_BITWISE = {"&": operator.and_, "|": operator.or_, "^": operator.xor, "<<": operator.lshift, ">>": operator.rshift}
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_ANALYTIC = {name: name for name in ("sin", "cos", "tan", "exp", "log", "sqrt")} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan")
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, own) for name, own in _ANALYTIC.items()},
    "floor": math.floor,
    "ceiling": math.ceil,
    "abs": abs,
    "sign": lambda value: float((value > 0) - (value < 0)),
    "conjugate": lambda value: (value + 0.0).conjugate(),
    "real": lambda value: complex(value).real,
    "imag": lambda value: complex(value).imag,
}
_SPELLINGS = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "ln": "log", "conj": "conjugate"}
_NUMBERS = (int, float, complex)


def binary(name: str, left: Any, right: Any, warn: Warn) -> Any:
    if name in ("&&", "||"):
        return _logical(name, truth(left), truth(right))
    if name in _BITWISE:
        left, right = _as_bits(left), _as_bits(right)
    if isinstance(left, _NUMBERS) and isinstance(right, _NUMBERS):
        return _on_numbers(name, left, right)
    if isinstance(left, expr.Expr) or isinstance(right, expr.Expr):
        return _on_durations(name, left, right)
    if isinstance(left, ParameterExpression) or isinstance(right, ParameterExpression):
        if name not in _ARITHMETIC:
            raise ValueError(f"the operator {name} is not supported on an input")
        sides = [number_of(side) for side in (left, right)]
        return _ARITHMETIC[name](*[float(side) if _is_huge(side) else side for side in sides])
    if any(isinstance(side, Word) and side.kind == "angle" for side in (left, right)):
        return _on_angles(name, left, right)
    if any(isinstance(side, float | complex | MeasuredReal) for side in (left, right)):
        return _on_reals(name, left, right)
    return _on_integers(name, left, right, warn)


def _on_durations(name: str, left: Any, right: Any) -> Any:
    sides = [side if isinstance(side, expr.Expr) else number_of(side) for side in (left, right)]
    if name in ("+", "-", "*", "/"):
        with contextlib.suppress(TypeError, ValueError):
            return runtime_expressions.OPERATORS[name](*sides)
    raise ValueError(f"{name} is not supported here; durations can be added, subtracted, and scaled by a number")


def _logical(name: str, left: Any, right: Any) -> Any:
    for known, other in ((left, right), (right, left)):
        if isinstance(known, bool):
            return known if known == (name == "||") else other
    return Word("bool", 1, (expr.logic_and if name == "&&" else expr.logic_or)(left.bits, right.bits))


def _on_numbers(name: str, left: Any, right: Any) -> Any:
    """Whole numbers have no width here. Their division rounds towards zero, and a remainder has the dividend's sign."""
    if complex in (type(left), type(right)) and name not in (*_ARITHMETIC, "==", "!="):
        raise ValueError(f"the operator {name} is not defined on a complex number")
    if name in _COMPARISONS:
        return _COMPARISONS[name](left, right)
    if name in _BITWISE:
        left, right = _as_whole(left), _as_whole(right)
    if name in ("/", "%") and not right:
        raise ValueError("division by zero")
    if isinstance(left, int) and isinstance(right, int):
        growth = {"**": right * left.bit_length(), "<<": right, "*": left.bit_length() + right.bit_length()}
        limits.check_limit(growth.get(name, 0), limits.CLBITS, "bits in a constant")
        if name in ("/", "%"):
            quotient = abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)
            return quotient if name == "/" else left - quotient * right
    return (_ARITHMETIC.get(name) or _BITWISE.get(name) or math.fmod)(left, right)


def _on_reals(name: str, left: Any, right: Any) -> Any:
    if not is_measured(left) and not is_measured(right):
        return _on_numbers(name, number_of(left), number_of(right))
    first, second = MeasuredReal.of(left), MeasuredReal.of(right)
    if name in ("+", "-"):
        second = second.times(1 if name == "+" else -1)
        return MeasuredReal(first.offset + second.offset, first.weights + second.weights)
    if name == "*" and not first.weights:
        return second.times(first.offset)
    if name in ("*", "/") and not second.weights:
        return first.times(_on_numbers(name, 1.0, second.offset))
    raise ValueError(f"the operator {name} is not supported on a real number that depends on a measurement")


def _on_angles(name: str, left: Any, right: Any) -> Any:
    """What the language defines acts on the bits, and wraps at a full turn. Anything else takes an angle in radians."""
    widths = [side.width for side in (left, right) if isinstance(side, Word) and side.kind == "angle"]
    width, is_first = max(widths), isinstance(left, Word) and left.kind == "angle"
    other = right if is_first else left
    is_whole = len(widths) == 1 and not isinstance(other, float | complex | MeasuredReal)
    if name in _COMPARISONS or (len(widths) == 2 and name in ("+", "-", "/", "%", "&", "|", "^")):
        sides = [converted(side, Type("angle", width)).resized("uint", width) for side in (left, right)]
        result = _on_integers(name, *sides)
        return result if name in _COMPARISONS or name == "/" else result.resized("angle", width)
    if is_whole and (name == "*" or (is_first and name in ("/", "<<", ">>"))):
        bits = word_of(left if is_first else right).resized("uint", width)
        return word_of(_on_integers(name, bits, other)).resized("angle", width)
    return _on_reals(name, left, right)


def _on_integers(name: str, left: Any, right: Any, warn: Warn | None = None) -> Any:
    first, second = word_of(left), word_of(right)
    is_known = first.is_known and second.is_known
    if name in _COMPARISONS and is_known:
        return _COMPARISONS[name](first.number, second.number)
    if name in runtime_expressions.BITWISE and _is_flag(left) and _is_flag(right):
        flags = [word_of(truth(side)).expression for side in (left, right)]
        return Word("bool", 1, runtime_expressions.BITWISE[name](*flags))
    kind, width = _result_type(name, left, right)
    has_literal, is_constant = not (_is_sized(left) and _is_sized(right)), first.is_constant and second.is_constant
    if is_known:
        exact = _on_numbers(name, first.number, second.number)
        if isinstance(exact, float) or (is_constant and has_literal and name not in _BITWISE):
            return exact
        result = Word(kind, width, exact % 2**width, is_constant)
        if warn and has_literal and name not in _BITWISE and result.number != exact:
            warn(f"{first.number} {name} {second.number} wraps at the variable's {width} bits, to {result.number}")
        return result
    if warn and name in ("==", "!=") and first.kind == "int" and isinstance(right, int) and width > first.width:
        advice = f"its top bit makes it negative, but uint[{first.width}] reads bits with no sign"
        warn(f"an int[{first.width}] is signed, and is never {right}; {advice}")
    second = second.resized("uint", second.width) if name in ("<<", ">>") else second.resized(kind, width)
    sides = first.resized(kind, width).expression, second.expression
    bits = runtime_expressions.binary(name, *sides, is_signed=kind == "int")
    return Word("bool", 1, bits) if name in _COMPARISONS else Word(kind, width, bits)


def _result_type(name: str, left: Any, right: Any) -> tuple[str, int]:
    """The type that both sides are cast to.

    For a comparison it holds both. Otherwise it is the wider side's, and unsigned at equal widths, as in C. A literal
    or a single bit takes the width of an unsigned side, as in Qiskit; with any other it makes an `int`.
    """
    words = [word_of(left), word_of(right)]
    signed_width = max(word.width + (word.kind != "int") for word in words)
    if name in ("<<", ">>"):
        return (words[0].kind, words[0].width) if _is_sized(left) else ("int", max(words[0].width + 1, MACHINE_WIDTH))
    if name not in _COMPARISONS and _is_sized(left) and _is_sized(right):
        wider = max(words, key=lambda word: (word.width, word.kind == "uint"))
        return wider.kind, wider.width
    if all(word.kind != "int" for word in words) and (name in _COMPARISONS or _is_sized(left) or _is_sized(right)):
        return "uint", max(word.width for word in words)
    return "int", signed_width if name in _COMPARISONS else max(signed_width, MACHINE_WIDTH)


def _is_huge(value: Any) -> bool:
    """Qiskit's expressions of inputs take no longer integer."""
    return isinstance(value, int) and value.bit_length() >= MACHINE_WIDTH


def _is_sized(value: Any) -> bool:
    return not isinstance(value, int) and word_of(value).kind != "bool"


def _is_flag(value: Any) -> bool:
    return value in (0, 1) if isinstance(value, int) else not _is_sized(value)


def _as_bits(value: Any) -> Any:
    """The operand of a bit operation. A loop's variable gets its width, and within an angle it comes as a float."""
    if isinstance(value, LoopCounter) and value.type.width:
        return converted(int(value), value.type)
    return _as_whole(value) if isinstance(value, float) else value


def _as_whole(value: Any) -> int:
    if not isinstance(value, int | float) or value % 1:
        raise ValueError(f"expected a whole number, not {value}")
    return value if isinstance(value, int) else int(value)


def unary(name: str, value: Any) -> Any:
    if name == "-" and isinstance(value, float | int | complex | ParameterExpression):
        return -value
    if name == "!" or (name == "~" and (isinstance(value, bool) or (is_measured(value) and not _is_sized(value)))):
        flag = truth(value)
        return not flag if isinstance(flag, bool) else Word("bool", 1, expr.logic_not(flag.bits))
    if isinstance(value := _as_bits(value), int | complex | ParameterExpression):
        return ~_as_whole(value)
    if isinstance(value, MeasuredReal) and name == "-":
        return value.times(-1)
    word = word_of(value)
    if name == "~":
        bits = ~word.bits % 2**word.width if word.is_known else expr.bit_not(word.bits)
        return Word(word.kind, word.width, bits, word.is_constant)
    if word.kind == "angle":
        return _on_angles("-", Word("angle", word.width, 0, is_constant=True), word)
    return _on_integers("-", 0, word.resized("int", max(word.width + (word.kind != "int"), MACHINE_WIDTH)))


def function(written: str, arguments: list[Any], warn: Warn) -> Any:
    name = _SPELLINGS.get(written, written)
    match name, arguments:
        case "mod" | "pow", [left, right]:
            return binary("%" if name == "mod" else "**", left, right, warn)
        case "rotl" | "rotr", [value, distance]:
            return _rotated(word_of(_as_bits(value)), _as_whole(number_of(distance)) * (1 if name == "rotl" else -1))
        case "popcount", [value]:
            word = word_of(_as_bits(value))
            if word.is_known:
                return word.bits.bit_count()
            bits = runtime_expressions.unsigned(word.bits, word.width)
            return Word("int", MACHINE_WIDTH, runtime_expressions.count_of_ones(bits, MACHINE_WIDTH))
        case _, [ParameterExpression() as value] if name in _FUNCTIONS:
            if name != "sqrt" and not hasattr(value, name):
                raise ValueError(f"the function '{written}' is supported only on constants")
            return value**0.5 if name == "sqrt" else getattr(value, name)()
        case _, [complex() as value] if name in _ANALYTIC:
            return getattr(cmath, _ANALYTIC[name])(value)
        case _, [value] if name in _FUNCTIONS:
            return _FUNCTIONS[name](number_of(value))
    raise ValueError(f"the function '{written}' is not supported with {len(arguments)} arguments, or is not defined")


def _rotated(word: Word, distance: int) -> Word:
    bits, distance = word.resized("uint", word.width), distance % word.width
    high, low = _on_integers("<<", bits, distance), _on_integers(">>", bits, word.width - distance)
    rotated = _on_integers("|", high, low).resized("uint" if word.kind == "bool" else word.kind, word.width)
    return rotated if word.is_known else Word(rotated.kind, word.width, runtime_expressions.checked(rotated.bits))
