"""Noise on the MPS: each shot is a pure state that has drawn one outcome of every channel."""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from quenc_tn.circuits.program import Apply, Jump, Noise, Program, Reset
from quenc_tn.engines.interface import Answer, Offer, Overrun, Request
from quenc_tn.engines.mps.compiled_shots import can_compile, states_held
from quenc_tn.engines.mps.cost_model import predicted_cost
from quenc_tn.engines.mps.final_state import final_state
from quenc_tn.engines.mps.loose_shots import EXACT_SECONDS, loose_shots
from quenc_tn.engines.mps.shots import draw_compiled_shots, draw_shots
from quenc_tn.engines.questions import Question, Shots
from quenc_tn.errors import BudgetError
from quenc_tn.passes.measurements import mid_circuit_measurements
from quenc_tn.passes.qubit_order import along_a_chain
from quenc_tn.passes.simplifying import simplified_with_noise

_STEP_SECONDS, _EVENT_SECONDS = 5e-5, 3e-6
"""What each step costs once, and on each path."""

_SCREENED_SECONDS, _LEAST_SECONDS = 1.0, 0.05
_BONDS = (256, 128, 64, 32, 16, 8, 4, 2, 1)


class NoisyMpsEngine:
    name, title = "mps", "the MPS"

    def options(self, kind: type[Question]) -> set[str]:
        return {"max_bond or cutoff", "executor"}

    def declines(self, request: Request) -> None:
        return None

    def offers(self, request: Request) -> Iterator[Offer]:
        assert isinstance(request.question, Shots)
        paths = 1 + request.question.shots * diverging_share(request.program)
        least = len(request.program.steps) * (_STEP_SECONDS + _EVENT_SECONDS * paths / 4)
        yield Offer(least)
        ideal = gates_alone(request.program)
        swept = dataclasses.replace(request.settings, build="sweep")

        def trial(allowance: float) -> Answer:
            final_state(ideal, dataclasses.replace(swept, allowance=allowance / paths))
            return _shots(request)

        yield Offer(
            least + paths * predicted_cost(ideal, swept).seconds, functools.partial(self.answer, request), trial
        )

    def answer(self, request: Request) -> Answer:
        check_one_trajectory(request)
        return _shots(request)


def _shots(request: Request) -> Answer:
    assert isinstance(request.question, Shots)
    program = simplified_with_noise(along_a_chain(request.program)[0])
    own, diverging = dataclasses.replace(request, program=program), diverging_share(request.program)
    draw = functools.partial(draw_compiled_shots, diverging=diverging) if can_compile(program) else draw_shots
    if _EVENT_SECONDS * len(program.steps) * request.question.shots * diverging < EXACT_SECONDS:
        return draw(own, request.question)
    return loose_shots(own, request.question, draw)


def gates_alone(program: Program) -> Program:
    """The gates alone, which cost about what one trajectory does, unless measurements undo their entanglement."""
    chained = along_a_chain(program)[0]
    return Program(chained.num_qubits, 0, chained.gates, (Apply(0, chained.gates.size),))


def check_one_trajectory(request: Request) -> None:
    """A trajectory cannot be stopped midway. So if it may be long, the gates first run alone, which can be refused."""
    if not _is_dynamic(request.program):
        ideal = gates_alone(request.program)
        if predicted_cost(ideal, request.settings).seconds > _SCREENED_SECONDS:
            final_state(ideal, request.settings)


def affordable_bond(request: Request, most: int | None, seconds: float) -> tuple[int | None, str]:
    """`most`, or the highest power of two below it at which a trajectory takes about so long, and fits the budget.

    With it comes what keeps it from being higher: "max_bond", "time" or "memory".
    """
    limit = "max_bond"
    ideal, budget = gates_alone(request.program), request.settings.budget // states_held(keeps_states=True)
    for bond in [most, *[each for each in _BONDS if most is None or each < most]]:
        settings = dataclasses.replace(request.settings, max_bond=bond, allowance=max(seconds, _LEAST_SECONDS))
        try:
            final_state(ideal, dataclasses.replace(settings, build="sweep", budget=budget))
            break
        except (Overrun, BudgetError) as error:
            limit = "time" if isinstance(error, Overrun) else "memory"
    return bond, limit


def _is_dynamic(program: Program) -> bool:
    return any(isinstance(step, Reset | Jump) for step in program.steps) or bool(mid_circuit_measurements(program))


def diverging_share(program: Program) -> float:
    """About the share of the shots that leave the likeliest path: all of them, if a qubit is measured midway."""
    if _is_dynamic(program):
        return 1.0
    transfers = [step.channel.transfer for step in program.steps if isinstance(step, Noise)]
    purities = [np.vdot(transfer, transfer) / len(transfer) for transfer in transfers]
    return max(1 - math.sqrt(math.prod(purities)), 0.0)
