"""The classical values of OpenQASM 3, their types, and casts between them.

A literal or a constant with no width is a Python number, and so is every known `bool`, single `bit` and `float`. A
value with a width, or one that depends on a measurement, is a `Word`. An array is a tuple, and a duration is one of
Qiskit's expressions.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import ClassicalRegister, Clbit, ParameterExpression
from qiskit.circuit.classical import expr, types

from quenc_tn.formats.qasm import runtime_expressions

MACHINE_WIDTH = 64
WORD_KINDS = ("bool", "uint", "int", "angle")
_FLOATS: dict[int, Any] = {16: np.float16, 32: np.float32}


class Type(NamedTuple):
    """`kind` is one of `WORD_KINDS`, "float", "complex" or "duration". A `bit` is a bool, and a `bit[n]` a uint."""

    kind: str
    width: int | None = None
    shape: tuple[int, ...] = ()

    @property
    def is_real(self) -> bool:
        return self.kind in ("float", "angle", "complex")

    @property
    def is_word(self) -> bool:
        return self.kind in WORD_KINDS and not self.shape


@dataclass(frozen=True)
class Word:
    """`bits` is an unsigned number, or Qiskit's expression for it. An angle's bits are a fraction of a full turn."""

    kind: str
    width: int
    bits: Any
    is_constant: bool = False

    @property
    def is_known(self) -> bool:
        return isinstance(self.bits, int)

    @property
    def number(self) -> Any:
        if self.kind == "angle":
            return math.tau * (self.bits / 2**self.width)
        is_negative = self.kind == "int" and self.bits >> self.width - 1
        return self.bits - 2**self.width if is_negative else self.bits

    @property
    def expression(self) -> Any:
        if self.kind == "bool":
            return expr.lift(bool(self.bits)) if self.is_known else self.bits
        return runtime_expressions.unsigned(self.bits, self.width)

    def bit(self, place: int) -> Any:
        if self.is_known:
            return bool(self.bits >> place & 1)
        return self if self.kind == "bool" else Word("bool", 1, expr.index(self.bits, place))

    def resized(self, kind: str, width: int) -> "Word":
        """The same integer, wrapped to this width. For an angle it is the same bits."""
        if self.is_known:
            bits = (self.number if self.kind == "int" else self.bits) % 2**width
        elif self.kind == "int" and width > self.width:
            bits = runtime_expressions.sign_extended(self.bits, width)
        else:
            bits = runtime_expressions.unsigned(self.bits, width)
        return Word(kind, width, bits, self.is_constant)


class LoopCounter(int):
    """A loop's variable. In an angle it divides as a real number, which is what Qiskit means by it.

    Its type counts only where its bits do.
    """

    type: Type

    @classmethod
    def of(cls, value: int, kind: Type) -> "LoopCounter":
        counter = cls(value)
        counter.type = kind
        return counter


@dataclass(frozen=True)
class MeasuredReal:
    """A real number that is `offset`, plus the weight of each measured bit that is set."""

    offset: float
    weights: tuple[tuple[Any, float], ...] = ()

    @classmethod
    def of(cls, value: Any) -> "MeasuredReal":
        if isinstance(value, MeasuredReal):
            return value
        if not is_measured(value):
            return cls(float(number_of(value)))
        word = word_of(value)
        weights = [replace(word, bits=1 << place).number for place in range(word.width)]
        return cls(0.0, tuple((word.bit(place).bits, float(weight)) for place, weight in enumerate(weights)))

    def times(self, factor: float) -> "MeasuredReal":
        return MeasuredReal(self.offset * factor, tuple((bit, weight * factor) for bit, weight in self.weights))


def is_clbits(value: Any) -> bool:
    first = value[0] if isinstance(value, list) and value else value
    return isinstance(first, Clbit | ClassicalRegister)


def is_measured(value: Any) -> bool:
    return not value.is_known if isinstance(value, Word) else isinstance(value, MeasuredReal) or is_clbits(value)


def word_of(value: Any) -> Word:
    """A literal gets the least width that holds it."""
    match value:
        case Word():
            return value
        case bool():
            return Word("bool", 1, int(value), is_constant=True)
        case int():
            width = max(value.bit_length() + (value < 0), 1)
            return Word("int" if value < 0 else "uint", width, value % 2**width, is_constant=True)
        case Clbit():
            return Word("bool", 1, expr.lift(value))
        case ClassicalRegister():
            return Word("uint", len(value), expr.lift(value))
        case list() if is_clbits(value):
            return Word("uint", len(value), runtime_expressions.joined(value))
        case MeasuredReal():
            raise ValueError("a real number that depends on a measurement can only be the angle of a rotation")
    raise ValueError("expected a whole number, bits or a boolean")


def number_of(value: Any) -> Any:
    """A known value as a Python number, or as an expression of the circuit's inputs."""
    if isinstance(value, Word) and value.is_known:
        return value.number
    if is_measured(value):
        raise ValueError("this number must be known before the circuit runs, but it depends on a measured value")
    if not isinstance(value, int | float | complex | ParameterExpression):
        raise ValueError("expected a number")
    return value


