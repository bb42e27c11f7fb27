"""An estimate as a mean over trajectories, with its sampling error and what truncation may add."""

import dataclasses
import math

import numpy as np

from quenc_tn.engines.bond_series import Clock
from quenc_tn.engines.interface import Request
from quenc_tn.engines.mps.noisy_engine import affordable_bond
from quenc_tn.engines.mps.trajectory_averages import TrajectoryAverages
from quenc_tn.simulation.error_bars import Goal
from quenc_tn.simulation.estimate_results import Estimate

_STANDARD_ERRORS, _LEAST_TRAJECTORIES, _NOTHING_CUT = 2.5, 100, 1e-14
_TRAJECTORY_REASONS = {
    "tolerance": "the tolerance was met with",
    "time": "the time allowed only",
    "max_bond": "max_bond cut the",
    "memory": "the memory budget cut the",
}


def sampled_estimate(request: Request, goal: Goal, clock: Clock, rng: np.random.Generator) -> Estimate:
    """Truncation is counted at its worst: a state of fidelity F is within the trace distance sqrt(1 - F)."""
    tolerance, max_bond = goal.tolerance, None if goal.max_bond == math.inf else int(goal.max_bond)
    bond, limit = affordable_bond(request, max_bond, clock.left / _LEAST_TRAJECTORIES)
    settings = dataclasses.replace(request.settings, max_bond=bond)
    averages = TrajectoryAverages(dataclasses.replace(request, settings=settings, progress=None))

    def is_late() -> bool:
        request.report(clock.share_used)
        return clock.left <= 0

    found = averages.until(tolerance / _STANDARD_ERRORS, rng, is_late)
    assert found.standard_errors is not None
    value, standard_error = float(found.values[0]), float(found.standard_errors[0])
    infidelity = 1 - found.fidelity_estimate
    error = _STANDARD_ERRORS * standard_error + (
        2 * goal.reach * math.sqrt(infidelity) if infidelity > _NOTHING_CUT else 0
    )
    stop = "tolerance" if error <= tolerance else "time" if is_late() else limit
    reason = f"{_TRAJECTORY_REASONS[stop]} {found.trajectories:,} trajectories, at bond {found.largest_bond}"
    rough = Estimate(value, error, "trajectories", stop, True, reason, found.largest_bond, clock.seconds - clock.left)
    return dataclasses.replace(rough, standard_error=standard_error, trajectories=found.trajectories)
