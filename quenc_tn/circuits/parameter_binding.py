"""Putting values into a circuit that was lowered with its parameters open."""

import copy
import dataclasses
import functools
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression, ParameterVectorElement
from qiskit.circuit.library import get_standard_gate_name_mapping

from quenc_tn.circuits.program import Program
from quenc_tn.errors import InputError
from quenc_tn.support.types import Array


class Slot(NamedTuple):
    """A gate that waits for its angles. `maker` is a standard gate's name, or gives the matrix."""

    gate: int
    maker: str | Callable[..., Array]
    angles: tuple[Any, ...]


class Angles:
    """Numbers, parameters and expressions, evaluated together."""

    def __init__(self, angles: Sequence[Any], parameters: Sequence[Parameter]) -> None:
        self._columns = {parameter: column for column, parameter in enumerate(parameters)}
        self._constant = np.zeros(len(angles))
        self._expressions: list[tuple[int, ParameterExpression]] = []
        plain = []
        for row, angle in enumerate(angles):
            if isinstance(angle, Parameter):
                plain.append((row, self._columns[angle]))
            elif isinstance(angle, ParameterExpression):
                self._expressions.append((row, angle))
            else:
                self._constant[row] = angle
        self._rows, self._sources = np.array(plain, dtype=np.int64).reshape(-1, 2).T
        self._linear: Any = None

    def folded(self) -> "Angles":
        """With its linear expressions as one matrix, which repays its making over many evaluations."""
        from scipy import sparse

        folded, zeros = copy.copy(self), np.zeros(len(self._columns))
        folded._constant, folded._expressions = self._constant.copy(), []
        matrix = sparse.dok_array((len(self._constant), len(self._columns)))
        for row, expression in self._expressions:
            slopes = constant_slopes(expression)
            if slopes is None:
                folded._expressions.append((row, expression))
                continue
            folded._constant[row] = self._value_of(expression, zeros)
            for parameter, slope in slopes.items():
                matrix[row, self._columns[parameter]] = slope
        folded._linear = matrix.tocsr()
        return folded

    def representatives(self) -> list[int]:
        """For each angle, the first that is sure to equal it."""
        keys: list[Any] = self._constant.tolist()
        if self._linear is not None:
            rows = self._linear.tolil()
            keys = list(zip(keys, map(tuple, rows.rows), map(tuple, rows.data), strict=True))
        for row, source in zip(self._rows.tolist(), self._sources.tolist(), strict=True):
            keys[row] = "parameter", source
        for row, _ in self._expressions:
            keys[row] = "expression", row
        firsts: dict[Any, int] = {}
        return [firsts.setdefault(key, row) for row, key in enumerate(keys)]

    def evaluate(self, values: Array) -> Array:
        angles = self._constant.copy()
        angles[self._rows] = values[self._sources]
        if self._linear is not None:
            angles += self._linear @ values
        for row, expression in self._expressions:
            angles[row] = self._value_of(expression, values)
        return angles

    def pull_back(self, values: Array, slopes: Array) -> Array:
        """The gradient by the parameters, from that by the angles."""
        gradient = np.bincount(self._sources, slopes[self._rows], len(values)).astype(float)
        if self._linear is not None:
            gradient += slopes @ self._linear
        for row, column, factor in self._derivatives_at(values):
            gradient[column] += slopes[row] * factor
        return gradient

    def slopes(self, values: Array) -> Any:
        """The derivatives of folded angles as a sparse matrix, with a row an angle and a column a parameter."""
        from scipy import sparse

        plain = [self._rows, self._sources, np.ones(len(self._rows))]
        rows, columns, slopes = np.hstack([np.reshape(list(self._derivatives_at(values)), (-1, 3)).T, plain])
        others = sparse.csc_array((slopes, (rows.astype(int), columns.astype(int))), self._linear.shape)
        return others + sparse.csc_array(self._linear)

    def nonlinear_columns(self) -> list[int]:
        """The parameters of the expressions that could not be folded."""
        return [column for _, column, _ in self._derivatives]

    def _derivatives_at(self, values: Array) -> Iterator[tuple[int, int, float]]:
        for row, column, factor in self._derivatives:
            is_open = isinstance(factor, ParameterExpression)
            yield row, column, self._value_of(factor, values) if is_open else complex(factor).real

    @functools.cached_property
    def _derivatives(self) -> list[tuple[int, int, Any]]:
        return [
            (row, self._columns[p], angle.gradient(p)) for row, angle in self._expressions for p in angle.parameters
        ]

    def _value_of(self, expression: ParameterExpression, values: Array) -> float:
        try:
            value = complex(expression.bind_all({p: values[self._columns[p]] for p in expression.parameters}))
        except (ArithmeticError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"the angle {expression} has no value at these parameters: {error}") from error
        if not np.isfinite(value) or abs(value.imag) > 1e-12:
            raise InputError(f"the angle {expression} is {value} at these parameters")
        return value.real


