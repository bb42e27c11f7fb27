"""Noise on the MPS: each shot is a pure state that has drawn one outcome of every channel."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from quenc_tn.circuits.program import Apply, Jump, Measure, Noise, Program, Reset, Step
from quenc_tn.engines.interface import Answer, Offer, Overrun, Request
from quenc_tn.engines.mps.compiled_shots import can_compile
from quenc_tn.engines.mps.cost_model import predicted_cost
from quenc_tn.engines.mps.final_state import final_state
from quenc_tn.engines.mps.shots import draw_compiled_shots, draw_shots
from quenc_tn.engines.questions import Question, Shots
from quenc_tn.errors import BudgetError
from quenc_tn.passes.merging import Part, as_steps, in_blocks, in_sweeps, parts_of
from quenc_tn.passes.renumbering import along_a_chain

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
        pilot = _pilot(request.program)
        swept = dataclasses.replace(request.settings, build="sweep")

        def trial(allowance: float) -> Answer:
            final_state(pilot, dataclasses.replace(swept, allowance=allowance / paths))
            return _shots(request)

        yield Offer(
            least + paths * predicted_cost(pilot, swept).seconds, functools.partial(self.answer, request), trial
        )

    def answer(self, request: Request) -> Answer:
        check_one_trajectory(request)
        return _shots(request)


def _shots(request: Request) -> Answer:
    assert isinstance(request.question, Shots)
    program = merged(along_a_chain(request.program)[0])
    own = dataclasses.replace(request, program=program)
    if can_compile(program):
        return draw_compiled_shots(own, request.question, diverging_share(request.program))
    return draw_shots(own, request.question)


def _pilot(program: Program) -> Program:
    """The gates alone, which cost about what one trajectory does, unless measurements undo their entanglement."""
    chained = along_a_chain(program)[0]
    return Program(chained.num_qubits, 0, chained.gates, (Apply(0, chained.gates.size),))


def check_one_trajectory(request: Request) -> None:
    """A trajectory cannot be stopped midway. So one that may be long follows a pilot, which is refused if hopeless."""
    if not _is_dynamic(request.program):
        pilot = _pilot(request.program)
        if predicted_cost(pilot, request.settings).seconds > _SCREENED_SECONDS:
            final_state(pilot, request.settings)


def affordable_bond(request: Request, most: int | None, seconds: float) -> int | None:
    """`most`, or the highest power of two below it at which a trajectory takes about so long."""
    pilot = _pilot(request.program)
    for bond in [most, *[each for each in _BONDS if most is None or each < most]]:
        settings = dataclasses.replace(request.settings, max_bond=bond, allowance=max(seconds, _LEAST_SECONDS))
        with contextlib.suppress(Overrun, BudgetError):
            final_state(pilot, dataclasses.replace(settings, build="sweep"))
            break
    return bond


def _is_dynamic(program: Program) -> bool:
    measured = set[int]()
    for step in program.steps:
        if isinstance(step, Measure):
            measured.add(step.qubit)
        elif isinstance(step, Reset | Jump) or (measured and not measured.isdisjoint(program.qubits_of(step))):
            return True
    return False


def diverging_share(program: Program) -> float:
    """About the share of the shots that leave the likeliest path: all of them, if a qubit is measured midway."""
    if _is_dynamic(program):
        return 1.0
    transfers = [step.channel.transfer for step in program.steps if isinstance(step, Noise)]
    purities = [np.vdot(transfer, transfer) / len(transfer) for transfer in transfers]
    return max(1 - math.sqrt(math.prod(purities)), 0.0)


def merged(program: Program) -> Program:
    """With each run of gates and channels in few steps, and in an order that suits the chain."""
    landings = {step.target for step in program.steps if isinstance(step, Jump)}
    groups: list[list[Step]] = [[] for _ in program.steps]
    first, parts = 0, list[Part]()
    for number, step in enumerate([*program.steps, None]):
        if parts and (number in landings or not isinstance(step, Apply | Noise)):
            groups[first], parts = _run_of(parts, program), []
        if isinstance(step, Apply | Noise):
            first = first if parts else number
            parts += parts_of(program, step)
        elif step is not None:
            groups[number] = [step]
    return program.rewritten(groups)


def _run_of(parts: Sequence[Part], program: Program) -> list[Step]:
    """A channel needs the centre on its qubit, so of those that are due, the nearest to the last gate goes first."""
    blocks, after = in_blocks(parts)
    runs, center = [], 0.0
    for block in in_sweeps(blocks, program.num_qubits):
        runs += [*_nearest_first(block.before, center), block.parts]
        center = sum(block.qubits) / len(block.qubits)
    ends = sorted(after, reverse=2 * center > program.num_qubits)
    return [step for run in (*runs, *map(after.__getitem__, ends)) for step in as_steps(run, program.gates)]


def _nearest_first(waiting: dict[int, list[Part]], center: float) -> list[list[Part]]:
    return [waiting[qubit] for qubit in sorted(waiting, key=lambda qubit: abs(qubit - center))]
