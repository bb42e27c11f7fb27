"""The stabilizer method as an engine, with noise and without."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from quenc_tn.engines.interface import Answer, Offer, Request
from quenc_tn.engines.questions import Amplitudes, Expectations, Question, Shots
from quenc_tn.engines.stabilizer.shots import StabilizerShots, check_tableau_fits
from quenc_tn.engines.stabilizer.values import StabilizerValues
from quenc_tn.errors import InputError
from quenc_tn.passes.clifford_form import clifford_form

_CALL_SECONDS = 0.05
"""For loading Stim. It also leaves small circuits to the other engines."""


class StabilizerEngine:
    name, title = "stabilizer", "the stabilizer method"

    def options(self, kind: type[Question]) -> set[str] | None:
        return None if kind is Amplitudes else set()

    def declines(self, request: Request) -> str | None:
        try:
            _planned(request)
        except InputError as error:
            return str(error)
        return None

    def offers(self, request: Request) -> Iterator[Offer]:
        seconds, run = _planned(request)
        yield Offer(_CALL_SECONDS + seconds, run)

    def answer(self, request: Request) -> Answer:
        if cause := self.declines(request):
            raise InputError(f"{self.title} cannot run this circuit, since {cause}; use method='auto'")
        return _planned(request)[1]()


def _planned(request: Request) -> tuple[float, Callable[[], Answer]]:
    form, question, known = clifford_form(request.program), request.question, request.program.derived
    if isinstance(question, Expectations):
        values = StabilizerValues(form, question.strings)
        return values.seconds, lambda: Answer(question.weighted(values.of_terms()))
    assert isinstance(question, Shots)
    check_tableau_fits(form.program.num_qubits, request.settings.budget)
    if StabilizerShots not in known:
        known[StabilizerShots] = StabilizerShots(form.program)
    sampler: StabilizerShots = known[StabilizerShots]
    if sampler.distance > question.tolerance:
        raise InputError(
            f"it would shorten T2 to T1, which needs a tolerance of at least {min(1.05 * sampler.distance, 1):.2g}"
        )
    return sampler.seconds(question.shots), functools.partial(_shots, request, question, sampler)


def _shots(request: Request, question: Shots, sampler: StabilizerShots) -> Answer:
    batches, done = [], 0
    for batch in sampler.draw(question.shots, question.rng, request.settings.budget):
        batches.append(batch)
        done += len(batch)
        request.report(done / question.shots)
    return Answer(np.concatenate(batches), distance=sampler.distance)
