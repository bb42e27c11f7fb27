"""A circuit in stages for the gate-by-gate sampler.

A stage has operations that mix basis states, and then classical ones, which only permute basis states or turn their
phases. A channel is classical if each of its Kraus operators is.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from quenc_tn.passes.diagonal_form import with_diagonal_pairs
from quenc_tn.passes.operations import Operation
from quenc_tn.support.numbers import ROUNDING

_KRAUS_ROUNDING = 1e-10
"""Kraus operators are roots of a Choi matrix, and so have fewer digits than gates."""


@dataclass
class Stage:
    """No two of `mixing` share a qubit."""

    mixing: list[Operation] = field(default_factory=list)
    classical: list[Operation] = field(default_factory=list)


def stages_of(operations: Iterable[Operation]) -> list[Stage]:
    """Each operation goes in the earliest stage that it can. The first stage mixes nothing."""
    stages, reached = [Stage()], dict[int, int]()
    for operation in with_diagonal_pairs(operations, unless=is_classical):
        is_mixing = not is_classical(operation)
        number = max(reached.get(qubit, 0) for qubit in operation.qubits) + is_mixing
        if number == len(stages):
            stages.append(Stage())
        (stages[number].mixing if is_mixing else stages[number].classical).append(operation)
        reached.update(dict.fromkeys(operation.qubits, number))
    return stages


def is_classical(operation: Operation) -> bool:
    if operation.channel is None:
        return np.count_nonzero(np.abs(operation.matrix) > ROUNDING) == len(operation.matrix)
    is_present = np.abs(operation.channel.kraus) > _KRAUS_ROUNDING
    return bool(is_present.sum(axis=1).max() <= 1 and is_present.sum(axis=2).max() <= 1)