def truth(value: Any) -> Any:
    """A Python bool if the value is known, and otherwise a `Word`."""
    if isinstance(value, ParameterExpression):
        raise ValueError("a condition cannot depend on a real input")
    if not is_measured(value):
        return bool(number_of(value))
    word = word_of(value)
    return word if word.kind == "bool" else Word("bool", 1, expr.cast(word.bits, types.Bool()))


def converted(value: Any, target: Type) -> Any:
    """Cast a value."""
    if target.shape:
        if not isinstance(value, tuple) or len(value) != target.shape[0]:
            raise ValueError(f"expected an array of {target.shape[0]} elements")
        return tuple(converted(each, target._replace(shape=target.shape[1:])) for each in value)
    if target.kind == "duration":
        if not isinstance(value, expr.Expr):
            raise ValueError("expected a duration with its unit, such as 100ns")
        return value
    if target.is_real and isinstance(value, ParameterExpression):
        return value
    if isinstance(value, complex) and target.kind != "complex":
        raise ValueError("a complex number cannot be cast; take its real or its imag")
    match target.kind:
        case "bool":
            return truth(value)
        case "complex":
            return complex(number_of(value))
        case "float" if is_measured(value):
            return MeasuredReal.of(value)
        case "float":
            with np.errstate(over="ignore"):
                return float(_FLOATS.get(target.width or MACHINE_WIDTH, float)(float(number_of(value))))
        case "angle":
            return _as_angle(value, target.width)
    return _as_integer(value, target)


def _as_integer(value: Any, target: Type) -> Any:
    word = word_of(int(value) if isinstance(value, float) else value)
    if target.width is None and word.is_known:
        number = word.number if word.kind == "int" else word.bits
        return number if target.kind == "int" else number % 2**MACHINE_WIDTH
    return word.resized(target.kind, target.width or MACHINE_WIDTH)


def _as_angle(value: Any, width: int | None) -> Word:
    """Bits of the angle's width are taken as they are. Any other number is in radians, and is rounded."""
    word = word_of(value) if isinstance(value, Word) or is_measured(value) else None
    if word and word.kind in ("uint", "bool") and width in (word.width, None):
        return word.resized("angle", word.width)
    width = width or (word.width if word and word.kind == "angle" else MACHINE_WIDTH)
    if word and word.kind == "angle":
        return _rescaled_angle(word, width)
    numerator, denominator = (number_of(value) / math.tau).as_integer_ratio()
    bits = ((numerator << width + 1) // denominator + 1) // 2
    return Word("angle", width, bits % 2**width, word is None or word.is_constant)


def _rescaled_angle(angle: Word, width: int) -> Word:
    """Zeros are added below the lowest bit, or the angle is rounded to the nearest."""
    extra = width - angle.width
    if angle.is_known:
        bits = angle.bits << extra if extra >= 0 else (angle.bits + (1 << -extra - 1)) >> -extra
    elif extra >= 0:
        bits = expr.shift_left(runtime_expressions.unsigned(angle.bits, width), extra) if extra else angle.bits
    else:
        half = runtime_expressions.unsigned(1 << -extra - 1, angle.width)
        bits = expr.shift_right(expr.add(angle.bits, half), -extra)
    return replace(angle, bits=bits).resized("angle", width)
