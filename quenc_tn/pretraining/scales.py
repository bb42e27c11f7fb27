"""The natural sizes of the parameters and of the loss, which make steps and tolerances independent of their units."""

import numpy as np

from quenc_tn.pretraining.loss_interface import Task
from quenc_tn.support.types import Array

_USUAL_SLOPE = 4.0
"""A parameter whose gates turn within this factor of its own change is left in its own units."""


def turning_rates(task: Task, values: Array) -> tuple[Array, Array]:
    """For each parameter, how fast it turns its fastest gate; and a qubit, on which many small turns add up."""
    fastest, slopes = np.zeros(len(values)), task.angles.slopes(values).tocoo()
    np.maximum.at(fastest, slopes.col, np.abs(slopes.data))
    total = np.bincount(slopes.col, np.abs(slopes.data), len(values))
    return fastest, np.maximum(fastest, total / task.num_qubits)


def parameter_units(task: Task, values: Array) -> Array:
    """For each parameter, a change that turns the state by about a radian."""
    fastest, overall = turning_rates(task, values)
    is_slow = (overall > 0) & (overall < 1 / _USUAL_SLOPE)
    is_slow[task.angles.nonlinear_columns()] = False  # their slopes may be small only near these values
    return 1 / np.select([fastest > _USUAL_SLOPE, is_slow], [fastest, overall], 1)


def term_weights(task: Task) -> Array:
    """The absolute weights of the terms that are not constant. A fidelity has the one weight 1."""
    return np.array([abs(weight) for string, weight in task.strings.items() if string and weight] or [1.0])
