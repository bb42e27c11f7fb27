"""What a state and its answers would cost, judged from the gates alone."""

from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.program import Apply, Program, Reset
from quenc_tn.engines.mps.early_refusal import SECONDS_PER_WORK
from quenc_tn.engines.mps.evolution import exact_bounds, full_ranks
from quenc_tn.engines.mps.kernels.exact_build import bond_bounds
from quenc_tn.engines.questions import Amplitudes, Expectations, Question, Shots
from quenc_tn.engines.settings import Settings
from quenc_tn.passes.measurements import mid_circuit_measurements
from quenc_tn.passes.simplifying import simplified
from quenc_tn.support.types import Array

_EXACT_GATE_SECONDS, _SWEPT_GATE_SECONDS = 2e-6, 1e-5
_AMPLITUDE_SITE_SECONDS, _SWEEP_SITE_SECONDS = 4e-6, 2e-5
_ELEMENT_SECONDS, _PRODUCT_SECONDS = 1e-8, 1e-9


class PredictedCost(NamedTuple):
    """Unless the build is exact, these are upper bounds, which a structured circuit stays far below."""

    bonds: Array
    seconds: float
    is_exact: bool


def predicted_cost(program: Program, settings: Settings) -> PredictedCost:
    gates, _, is_real = simplified(program, Apply(0, program.gates.size))
    order = np.arange(program.num_qubits)
    if (bonds := exact_bounds(gates, order, settings, is_real)) is not None:
        return PredictedCost(
            bonds, _EXACT_GATE_SECONDS * gates.size + _ELEMENT_SECONDS * float((bonds**2).sum()), is_exact=True
        )
    products = np.minimum(bond_bounds(gates, order, np.inf), 1e300)
    bonds = np.minimum(np.minimum(products, full_ranks(len(order))), settings.max_bond or np.inf)
    updates = 1 + np.log2(products / bonds)
    return PredictedCost(
        bonds, _SWEPT_GATE_SECONDS * gates.size + SECONDS_PER_WORK * float(updates @ (2 * bonds) ** 3), is_exact=False
    )


def question_seconds(question: Question, bonds: Array) -> float:
    """What answering costs once the state is built."""
    if isinstance(question, Amplitudes):
        return len(question.bits) * float((_AMPLITUDE_SITE_SECONDS + _PRODUCT_SECONDS * bonds**2).sum())
    if isinstance(question, Expectations):
        return len(question.observables) * float((_SWEEP_SITE_SECONDS + _PRODUCT_SECONDS * bonds**3).sum())
    return float((_SWEEP_SITE_SECONDS + _PRODUCT_SECONDS * bonds**2 * (bonds + question.shots)).sum())


def branching_seconds(program: Program, question: Shots) -> float:
    """The least that the further branches cost, if every mid-circuit measurement and reset has a random outcome."""
    splits = len(mid_circuit_measurements(program)) + sum(isinstance(step, Reset) for step in program.steps)
    return _SWEPT_GATE_SECONDS * (min(1 << splits, question.shots) - 1) * len(program.steps)
