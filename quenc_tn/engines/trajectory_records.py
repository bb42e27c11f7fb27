"""What is recorded of a trajectory, and the record."""

import math
from typing import NamedTuple

from quenc_tn.support.types import Array


class Recording(NamedTuple):
    """After these layers, the entropies of the regions; or with none, of every cut."""

    layers: list[int]
    regions: list[list[int]] | None

    @property
    def orders(self) -> tuple[float, ...]:
        """A cut's spectrum gives all at once, but each costs a region as much again."""
        return (1, 2) if self.regions else (0, 0.5, 1, 2, 3, math.inf)


class Trajectory(NamedTuple):
    """Entropies by order, layer and column, with one order if all are equal; and fidelity estimates by layer."""

    entropies: Array
    fidelities: Array