def constant_slopes(expression: ParameterExpression) -> dict[Parameter, float] | None:
    try:
        slopes = {parameter: expression.gradient(parameter) for parameter in expression.parameters}
    except (RuntimeError, TypeError, ValueError):
        return None
    if any(isinstance(slope, ParameterExpression) or complex(slope).imag for slope in slopes.values()):
        return None
    return {parameter: complex(slope).real for parameter, slope in slopes.items()}


@dataclass(frozen=True)
class Template:
    """A program whose parametrised gates are filled in by `bind`."""

    program: Program
    parameters: tuple[Parameter, ...]
    slots: tuple[Slot, ...]

    def bind(self, parameters: Any = None) -> Program:
        values = parameter_values(self.parameters, parameters)
        if not self.slots:
            return self.program
        entries = self.program.gates.entries.copy()
        for maker, offsets, angles in self._groups:
            matrices = _matrices(maker, angles.evaluate(values).reshape(len(offsets), -1))
            entries[offsets[:, None] + np.arange(matrices.shape[1])] = matrices
        return dataclasses.replace(self.program, gates=self.program.gates._replace(entries=entries))

    @functools.cached_property
    def _groups(self) -> list[tuple[Any, Array, Angles]]:
        by_maker = defaultdict(list)
        for slot in self.slots:
            by_maker[slot.maker].append(slot)
        return [
            (
                maker,
                self.program.gates.offsets[[slot.gate for slot in slots]],
                Angles([angle for slot in slots for angle in slot.angles], self.parameters),
            )
            for maker, slots in by_maker.items()
        ]


def parameter_values(parameters: Sequence[Parameter], given: Any) -> Array:
    """One finite value a parameter, from a sequence in `circuit.parameters` order or a mapping."""
    is_named = given is None or isinstance(given, Mapping)
    if is_named:
        given = _in_order(parameters, given or {})
    try:
        if np.iscomplexobj(given):
            raise TypeError("they are complex")
        values = np.atleast_1d(np.array(given, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"parameter values must be real numbers: {error}") from error
    if values.shape != (len(parameters),):
        got = len(values) if values.ndim == 1 else f"an array of shape {values.shape}"
        raise InputError(f"the circuit has {len(parameters)} parameters, but got {got}")
    for index in np.flatnonzero(~np.isfinite(values)).tolist():
        raise InputError(f"parameter {parameters[index].name} is {values[index]}; angles must be finite")
    if not is_named:
        warn_of_declared_order(parameters, values)
    return values


def warn_of_declared_order(parameters: Sequence[Parameter], values: Sequence[Any] | Array) -> None:
    """Only an OpenQASM 3 file gives parameters that are not sorted. `a_2` before `a_10` surprises nobody."""
    if any(isinstance(parameter, ParameterVectorElement) for parameter in parameters):
        return
    names = [parameter.name for parameter in parameters]
    if names == sorted(names):
        return
    by_name = dict(zip(sorted(names), values, strict=True))
    moved = [name for name, value in zip(names, values, strict=True) if by_name[name] != value]
    if moved and names != sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)):
        warnings.warn(
            f"this list of angles follows the file's order of declaration, in which {moved[0]} is number "
            f"{names.index(moved[0]) + 1}; Qiskit and the first release sort by name. Bind by name to leave no doubt",
            stacklevel=2,
        )


def _in_order(parameters: Sequence[Parameter], given: Mapping[Any, Any]) -> list[Any]:
    named = {}
    for key, value in given.items():
        if hasattr(key, "params"):
            if np.shape(value) != (len(key),):
                raise InputError(f"parameter vector {key.name} needs {len(key)} values")
            named.update({element.name: item for element, item in zip(key, value, strict=True)})
        else:
            named[getattr(key, "name", key)] = value
    names = [parameter.name for parameter in parameters]
    if unknown := named.keys() - set(names):
        raise InputError(f"the circuit has no parameter {min(map(str, unknown))}")
    if unbound := [name for name in names if name not in named]:
        others = f" and {len(unbound) - 1} more are" if unbound[1:] else " is"
        raise InputError(f"parameter {unbound[0]}{others} unbound; give the values as parameters")
    return [named[name] for name in names]


def _matrices(maker: str | Callable[..., Array], angles: Array) -> Array:
    if isinstance(maker, str) and angles.shape[1] == 1:
        return _harmonics(angles[:, 0]) @ _fourier_series(maker)
    if isinstance(maker, str):
        gate = standard_class(maker)
        return np.array([gate(*row).to_matrix().ravel() for row in angles])
    return np.array([maker(*row).ravel() for row in angles])


@functools.cache
def standard_class(name: str) -> Any:
    return getattr(get_standard_gate_name_mapping().get(name), "base_class", None)


def _harmonics(angles: Array) -> Array:
    half = angles / 2
    return np.stack([np.ones_like(half), np.cos(half), np.sin(half), np.cos(angles), np.sin(angles)], axis=1)


@functools.cache
def _fourier_series(name: str) -> Array:
    """Each one-angle standard gate is a sum of five harmonics, with coefficients 0, +-1 and +-i."""
    angles = np.arange(5) * 4 * np.pi / 5
    samples = [np.ravel(standard_class(name)(angle).to_matrix()) for angle in angles]
    return np.linalg.solve(_harmonics(angles), np.array(samples)).round(10)
