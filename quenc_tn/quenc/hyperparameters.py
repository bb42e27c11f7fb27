"""QuEnc's training settings, and how their defaults follow from the problem's size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quenc_tn.quenc.encoding import Encoding, qubits_for
from quenc_tn.support.types import Array

_SOFTNESS = (15.0, 0.15)
"""The softness at the first and the last step, in units of one variable's mean weight."""
_ANGLES_PER_VARIABLE, _LEAST_LAYERS = 2.5, 8
_STEPS, _STEPS_WITH_SHOTS = 3000, 200
_SECONDS, _RESTART_SECONDS, _MOST_RESTARTS = 40.0, 2.0, 8
_RATE, _DECAY = 0.6, 0.3

MOST_UNBLOCKED, MOST_WHOLE = 512, 2048
"""Above the first number of variables, blocks are the default. Up to the second, one whole circuit precedes them."""

_SMALL_ANGLES_PER_VARIABLE, _SMALL_RATE, _SMALL_STEPS = 2.0, 1.0, (100, 1000)
_SPARSE_DEGREE, _SPARSE_SIZES, _DENSE_SIZES = 10, (32, 64, 32, 128), (128, 64, 256, 32)
_LEAST_SWEEPS, _MOST_SWEEPS = 4, 200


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
    """The predicted time of one step. It is not measured, so that defaults are the same on every machine."""
    exact = 1e-4 + 2**num_qubits * (5e-10 * num_angles + 3e-8)
    return exact if shots is None else exact * (2 * num_angles + 1) / 2


def default_layers(num_variables: int, num_qubits: int, rows: int) -> int:
    """Good cuts need more angles than variables, but past a few thousand variables the time budget allows fewer."""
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
    """Random initial angles. A warm start gets small ones and not zeros, since zero is a stationary point."""
    if encoding.start is None:
        return rng.uniform(0, 2 * np.pi, encoding.num_angles)
    return rng.normal(0, 0.3 / math.sqrt(max(encoding.num_angles, 1)), encoding.num_angles)


def kernel_step_seconds(num_qubits: int, num_angles: int) -> float:
    """The predicted time of one step in `training_kernel`."""
    return 2e-6 + num_angles * (5e-8 + 5e-10 * 2**num_qubits)


def small_layers(num_variables: int, ansatz: str) -> int:
    """The `small_` defaults are for circuits that are trained by the thousand, where speed matters most."""
    rows = max(_SMALL_ANGLES_PER_VARIABLE * num_variables / qubits_for(num_variables), _LEAST_LAYERS)
    return math.ceil(rows / 2) if ansatz == "simultaneous" else math.ceil(rows)


def small_steps(num_variables: int) -> int:
    return int(np.clip(1.2 * num_variables, *_SMALL_STEPS))


def small_rate(layers: int, optimizer: str) -> float:
    return _SMALL_RATE / math.sqrt(layers) * (1 if optimizer == "adam" else 4)


def block_sizes(mean_degree: float) -> tuple[int, ...]:
    """The default block sizes, which successive sweeps cycle through."""
    return _SPARSE_SIZES if mean_degree <= _SPARSE_DEGREE else _DENSE_SIZES


def default_sweeps(seconds: Sequence[float]) -> int:
    """The number of sweeps that fit the time budget, given the predicted time of a sweep at each block size."""
    return int(np.clip(_SECONDS * len(seconds) / sum(seconds), _LEAST_SWEEPS, _MOST_SWEEPS))
