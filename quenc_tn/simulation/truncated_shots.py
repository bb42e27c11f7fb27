"""Shots as near to exact as the time allows, for a unitary circuit that no engine samples within its tolerance in time.

The state is capped, on the chain or on the circuit's graph. The shots' distance is sqrt(1 - F) for its fidelity
estimate F, and on the graph also the measured distance of the boundary sampler.
"""

import contextlib
import dataclasses
import math
import time
from typing import NamedTuple

import numpy as np

from quenc_tn.engines.bond_series import Clock
from quenc_tn.engines.interface import Answer, Overrun, Request
from quenc_tn.engines.mps.cost_model import question_seconds
from quenc_tn.engines.mps.final_state import final_state
from quenc_tn.engines.mps.state import State
from quenc_tn.engines.peps.boundary_sampler import boundary_shots
from quenc_tn.engines.peps.engine import PepsEngine
from quenc_tn.engines.peps.final_state import build_lattice, lattice_unitary
from quenc_tn.engines.peps.graph import Graph
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.quantities import PepsQuantities
from quenc_tn.engines.peps.shot_batches import draw_approximate, lookahead_for
from quenc_tn.engines.questions import Shots
from quenc_tn.engines.readout import packed_as_clbits
from quenc_tn.engines.settings import DEFAULT_CUTOFF, Settings
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.support.threads import core_count

_FIRST_CHAIN_BOND, _CHAIN_GROWTH, _CHAIN_SLOWDOWN = 8, 2, 6
_TRYING_SHARE, _CHAIN_SHARE = 0.15, 0.05
"""Of the time, where the circuit's graph suits the PEPS: for trying bonds on that, and on the chain."""

_LATTICE_BONDS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24, 32)
_MOST_DEGREE, _LEAST_BOUNDARY, _BOUNDARIES = 4, 4, (8, 16, 32, 64)
_MOST_CAUTION, _TIMED_SHOTS = 20, 16
_DRAWING_SHARE = 0.4
"""Of the time on all cores. The rest is for measuring the distance, and for threads that wait for each other."""

_SINGLE_FROM = 0.01
"""The tolerance beside which single precision's rounding is negligible."""


class _LatticePlan(NamedTuple):
    """`distance` is that of the state alone."""

    settings: Settings
    distance: float


def truncated_shots(request: Request, question: Shots, method: str, clock: Clock) -> Answer:
    """`method` is "auto", "mps" or "peps"."""
    lattice = None if method == "mps" else _affordable_lattice(request, question, clock, is_asked=method == "peps")
    if lattice is None or method == "auto":
        share = 1 if lattice is None else _CHAIN_SHARE
        state = _affordable_chain(request, question, Clock(time.monotonic(), share * clock.left))
        distance = distance_of(state.fidelity_estimate)
        if lattice is None or distance <= lattice.distance:
            packed = packed_as_clbits(request.program, state.sample(question.shots, question.rng).array)
            truncation = state.largest_bond, state.fidelity_estimate, state.discarded_weight
            return Answer(packed, *truncation, distance, method="mps")
    found = PepsEngine().answer(dataclasses.replace(request, settings=lattice.settings))
    distance = min(found.distance + distance_of(found.fidelity_estimate), 1)
    return dataclasses.replace(found, distance=distance, method="peps")


def distance_of(fidelity: float) -> float:
    return math.sqrt(max(1 - fidelity, 0))


def _affordable_chain(request: Request, question: Shots, clock: Clock) -> State:
    bond, state = _FIRST_CHAIN_BOND, None
    while True:
        began = time.monotonic()
        try:
            with clock.time_limit():
                settings = dataclasses.replace(request.settings, max_bond=bond, reorder=True)
                state = final_state(request.program, settings, progress=clock.check_unfinished)
        except (Overrun, BudgetError):
            if state is None:
                raise
            return state
        bond, clock.is_binding = _CHAIN_GROWTH * bond, True
        sampling = question_seconds(question, np.full(state.num_qubits, float(bond)))
        is_late = _CHAIN_SLOWDOWN * (time.monotonic() - began) + sampling > clock.left
        if is_late or distance_of(state.fidelity_estimate) <= question.tolerance:
            return state


def _affordable_lattice(request: Request, question: Shots, clock: Clock, *, is_asked: bool) -> _LatticePlan | None:
    """The least bond and boundary that meet the tolerance, or the most that the time pays for."""
    try:
        unitary = lattice_unitary(request.program)
    except InputError:
        if is_asked:
            raise
        return None
    graph = Graph.of(unitary.num_qubits, unitary.operations)
    if not is_asked and (graph.is_chain or graph.degree > _MOST_DEGREE):
        return None
    settings = request.settings
    if question.tolerance >= _SINGLE_FROM:
        settings = dataclasses.replace(settings, float_precision="single", cutoff=DEFAULT_CUTOFF["single"])
    seconds, best = clock.left * core_count() * _DRAWING_SHARE / question.shots, None
    trying = Clock(time.monotonic(), _TRYING_SHARE * clock.left, is_binding=True)
    with contextlib.suppress(Overrun, BudgetError), trying.time_limit():
        for bond in _LATTICE_BONDS:
            capped = dataclasses.replace(settings, max_bond=bond, boundary_bond=_LEAST_BOUNDARY)
            contents = build_lattice(unitary, request.program.gates, capped, lambda _: None)
            lattice = PepsQuantities(contents, settings.budget).gauged
            if best and not _is_affordable(lattice, _LEAST_BOUNDARY, seconds, settings.budget):
                break
            best, kept = _LatticePlan(capped, distance_of(math.exp(contents.lattice.log_fidelity))), lattice
            if best.distance <= question.tolerance / 2:
                break
        for boundary in _BOUNDARIES:
            assert best and best.settings.boundary_bond
            if not _is_affordable(kept, boundary, seconds, settings.budget):
                break
            pilot = draw_approximate(
                kept, best.settings.boundary_bond, 1, question.rng, request.contraction, None, has_unit_norm=False
            )
            if best.distance + pilot.distance + 2 * pilot.distance_error <= question.tolerance:
                break
            best = best._replace(settings=dataclasses.replace(best.settings, boundary_bond=boundary))
    return best


def _is_affordable(lattice: Lattice, boundary: int, seconds: float, budget: int) -> bool:
    """Whether a shot takes at most so long. A few are timed, since the prediction is many times too cautious."""
    sampler = boundary_shots(lattice, boundary, lookahead_for(boundary))
    if sampler.shot_bytes > budget or sampler.shot_seconds > _MOST_CAUTION * seconds:
        return False
    room = budget // (2 * core_count())  # a worker's, with which its batches may be small and slow
    if sampler.shot_seconds <= seconds and _TIMED_SHOTS * sampler.shot_bytes <= room:
        return True
    began = time.monotonic()
    sampler.draw(0, _TIMED_SHOTS, room)
    workers = core_count() if sampler.shot_bytes <= room else 1
    return time.monotonic() - began <= _TIMED_SHOTS * seconds * workers / core_count()
