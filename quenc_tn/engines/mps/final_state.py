"""From a program with no random outcome to its final state."""

import dataclasses

import numpy as np

from quenc_tn.circuits.program import Program
from quenc_tn.engines.interface import report_share
from quenc_tn.engines.mps.branching import Branch, Interpreter
from quenc_tn.engines.mps.evolution import Evolution
from quenc_tn.engines.mps.site_tensors import SiteTensors
from quenc_tn.engines.mps.state import State
from quenc_tn.engines.settings import Settings
from quenc_tn.support.types import Progress


class _CappedOutOfOrder(Exception):
    """`max_bond` is about the user's cuts, so a run that it cuts starts again in the user's order."""


def final_state(program: Program, settings: Settings, start: State | None = None, progress: Progress = None) -> State:
    def on_pause(branch: Branch, share: float) -> None:
        evolution = branch.evolution
        if settings.reorder is None and evolution.status["capped"] and evolution.status["may_reorder"]:
            if evolution.is_reordered:
                raise _CappedOutOfOrder
            evolution.status["may_reorder"] = False
        report_share(progress, share)

    evolution = Evolution.of_zeros(program.num_qubits, settings) if start is None else _resumed(start, settings)
    try:
        (leaf,) = Interpreter(program, None, on_pause).leaves(evolution, 1)
        on_pause(leaf, 1)
    except _CappedOutOfOrder:
        return final_state(program, dataclasses.replace(settings, reorder=False), start, progress)
    return State(SiteTensors.of(leaf.evolution), settings.budget)


def _resumed(start: State, settings: Settings) -> Evolution:
    tensors = start._tensors
    if settings.reorder is False:
        order = np.arange(start.num_qubits)
        tensors = dataclasses.replace(tensors, sites=start._sites_in(order), qubit_at=order, center=None)
    evolution = Evolution(tensors.chain(settings), settings, tensors.is_real, tensors.phase)
    evolution.truncate()
    return evolution
