"""Building the PUBs of a fine-tuning step, and turning their results into a cost and its gradient.

Each parameter set gives one row: an energy, or the outcome probabilities that QuEnc decodes (its weights). Both are
expectation values, so the parameter-shift rule applies to both.
"""

import dataclasses
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from quenc_tn.circuits.pauli_rotations import as_rotations
from quenc_tn.circuits.paulis import pauli_rows
from quenc_tn.errors import InputError
from quenc_tn.hardware.placement import on_device
from quenc_tn.pretraining.pretrained import Pretrained
from quenc_tn.quenc.cost import Cost
from quenc_tn.quenc.solution import Solution
from quenc_tn.support.types import Array

_SOFTNESS = 0.15
"""A regulariser, in units of a variable's mean weight, so that a rarely hit variable cannot swamp the gradient."""

_NEGLIGIBLE = 1e-8
"""Qiskit's estimators drop a term up to this share of the largest, and refuse a group that is then empty."""


class Measurement:
    """How an objective is measured on a device.

    `circuit` is transpiled once, with a parameter for each rotation. Each parameter set is measured in `bases` bases.
    """

    is_estimator: bool
    bases, scale = 1, 1.0

    def __init__(self, trained: Pretrained | Solution, backend: Any) -> None:
        circuit, self.angles = as_rotations(trained.ansatz)
        self.num_angles = circuit.num_parameters
        if not self.is_estimator:
            circuit.measure_all()
        self.circuit = on_device(circuit, backend).circuit
        self._columns = [parameter.index for parameter in self.circuit.parameters]

    def pubs(self, sets: Array) -> list[Any]:
        raise NotImplementedError

    def rows(self, result: Any) -> Array:
        raise NotImplementedError

    def evaluate(self, row: Array) -> tuple[float, Array, float]:
        """The cost, its gradient with respect to the row, and the energy of the answer that the row gives."""
        raise NotImplementedError

    def outcome(self, angles: Array, row: Array, history: Array, stop: str) -> Any:
        raise NotImplementedError


class EnergyMeasurement(Measurement):
    is_estimator = True

    def __init__(self, trained: Pretrained, backend: Any) -> None:
        if trained.observable is None:
            raise InputError("a fidelity cannot be measured on a device; give an observable to minimise")
        is_constant = ~(trained.observable.paulis.x | trained.observable.paulis.z).any(axis=1)
        terms = _without_zero_terms(trained.observable[~is_constant]) if not is_constant.all() else None
        if terms is None:
            raise InputError("the observable is a constant, so there is nothing to train")
        super().__init__(trained, backend)
        self._trained, self._constant = trained, float(trained.observable.coeffs[is_constant].real.sum())
        self.scale = float(np.abs(terms.coeffs).max())
        layout = self.circuit.layout
        self._groups = [group.apply_layout(layout) / self.scale for group in terms.group_commuting(qubit_wise=True)]
        self.bases = len(self._groups)

    def pubs(self, sets: Array) -> list[Any]:
        return [(self.circuit, group, sets[:, self._columns]) for group in self._groups]

    def rows(self, result: Any) -> Array:
        return self._constant + self.scale * np.sum([pub.data.evs for pub in result], axis=0).reshape(-1, 1)

    def evaluate(self, row: Array) -> tuple[float, Array, float]:
        return float(row[0]), np.ones(1), float(row[0])

    def outcome(self, angles: Array, row: Array, history: Array, stop: str) -> Pretrained:
        return dataclasses.replace(
            self._trained,
            fidelity=None,
            frontier=None,
            parameters=angles,
            value=float(row[0]),
            history=history[:, 0],
            stop=stop,
            error=None,
            method="device",
        )


def _without_zero_terms(terms: SparsePauliOp) -> SparsePauliOp | None:
    """Drop the Pauli strings whose weights add up to zero, or None if all do."""
    _, string = np.unique(pauli_rows(terms), axis=0, return_inverse=True)
    totals = np.abs(np.bincount(string.ravel(), terms.coeffs.real))[string.ravel()]
    is_kept = totals > _NEGLIGIBLE * np.abs(terms.coeffs).max()
    return terms[is_kept] if is_kept.any() else None


class ShotMeasurement(Measurement):
    is_estimator = False

    def __init__(self, solution: Solution, backend: Any) -> None:
        super().__init__(solution, backend)
        self._solution, self._encoding = solution, solution._encoding
        self._cost = Cost(self._encoding.substitution.reduced(solution.problem))
        self.scale = self._cost.scale

    def pubs(self, sets: Array) -> list[Any]:
        return [(self.circuit, sets[:, self._columns])]

    def rows(self, result: Any) -> Array:
        bits = result[0].data.meas
        return np.array([self._encoding.weights_of(bits.get_counts(index)).ravel() for index in range(bits.size)])

    def evaluate(self, row: Array) -> tuple[float, Array, float]:
        weights = row.reshape(2, -1)
        cost, slope = self._cost.with_slope(weights, _SOFTNESS / weights.shape[1])
        return cost, slope.ravel(), self._cost.energy(self._encoding.decoded(weights))

    def outcome(self, angles: Array, row: Array, history: Array, stop: str) -> Solution:
        bits, sign = (
            self._encoding.substitution.expanded(self._encoding.decoded(row.reshape(2, -1))),
            self._solution.problem._sign,
        )
        curves = {"cost": sign * history[:, 0], "value": sign * history[:, 1]}
        return dataclasses.replace(
            self._solution,
            bits=bits,
            quenc_bits=bits,
            parameters=angles,
            history=curves,
            pass_probability=float(row.sum()),
            _blocks=None,
            stop=stop,
        )
