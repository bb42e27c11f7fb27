"""`Estimate`: a value with its error bar, and what stopped it in words."""

import dataclasses
import warnings
from dataclasses import dataclass

from quenc_tn.engines.bond_series import Clock
from quenc_tn.simulation.cross_checks import Verdict
from quenc_tn.simulation.error_bars import Goal

_REASONS = {
    "exact": "nothing was cut at bond {}",
    "tolerance": "the tolerance was met at bond {}",
    "time": "the time ran out after bond {}",
    "max_bond": "max_bond stopped it at bond {}",
    "memory": "the memory budget stopped it after bond {}",
    "loops": "truncation has converged at bond {}, but what loops add is not known any better in the time",
}


@dataclass(frozen=True)
class Estimate:
    """What `estimate` and `autocorrelation` return: a value with its error bar.

    Attributes:
        value: the estimate, which should lie within `error` of the true value.
        error: 0 where the value is exact. Otherwise an estimate, made to cover the truth at least 19 times in 20.
        method: "contract", "mps", "peps", "stabilizer", "operator", "peps+operator" where the state and the operator
            met midway, or "trajectories".
        stopped_by: "exact", "tolerance", "time", "max_bond", "memory" or "loops".
        is_informative: false where it cannot tell the error, which then spans all that the observable could be.
        reason: `stopped_by` and `is_informative` in words.
        largest_bond: the bond that the value came from.
        seconds: the time that it took.
        standard_error: of a mean over trajectories. `error` has 2.5 of these, and what truncation may add.
        trajectories: how many were averaged, or 0.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 2)
        >>> found = qt.estimate(circuit, "Z2")
        >>> found.stopped_by, found.error, found.is_informative
        ('exact', 0.0, True)
    """

    value: float
    error: float
    method: str
    stopped_by: str
    is_informative: bool
    reason: str
    largest_bond: int
    seconds: float
    standard_error: float = 0.0
    trajectories: int = 0


def estimate_of(verdict: Verdict, clock: Clock) -> Estimate:
    result = verdict.bar.result
    reason = _REASONS[verdict.stop].format(result.bond)
    if verdict.evidence:
        reason += f"; {verdict.evidence}"
    value, error, seconds = float(verdict.bar.value), float(verdict.error), clock.seconds - clock.left
    return Estimate(value, error, result.method, verdict.stop, True, reason, result.bond, seconds)


def in_range(found: Estimate, goal: Goal) -> Estimate:
    """For the public call to return. An error that reaches as far as the observable itself is no information."""
    middle, reach = goal.middle, goal.reach
    value = min(max(found.value, middle - reach), middle + reach)
    if found.error < reach or not found.error:
        return dataclasses.replace(found, value=value)
    reason = f"{found.reason}; it cannot tell the error, which is given as the whole range of the observable"
    warnings.warn(reason, stacklevel=3)
    error = reach + abs(value - middle)
    return dataclasses.replace(found, value=value, error=error, is_informative=False, reason=reason)
