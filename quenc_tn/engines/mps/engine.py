"""The matrix product state as an engine."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from quenc_tn.engines.interface import Answer, Offer, Request
from quenc_tn.engines.mps.cost_model import PredictedCost, branching_seconds, predicted_cost, question_seconds
from quenc_tn.engines.mps.final_state import final_state
from quenc_tn.engines.mps.loose_shots import exact_or_loose_shots
from quenc_tn.engines.questions import Amplitudes, Expectations, Question, Shots


class MpsEngine:
    name, title = "mps", "the MPS"

    def options(self, kind: type[Question]) -> set[str]:
        return {"max_bond or cutoff", "executor"} if kind is Shots else {"max_bond or cutoff"}

    def declines(self, request: Request) -> None:
        return None

    def offers(self, request: Request) -> Iterator[Offer]:
        """Shots have no time limit here, since a structured circuit stays far below the bound."""
        bonds, seconds, is_exact = predicted(request)
        if isinstance(request.question, Shots) and (extra := branching_seconds(request.program, request.question)):
            yield Offer(seconds + extra, functools.partial(self.answer, request))  # no trial could keep to a pace
            return
        is_too_long = seconds > request.contraction.max_seconds and not isinstance(request.question, Shots)
        yield Offer(
            seconds,
            functools.partial(self.answer, request),
            None if is_exact else functools.partial(self.answer, request),
            f"the MPS may reach bond {bonds.max():.2g}" if is_too_long else None,
        )

    def answer(self, request: Request, allowance: float | None = None) -> Answer:
        settings, question = dataclasses.replace(request.settings, allowance=allowance), request.question
        if isinstance(question, Shots):
            return exact_or_loose_shots(dataclasses.replace(request, settings=settings), question)
        state = final_state(request.program, settings, progress=request.progress)
        if isinstance(question, Amplitudes):
            values = state._log_amplitudes(question)
        else:
            assert isinstance(question, Expectations)
            values = np.array([state.expectation(observable) for observable in question.observables])
        return Answer(values, state.largest_bond, state.fidelity_estimate, state.discarded_weight)


def predicted(request: Request) -> PredictedCost:
    found = predicted_cost(request.program, request.settings)
    return found._replace(seconds=found.seconds + question_seconds(request.question, found.bonds))
