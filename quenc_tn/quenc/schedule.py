"""QuEnc's training settings, and their defaults by problem size."""

import math
from dataclasses import dataclass

import numpy as np

from quenc_tn.quenc.encoding import Encoding
from quenc_tn.support.types import Array

_SOFTNESS = (15.0, 0.15)
"""At the first and the last step, in units of one variable's mean weight."""
_ANGLES_PER_VARIABLE, _LEAST_LAYERS = 2.5, 8
_STEPS, _STEPS_WITH_SHOTS = 3000, 200
_SECONDS, _RESTART_SECONDS, _MOST_RESTARTS = 40.0, 2.0, 8
_RATE, _DECAY = 0.6, 0.3


@dataclass(frozen=True)
class Schedule:
    cost: str
    optimizer: str
    steps: int
    learning_rate: float
    shots: int | None
    seed: int
    record_bond: int | None

    def softness(self, step: int, encoding: Encoding) -> float:
        first, last = _SOFTNESS
        annealed = first * (last / first) ** (step / max(self.steps, 1)) / 2 ** (encoding.num_qubits - 1)
        return annealed if self.cost == "annealed" else 0.0

    def rate(self, step: int) -> float:
        return self.learning_rate * _DECAY ** (step / max(self.steps, 1))


def step_seconds(num_qubits: int, num_angles: int, shots: int | None = None) -> float:
    """A model, so that defaults are the same on every machine."""
    exact = 1e-4 + 2**num_qubits * (5e-10 * num_angles + 3e-8)
    return exact if shots is None else exact * (2 * num_angles + 1) / 2


def default_layers(num_variables: int, num_qubits: int, rows: int) -> int:
    """Good cuts need more angles than variables. Past a few thousand variables, time limits that."""
    wanted = _ANGLES_PER_VARIABLE * num_variables
    affordable = _SECONDS / (_STEPS / 3) / (5e-10 * 2**num_qubits)
    return 2 * math.ceil(max(min(wanted, affordable) / num_qubits, _LEAST_LAYERS) / rows / 2)


def default_steps(encoding: Encoding, shots: int | None) -> int:
    if shots is not None:
        return _STEPS_WITH_SHOTS
    affordable = _SECONDS / step_seconds(encoding.num_qubits, encoding.num_angles)
    return int(max(min(affordable, _STEPS, 300 + 5 * encoding.substitution.num_free), 200))


def default_restarts(encoding: Encoding, steps: int, shots: int | None) -> int:
    seconds = max(steps, 1) * step_seconds(encoding.num_qubits, encoding.num_angles, shots)
    return int(np.clip(_RESTART_SECONDS / seconds, 1, _MOST_RESTARTS))


def default_rate(encoding: Encoding, optimizer: str) -> float:
    rate = _RATE / math.sqrt(max(encoding.layers, 1))
    return rate if optimizer == "adam" else 4 * rate


def first_angles(encoding: Encoding, rng: np.random.Generator) -> Array:
    """A warm start leaves zero angles only slightly, since they are a stationary point."""
    if encoding.start is None:
        return rng.uniform(0, 2 * np.pi, encoding.num_angles)
    return rng.normal(0, 0.3 / math.sqrt(max(encoding.num_angles, 1)), encoding.num_angles)
