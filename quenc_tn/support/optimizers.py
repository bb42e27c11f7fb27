"""The Adam update. The caller holds the moments, so that a checkpoint can save them."""

import numpy as np

from quenc_tn.support.types import Array

DECAYS, ADAM_FLOOR = (0.9, 0.999), 1e-8


def adam_step(gradient: Array, moments: Array, step: int) -> Array:
    """The direction to subtract, at a rate of 1. Updates the two rows of `moments`; `step` counts from 0."""
    first, second = DECAYS
    moments[0] += (1 - first) * (gradient - moments[0])
    moments[1] += (1 - second) * (gradient**2 - moments[1])
    return moments[0] / (1 - first ** (step + 1)) / (np.sqrt(moments[1] / (1 - second ** (step + 1))) + ADAM_FLOOR)
