"""Channels as the tables that the kernels read."""

from collections.abc import Sequence

import numpy as np

from quenc_tn.circuits.program import TARGET, Gates, Noise, Program
from quenc_tn.engines.mps.kernels.channels import BY_STATE, Outcomes
from quenc_tn.support.numbers import ROUNDING


def outcomes_of(program: Program, step: Noise) -> Outcomes:
    """It is worked out once."""
    if step not in program.derived:
        program.derived[step] = _outcomes(step)
    return program.derived[step]


def _outcomes(step: Noise) -> Outcomes:
    operators, fixed = step.channel.kraus.astype(complex), step.channel.fixed_chances
    count, size, _ = operators.shape
    widths, chances = np.full(count, len(step.qubits)), np.full(count, BY_STATE)
    chances[: len(fixed)] = fixed
    operators[: len(fixed)] /= np.sqrt(fixed)[:, None, None]
    widths[: len(fixed)] *= np.abs(operators[: len(fixed)] - np.eye(size)).max(axis=(1, 2)) >= ROUNDING
    starts, qubits = np.cumsum([0, *widths]), np.tile(np.array(step.qubits, np.int64), np.count_nonzero(widths))
    table = Gates(starts, qubits, np.full(len(qubits), TARGET), size * size * np.arange(count + 1), operators.ravel())
    return Outcomes(table, step.channel.effects.astype(complex).ravel(), chances)


def joined_outcomes(tables: Sequence[Outcomes]) -> Outcomes:
    effects = np.concatenate([np.zeros(0, complex), *[each.effects for each in tables]])
    chances = np.concatenate([np.zeros(0), *[each.chances for each in tables]])
    return Outcomes(Gates.joined([each.operators for each in tables]), effects, chances)
