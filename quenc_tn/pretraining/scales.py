"""The natural sizes of the parameters and of the loss, which make steps and tolerances independent of their units."""

import numpy as np

from quenc_tn.circuits.parameter_binding import Angles
from quenc_tn.pretraining.loss_interface import Task
from quenc_tn.support.types import Array

_USUAL_SLOPE = 4.0
"""A parameter whose gates turn within this factor of its own change is left in its own units."""


def parameter_units(angles: Angles, values: Array) -> Array:
    """For each parameter, a change that turns its fastest gate by about a radian."""
    fastest, slopes = np.zeros(len(values)), angles.slopes(values).tocoo()
    np.maximum.at(fastest, slopes.col, np.abs(slopes.data))
    curved = angles.nonlinear_columns()
    fastest[curved] = np.maximum(fastest[curved], 1)  # their slopes may be small only near these values
    is_unusual = (fastest > _USUAL_SLOPE) | ((fastest > 0) & (fastest < 1 / _USUAL_SLOPE))
    return 1 / np.where(is_unusual, fastest, 1)


def term_weights(task: Task) -> Array:
    """The absolute weights of the terms that are not constant. A fidelity has the one weight 1."""
    return np.array([abs(weight) for string, weight in task.strings.items() if string and weight] or [1.0])
