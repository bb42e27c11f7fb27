"""Shots from an MPS that drops as much weight as their tolerance allows, where the exact one would take long.

Shots of a state of fidelity F are within the total variation sqrt(1 - F) of the exact ones. The weight that may go is
shared out among the gates. If they drop more after all, as gates between distant qubits can, they run again with less.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from quenc_tn.circuits.program import Program
from quenc_tn.engines.interface import Answer, Overrun, Request
from quenc_tn.engines.mps.shots import draw_shots
from quenc_tn.engines.questions import Shots
from quenc_tn.engines.settings import DEFAULT_CUTOFF

EXACT_SECONDS = 1.0
"""Shots that take less modelled work are always exact."""

_LEAST_LOOSE_TRIAL = 4.0
"""A shorter trial is exact, since it means that another engine may have exact shots soon."""

_PILOT_SHOTS = 16
_SAFETY, _LOOSEST = 0.5, 0.5
_ROUNDING = 1e-9


def exact_or_loose_shots(request: Request, question: Shots) -> Answer:
    settings = request.settings
    if question.tolerance and not settings.truncates and (settings.allowance or math.inf) > _LEAST_LOOSE_TRIAL:
        with contextlib.suppress(Overrun):
            brief = dataclasses.replace(settings, allowance=EXACT_SECONDS)
            return draw_shots(dataclasses.replace(request, settings=brief), question)
        return loose_shots(request, question, draw_shots)
    return draw_shots(request, question)


def leeway_for(program: Program, allowed: float) -> float:
    """The weight that each truncation may drop, if all together may drop so much."""
    return allowed / max(int((np.diff(program.gates.starts) > 1).sum()), 1)


def loose_shots(request: Request, question: Shots, draw: Callable[[Request, Shots], Answer]) -> Answer:
    """With noise, a few shots first find how much may go."""
    if not question.tolerance or request.settings.truncates:
        return draw(request, question)
    allowed = min(question.tolerance, _LOOSEST) ** 2
    leeway, least = leeway_for(request.program, allowed), DEFAULT_CUTOFF[request.settings.float_precision] ** 2
    shots = min(question.shots, _PILOT_SHOTS) if request.program.is_noisy else question.shots
    while leeway > least:
        loose = dataclasses.replace(request, settings=dataclasses.replace(request.settings, leeway=leeway))
        found = draw(loose, dataclasses.replace(question, shots=shots))
        if found.discarded_weight > allowed * (1 if shots == question.shots else _SAFETY):
            leeway *= _SAFETY**2 * allowed / found.discarded_weight
        elif shots < question.shots:
            shots = question.shots
        else:
            distance = math.sqrt(found.discarded_weight)
            return dataclasses.replace(found, distance=distance if distance > _ROUNDING else 0.0)
    return draw(request, question)
