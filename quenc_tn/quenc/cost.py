"""Computes QuEnc's cost and its gradients.

A variable's weights A and B are the probabilities of its register value with the ancilla at 0 and at 1. Its soft spin
is (B - A) / (A + B + softness), and the cost is the Ising energy of the soft spins. At zero softness, that is the QuEnc
paper's cost.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from quenc_tn.problems.quadratic import Ising
from quenc_tn.quenc.encoding import Encoding
from quenc_tn.quenc.statevector import DenseAnsatz
from quenc_tn.support.types import Array

NO_WEIGHT = 1e-28
"""A variable whose total weight is below this was never measured. It has a soft spin of 0 and no gradient."""


class Evaluation(NamedTuple):
    cost: float
    gradient: Array
    weights: Array


class Cost:
    """The cost as a function of the weights, in the units of the problem's energy."""

    def __init__(self, ising: Ising) -> None:
        self._fields, self._offset, self.scale = ising.h, ising.offset, ising._scale
        self._couplings = ising.J.toarray() if ising.J.nnz > len(ising.h) ** 2 / 4 else ising.J

    def energy(self, bits: Array) -> float:
        spins = 2.0 * bits - 1
        return float(spins @ (self._fields + self._couplings @ spins)) + self._offset

    def with_slope(self, weights: Array, softness: float) -> tuple[float, Array]:
        """The cost, and its gradient with respect to the weights."""
        zeros, ones = weights[:, : len(self._fields)]
        totals = zeros + ones + softness
        inverse = np.divide(1, totals, out=np.zeros_like(totals), where=totals > NO_WEIGHT)
        spins = (ones - zeros) * inverse
        pull = self._couplings @ spins
        force, slope = (self._fields + 2 * pull) * inverse, np.zeros_like(weights)
        slope[0, : len(spins)], slope[1, : len(spins)] = -force * (1 + spins), force * (1 - spins)
        return float(spins @ (self._fields + pull)) + self._offset, slope

    def by_shifts(self, measured: Iterable[Array], softness: float) -> Evaluation:
        """The parameter-shift gradient, from the weights measured at each of `shifted(angles)`.

        The rule is applied to the weights and not to the cost, since only they are expectation values.
        """
        rest = iter(measured)
        cost, slope = self.with_slope(weights := next(rest), softness)
        return Evaluation(cost, np.array([np.vdot(slope, up - next(rest)) / 2 for up in rest]), weights)


def shifted(angles: Array) -> Iterator[Array]:
    """Yield the angles, and then for each angle a copy shifted by +pi/2 and a copy shifted by -pi/2."""
    yield angles
    for index in range(len(angles)):
        for shift in (np.pi / 2, -np.pi / 2):
            moved = angles.copy()
            moved[index] += shift
            yield moved


class Simulation:
    """Evaluates the cost of an encoding's circuit on a state vector."""

    def __init__(self, encoding: Encoding, cost: Cost) -> None:
        self.encoding, self.cost = encoding, cost
        self._ansatz = DenseAnsatz(encoding.ansatz, encoding.num_qubits, encoding.initial_state())

    def weights(self, angles: Array) -> Array:
        return _squared(self.encoding.projected(self._ansatz.state(angles)))

    def by_adjoint(self, angles: Array, softness: float) -> Evaluation:
        passed = self.encoding.projected(state := self._ansatz.state(angles))
        cost, slope = self.cost.with_slope(weights := _squared(passed), softness)
        dual = self.encoding.projected(2 * slope.ravel() * passed)
        return Evaluation(cost, self._ansatz.gradient(angles, state, dual), weights)

    def by_shots(self, angles: Array, softness: float, sample: Callable[[Array], Array]) -> Evaluation:
        """Estimate the cost and gradient from shots. The weights returned are exact, so decoding has no shot noise."""
        found = self.cost.by_shifts((sample(self.weights(each)) for each in shifted(angles)), softness)
        return found._replace(weights=self.weights(angles))


def _squared(state: Array) -> Array:
    return np.einsum("ij,ij->j", state, state).reshape(2, -1)


def sampled(weights: Array, shots: int, rng: np.random.Generator) -> Array:
    """The weights as `shots` shots would estimate them. Their shortfall from 1 is the chance that a flag reads 1."""
    chances = np.append(weights.ravel() * (1 - 1e-12), 0)
    return rng.multinomial(shots, chances)[:-1].reshape(weights.shape) / shots
