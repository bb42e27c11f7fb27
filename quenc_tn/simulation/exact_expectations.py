"""Exact values of observables for any circuit: one with noise or with random outcomes too."""

import dataclasses

from quenc_tn.engines.choice import answer, candidates, with_feedback_deferred
from quenc_tn.engines.interface import Answer, Request, chosen_options
from quenc_tn.engines.mps.branching import RandomOutcome
from quenc_tn.engines.mps.trajectory_averages import TrajectoryAverages
from quenc_tn.engines.networks.noisy_engine import NoisyContractionEngine
from quenc_tn.engines.questions import Expectations
from quenc_tn.engines.stabilizer.engine import StabilizerEngine
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.passes.measurements import without_final_measurements
from quenc_tn.passes.operations import unsupported_step

_DENSE_QUBITS = 10
"""Up to so many, a density matrix costs next to nothing."""


class NeedsSampling(BudgetError):
    """Only a mean over trajectories is within reach. `request` is the one to draw them for."""

    def __init__(self, cause: str, request: Request) -> None:
        super().__init__(cause)
        self.request = request


def exact_values(request: Request, method: str) -> Answer:
    """They are exact but for the truncation that the options allow."""
    request = dataclasses.replace(request, program=without_final_measurements(request.program))
    if unsupported_step(request.program) is None or method == "stabilizer":
        return answer(request, method)
    is_wide = request.program.num_qubits > _DENSE_QUBITS
    is_free = method == "auto" and not chosen_options(request.settings, request.contraction)
    if is_wide and is_free and not StabilizerEngine().declines(request):
        return dataclasses.replace(answer(request, "stabilizer"), reason="the circuit is a Clifford circuit")
    return with_feedback_deferred(_of_any_program, request, method)


def _of_any_program(request: Request, method: str) -> Answer:
    if unsupported_step(request.program) is None:
        return answer(request, method)
    if method != "contract" and not request.program.is_noisy:
        try:
            return answer(request, method)
        except RandomOutcome:
            pass
        except BudgetError:
            if method != "auto" or NoisyContractionEngine().declines(request):
                raise
    return _mixed_values(request, method)


def _mixed_values(request: Request, method: str) -> Answer:
    if method == "peps":
        raise InputError("with noise, the PEPS gives only shots; use method='auto' for an observable")
    engines = candidates(method, Expectations, request.settings, request.contraction, is_noisy=True)
    contraction = next((engine for engine in engines if isinstance(engine, NoisyContractionEngine)), None)
    if engines == [contraction]:
        return answer(request, "contract", is_noisy=True)
    cause = contraction.declines(request) if contraction else "the options ask for the MPS"
    if contraction and not cause:
        try:
            return dataclasses.replace(
                contraction.answer(request), method=contraction.name, reason="the state is mixed"
            )
        except BudgetError as error:
            cause = str(error).partition("; ")[0]
    if found := TrajectoryAverages(request).over_branches():
        return dataclasses.replace(found, method="mps", reason=f"{cause}, and its branches are few")
    raise NeedsSampling(
        f"the exact value is out of reach, since {cause}, and the state has too many branches; "
        "use estimate, which averages trajectories and gives its error",
        request,
    )
