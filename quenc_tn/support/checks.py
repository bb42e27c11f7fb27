"""Validation of the arguments that many functions share."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from quenc_tn.errors import InputError
from quenc_tn.support import limits
from quenc_tn.support.types import Array, Seed

_NEARLY_ONE = 1e-8
"""So near the order 1, Renyi's formula is mostly rounding."""


def whole_number(value: Any, name: str, minimum: int = 1, maximum: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not minimum <= int(value) <= maximum:
        allowed = f"of at least {minimum}" if maximum == math.inf else f"from {minimum} to {maximum}"
        raise InputError(f"{name} must be a whole number {allowed}, not {value!r}")
    return int(value)


def positive_number(value: Any, name: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def non_negative_number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a number of at least 0, not {value!r}")
    return float(value)


def fraction(value: Any, name: str) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise InputError(f"{name} must be at least 0 and below 1, not {value!r}")
    return float(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")
    return value


def shot_count(shots: Any) -> int:
    limits.check_limit(whole_number(shots, "shots"), limits.SHOTS, "shots")
    return int(shots)


def generator(seed: Seed) -> np.random.Generator:
    if not isinstance(seed, np.random.Generator | np.random.SeedSequence | None):
        whole_number(seed, "seed", 0)
    return np.random.default_rng(seed)


def entropy_order(order: Any) -> float:
    if not isinstance(order, Real) or not float(order) >= 0:
        raise InputError(f"the order of an entropy must be at least 0, not {order!r}")
    return 1.0 if abs(float(order) - 1) < _NEARLY_ONE else float(order)


def distinct_qubits(qubits: Any, num_qubits: int) -> list[int]:
    if np.ndim(qubits) != 1 or not len(qubits) or len(set(qubits)) != len(qubits):
        raise InputError(f"expected a list of distinct qubits, not {qubits!r}")
    return [whole_number(qubit, "a qubit", 0, num_qubits - 1) for qubit in qubits]


def bits_by_qubit(bitstring: Any, num_qubits: int, alphabet: str = "01") -> Array:
    """Return each qubit's index into `alphabet`. Qubit 0 is the rightmost character."""
    if not isinstance(bitstring, str):
        raise InputError(f"a bitstring must be text such as '0101', not {type(bitstring).__name__}")
    if strays := set(bitstring) - set(alphabet):
        raise InputError(f"a bitstring may hold only {', '.join(alphabet)}, not {min(strays)!r}")
    if len(bitstring) != num_qubits:
        raise InputError(f"the bitstring has {len(bitstring)} bits, but there are {num_qubits} qubits")
    return np.array([alphabet.index(character) for character in reversed(bitstring)], dtype=np.int64)
