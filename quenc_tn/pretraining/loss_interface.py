"""What is minimised, and what each engine offers for it."""

import functools
from dataclasses import dataclass
from typing import Any, Protocol

from quenc_tn.circuits.parameter_binding import Angles, Template
from quenc_tn.circuits.paulis import Observable
from quenc_tn.engines.questions import PauliString, weighted_strings
from quenc_tn.passes.unitary import Unitary, open_unitary
from quenc_tn.support.types import Array

LEAST_OVERLAP = 1e-150
"""Below this an overlap counts as none, and has no gradient."""


@dataclass(frozen=True)
class Task:
    """The loss is the energy of `observable`; or with none, minus the logarithm of the fidelity to the MPS `target`.

    The logarithm does not vanish on a wide circuit. `angles` gives the template's parameters from the user's.
    """

    template: Template
    angles: Angles
    observable: Observable | None
    target: list[Array]
    budget: int
    executor: Any

    @property
    def num_qubits(self) -> int:
        return self.template.program.num_qubits

    @functools.cached_property
    def unitary(self) -> Unitary:
        return open_unitary(self.template, self.angles.representatives())

    @functools.cached_property
    def strings(self) -> dict[PauliString, float]:
        return {} if self.observable is None else weighted_strings(self.observable)


class Loss(Protocol):
    """Building one plans it, and raises `BudgetError` if it is out of reach. `seconds` is a step's predicted time."""

    method: str
    seconds: float
    blas_bond: int
    """What `blas_threads_for` is given."""

    def value(self, parameters: Array) -> float: ...

    def value_and_gradient(self, parameters: Array) -> tuple[float, Array]: ...
