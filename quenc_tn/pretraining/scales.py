"""The natural sizes of the parameters and of the loss, which make steps and tolerances independent of their units."""

import numpy as np
from scipy import sparse

from quenc_tn.circuits.parameter_binding import Angles
from quenc_tn.pretraining.loss_interface import Task
from quenc_tn.support.types import Array

_USUAL_SLOPE = 4.0
"""A parameter whose gates turn within this factor of its own change is left in its own units."""


def angle_slopes(angles: Angles, values: Array) -> sparse.csc_array:
    """The derivatives of the gates' angles, with a row for each angle and a column for each parameter."""
    entries = [
        (row, column, angles._value_of(slope, values) if hasattr(slope, "bind") else complex(slope).real)
        for row, column, slope in angles._derivatives
    ]
    plain = [angles._rows, angles._sources, np.ones(len(angles._rows))]
    rows, columns, slopes = np.hstack([np.reshape(entries, (-1, 3)).T, plain])
    others = sparse.csc_array((slopes, (rows.astype(int), columns.astype(int))), angles._linear.shape)
    return others + sparse.csc_array(angles._linear)


def parameter_units(angles: Angles, values: Array) -> Array:
    """For each parameter, a change that turns its fastest gate by about a radian."""
    fastest, slopes = np.zeros(len(values)), angle_slopes(angles, values).tocoo()
    np.maximum.at(fastest, slopes.col, np.abs(slopes.data))
    curved = [column for _, column, _ in angles._derivatives]
    fastest[curved] = np.maximum(fastest[curved], 1)  # their slopes may be small only near these values
    is_unusual = (fastest > _USUAL_SLOPE) | ((fastest > 0) & (fastest < 1 / _USUAL_SLOPE))
    return 1 / np.where(is_unusual, fastest, 1)


def term_weights(task: Task) -> Array:
    """The absolute weights of the terms that are not constant. A fidelity has the one weight 1."""
    return np.array([abs(weight) for string, weight in task.strings.items() if string and weight] or [1.0])
