"""A circuit in stages for the gate-by-gate sampler.

A stage has operations that mix basis states, and then classical ones, which only permute basis states or turn their
phases. A channel is classical if each of its Kraus operators is. Channels that seldom mix have stages of their own,
which most shots pass as if they were classical.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from quenc_tn.circuits.rare_errors import is_rare
from quenc_tn.passes.diagonal_form import with_diagonal_pairs
from quenc_tn.passes.operations import Operation
from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array

KRAUS_ROUNDING = 1e-10
"""Kraus operators are roots of a Choi matrix, and so have fewer digits than gates."""


@dataclass
class Stage:
    """No two of `mixing` share a qubit."""

    mixing: list[Operation] = field(default_factory=list)
    classical: list[Operation] = field(default_factory=list)


def stages_of(operations: Iterable[Operation]) -> list[Stage]:
    """Each operation goes in the earliest stage that it can. The first stage mixes nothing."""
    first = (0, 0)  # the stages that always mix, and since the last of them, those that seldom do
    stages, reached = {first: Stage()}, dict[int, tuple[int, int]]()
    for operation in with_diagonal_pairs(operations, unless=is_classical):
        always, seldom = place = max(reached.get(qubit, first) for qubit in operation.qubits)
        if is_classical(operation):
            stages[place].classical.append(operation)
        else:
            place = (always, seldom + 1) if classical_chance(operation) else (always + 1, 0)
            stages.setdefault(place, Stage()).mixing.append(operation)
        reached.update(dict.fromkeys(operation.qubits, place))
    return [stages[place] for place in sorted(stages)]


def classical_chance(operation: Operation) -> float:
    """That of a channel's first Kraus operators, if they are classical and the state has no say in it."""
    if operation.channel is None or not is_rare(operation.channel):
        return 0.0
    chances = operation.channel.fixed_chances
    return float(chances.sum()) if are_classical(operation.channel.kraus[: len(chances)]) else 0.0


def is_classical(operation: Operation) -> bool:
    if operation.channel is None:
        return np.count_nonzero(np.abs(operation.matrix) > ROUNDING) == len(operation.matrix)
    return are_classical(operation.channel.kraus)


def are_classical(kraus: Array) -> bool:
    is_present = np.abs(kraus) > KRAUS_ROUNDING
    return bool(is_present.sum(axis=1).max() <= 1 and is_present.sum(axis=2).max() <= 1)
