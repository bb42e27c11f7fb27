"""Choosing the engine that computes the loss: the exact one that is predicted to be fastest, or else the PEPS."""

import contextlib
from collections.abc import Callable

from quenc_tn.errors import BudgetError
from quenc_tn.pretraining.contraction_loss import ContractionLoss, probe
from quenc_tn.pretraining.loss_interface import Loss, Task
from quenc_tn.pretraining.mps_loss import MpsLoss
from quenc_tn.pretraining.peps_loss import MOST_PARAMETERS, PepsLoss
from quenc_tn.pretraining.statevector_loss import MOST_QUBITS, StatevectorLoss

METHODS = ("auto", "mps", "contract", "statevector", "peps")

_MOST_PROBED_SECONDS = 120.0
"""The limit on `probe`'s prediction for one step on one core. The full search tends to find a much better plan."""

_MOST_SECONDS = 3600.0
_PROBE_MARGIN = 4
_SLOW_SECONDS = 0.1

_STEPS, _TERM_SETUP_SECONDS, _SETUP_SECONDS = 100, 1e-2, 0.5
"""Contraction is planned only if `_STEPS` steps on the best other engine would take longer than the planning."""


def named_loss(task: Task, method: str, num_parameters: int, max_bond: int | None) -> Loss:
    if method == "peps":
        return PepsLoss(task, num_parameters, max_bond)
    if method == "contract":
        return ContractionLoss(task, _MOST_SECONDS)
    return _mps_or_statevector(task) if method == "mps" else StatevectorLoss(task)


def _mps_or_statevector(task: Task) -> Loss:
    """The MPS's bond grows with every gate across a cut. Capped at 2^(n/2), it holds as much as the state vector."""
    try:
        chain = MpsLoss(task)
    except BudgetError:
        if task.num_qubits <= MOST_QUBITS:
            with contextlib.suppress(BudgetError):
                return StatevectorLoss(task)
        raise
    if chain.seconds > _SLOW_SECONDS and chain.blas_bond > 2 ** (task.num_qubits // 2):
        with contextlib.suppress(BudgetError):
            return StatevectorLoss(task)
    return chain


def choose(task: Task, num_parameters: int) -> Callable[[], Loss]:
    """Quickly pick an engine, and return a function that does the slow planning and builds its loss.

    If no engine fits, raises `BudgetError` with each one's reason.
    """
    reasons: list[str] = []
    ready: list[Loss] = []
    engines: list[Callable[[Task], Loss]] = [MpsLoss]
    if task.num_qubits <= MOST_QUBITS:
        engines.append(StatevectorLoss)
    for engine in engines:
        try:
            ready.append(engine(task))
        except BudgetError as error:
            reasons.append(str(error).partition(";")[0])
    if ready:
        return lambda: _contraction_if_faster(min(ready, key=lambda loss: loss.seconds), task)
    if probe(task, _MOST_PROBED_SECONDS) <= _MOST_PROBED_SECONDS:
        return lambda: _contraction_or_peps(task, num_parameters)
    reasons.append("a step by contraction would take minutes or more")
    try:
        peps = _peps_loss(task, num_parameters)
    except BudgetError as error:
        raise BudgetError("; ".join([*reasons, str(error)])) from None
    return lambda: peps


def _contraction_if_faster(known: Loss, task: Task) -> Loss:
    if _STEPS * known.seconds > _SETUP_SECONDS + _TERM_SETUP_SECONDS * len(task.strings):
        most = _PROBE_MARGIN * known.seconds
        with contextlib.suppress(BudgetError):
            if probe(task, most) <= most:
                return ContractionLoss(task, min(known.seconds, _MOST_SECONDS))
    return known


def _contraction_or_peps(task: Task, num_parameters: int) -> Loss:
    """Plan the contraction, or fall back to the PEPS, since the probe may have missed the widest light cones."""
    try:
        return ContractionLoss(task, _MOST_PROBED_SECONDS)
    except BudgetError as error:
        with contextlib.suppress(BudgetError):
            return _peps_loss(task, num_parameters)
        raise BudgetError(str(error).partition(";")[0]) from None


def _peps_loss(task: Task, num_parameters: int) -> Loss:
    if task.observable is None or num_parameters > MOST_PARAMETERS:
        raise BudgetError(f"the PEPS trains only an energy of at most {MOST_PARAMETERS} parameters")
    return PepsLoss(task, num_parameters, None)
