"""The PEPS as an engine for noisy shots, which the gate-by-gate sampler draws as trajectories."""

import functools
from collections.abc import Iterator

from quenc_tn.engines.interface import Answer, Offer, Request
from quenc_tn.engines.peps.gate_by_gate_sampler import GateByGateSampler, plan_sampler
from quenc_tn.engines.peps.noisy_pairs import with_merged_pairs
from quenc_tn.engines.peps.sampler_tensors import NoisyTensors
from quenc_tn.engines.peps.shot_batches import draw_exact
from quenc_tn.engines.questions import Question, Shots
from quenc_tn.engines.readout import packed_as_clbits, sources_of
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.passes.light_cones import measured_cone
from quenc_tn.passes.operations import noisy_operations, unsupported_step

_CALL_SECONDS, _STEP_SECONDS, _STEP_SHOT_SECONDS = 0.2, 1e-4, 7.5e-8
"""The least that a run costs, however small the bonds."""
_ADVICE = "take fewer shots, or truncate them with method='mps' and a max_bond"


class NoisyPepsEngine:
    name, title = "peps", "the PEPS with noise"

    def options(self, kind: type[Question]) -> set[str] | None:
        return {"executor"} if kind is Shots else None

    def declines(self, request: Request) -> str | None:
        found = unsupported_step(request.program, takes_channels=True)
        return found and f"the circuit has {found}"

    def offers(self, request: Request) -> Iterator[Offer]:
        assert isinstance(request.question, Shots)
        shots, steps = request.question.shots, len(request.program.steps)
        least = _CALL_SECONDS + _STEP_SECONDS * steps
        yield Offer(least + _STEP_SHOT_SECONDS * shots * steps)
        try:
            for sampler in _planned(request, shots):
                yield Offer(least + shots * sampler.shot_seconds)
        except (BudgetError, InputError) as error:
            yield Offer(least, obstacle=str(error), advice=_ADVICE)
        yield Offer(least + shots * sampler.shot_seconds, functools.partial(_shots, request, sampler))

    def answer(self, request: Request) -> Answer:
        assert isinstance(request.question, Shots)
        if found := self.declines(request):
            raise InputError(f"the PEPS needs one fixed channel, but {found}; use method='mps'")
        *_, sampler = _planned(request, request.question.shots)
        return _shots(request, sampler)


def _planned(request: Request, shots: int) -> Iterator[GateByGateSampler]:
    program, settings = request.program, request.settings
    cone = measured_cone(noisy_operations(program), sources_of(program).values())
    operations = with_merged_pairs(cone)
    tensors = NoisyTensors(program.num_qubits, settings.dtype(is_real=False), budget=settings.budget // 2)
    try:
        yield from plan_sampler(operations, tensors, shots, request.contraction.max_seconds)
    except BudgetError as error:
        raise BudgetError(f"{error}; {_ADVICE}") from None


def _shots(request: Request, sampler: GateByGateSampler) -> Answer:
    question = request.question
    assert isinstance(question, Shots)
    packed = draw_exact(sampler, question.shots, question.rng, request.contraction, request.progress).packed
    return Answer(packed_as_clbits(request.program, packed))
