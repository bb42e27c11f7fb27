"""The matrix product state as an engine."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from quenc_tn.engines.interface import Answer, Offer, Request
from quenc_tn.engines.questions import Amplitudes, Expectations, Question, Samples
from quenc_tn.mps.forecast import Forecast, forecast, question_seconds
from quenc_tn.mps.running import final_state
from quenc_tn.mps.shots import draw_shots


class ChainEngine:
    name, title = "mps", "the MPS"

    def options(self, kind: type[Question]) -> set[str]:
        return {"max_bond or cutoff", "executor"} if kind is Samples else {"max_bond or cutoff"}

    def declines(self, request: Request) -> None:
        return None

    def offers(self, request: Request) -> Iterator[Offer]:
        """Shots have no time limit here, since a structured circuit stays far below the bound."""
        bonds, seconds, is_exact = predicted(request)
        is_too_long = seconds > request.contracting.max_seconds and not isinstance(request.question, Samples)
        yield Offer(
            seconds,
            functools.partial(self.answer, request),
            None if is_exact else functools.partial(self.answer, request),
            f"the MPS may reach bond {bonds.max():.2g}" if is_too_long else None,
        )

    def answer(self, request: Request, allowance: float | None = None) -> Answer:
        settings, question = dataclasses.replace(request.settings, allowance=allowance), request.question
        if isinstance(question, Samples):
            return draw_shots(dataclasses.replace(request, settings=settings), question)
        state = final_state(request.program, settings, progress=request.progress)
        if isinstance(question, Amplitudes):
            values = state._log_amplitudes(question)
        else:
            assert isinstance(question, Expectations)
            values = np.array([state.expectation(observable) for observable in question.observables])
        return Answer(values, state.largest_bond, state.fidelity_estimate, state.discarded_weight)


def predicted(request: Request) -> Forecast:
    found = forecast(request.program, request.settings)
    return found._replace(seconds=found.seconds + question_seconds(request.question, found.bonds))
