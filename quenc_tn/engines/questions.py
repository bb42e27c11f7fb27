"""What can be asked of a circuit."""

import cmath
import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from quenc_tn.circuits.paulis import Observable, pauli_rows, weights_of
from quenc_tn.errors import InputError
from quenc_tn.support.checks import bits_by_qubit
from quenc_tn.support.types import Array

OPEN = 2
"""In a row of bits, a qubit that is left open."""

PauliString: TypeAlias = tuple[tuple[int, int], ...]
"""Pairs of a qubit and its Pauli or projector, as numbered in `circuits.paulis`."""


class Amplitudes:
    """Answers are complex logarithms, with a row for each bitstring and a column for each value of the open qubits."""

    def __init__(self, bits: Any, num_qubits: int) -> None:
        self._is_single = isinstance(bits, str) or not isinstance(bits, Sequence | np.ndarray)
        if not self._is_single and not len(bits):
            raise InputError("the list of bitstrings is empty")
        self.bits = np.array([bits_by_qubit(each, num_qubits, "01*") for each in ([bits] if self._is_single else bits)])
        self.is_open = self.bits[0] == OPEN
        if ((self.bits == OPEN) != self.is_open).any():
            raise InputError("all bitstrings must leave the same qubits open")

    def shaped(self, rows: Array) -> Any:
        """Without the axes that the user did not ask for."""
        rows = rows if self.is_open.any() else rows[:, 0]
        return rows if not self._is_single else rows[0] if self.is_open.any() else complex(rows[0])


def with_phase(logarithms: Array, phase: complex) -> Array:
    """The logarithms of amplitudes, times a global phase."""
    logarithms.imag = np.angle(np.exp(1j * (logarithms.imag + cmath.phase(phase))))
    return logarithms


@dataclass(frozen=True)
class Expectations:
    """The answer has one value for each observable."""

    observables: Sequence[Observable]

    @functools.cached_property
    def strings(self) -> dict[PauliString, list[tuple[int, float]]]:
        """Each distinct Pauli string, with the observables that have it and its weight in each."""
        strings = defaultdict(list)
        for number, observable in enumerate(self.observables):
            for row, weight in zip(pauli_rows(observable), weights_of(observable).tolist(), strict=True):
                qubits = np.flatnonzero(row)
                strings[tuple(zip(qubits.tolist(), row[qubits].tolist(), strict=True))].append((number, weight))
        return strings

    def weighted(self, values: Array) -> Array:
        """From the value of each of `strings`, that of each observable."""
        totals = np.zeros(len(self.observables))
        for uses, value in zip(self.strings.values(), values.tolist(), strict=True):
            for observable, weight in uses:
                totals[observable] += weight * value
        return totals


def weighted_strings(observable: Observable) -> dict[PauliString, float]:
    """Each distinct string whose weights do not cancel."""
    weights = {string: sum(weight for _, weight in uses) for string, uses in Expectations([observable]).strings.items()}
    return {string: weight for string, weight in weights.items() if weight}


@dataclass(frozen=True)
class Shots:
    """The answer has each shot's clbits, in the bytes of a `BitArray`. `tolerance` is the distance allowed."""

    shots: int
    rng: np.random.Generator
    tolerance: float = 0.0


Question: TypeAlias = Amplitudes | Expectations | Shots
