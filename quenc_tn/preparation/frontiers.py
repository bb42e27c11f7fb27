"""From the circuits that were found to the result: their energies, their places on a device, and values under noise."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from quenc_tn.circuits.paulis import Observable, weights_of
from quenc_tn.formats.observables import pauli_sum
from quenc_tn.hardware.noisy_prediction import predicted_energy
from quenc_tn.hardware.placement import log_success, on_device
from quenc_tn.preparation.goals import Candidate
from quenc_tn.pretraining.objectives import device_observable
from quenc_tn.pretraining.pretrained import Pretrained
from quenc_tn.simulation.states import simulate
from quenc_tn.support.tables import Table

_CUTOFF = 1e-7
_PREDICTION_SECONDS, _PREDICTION_SHARE = 4.0, 1e-3
"""For each circuit's noisy energy: the time, and the tolerance as a share of the terms' weight."""

_ENTANGLED_LOSS = 1.5
"""On entangled qubits, a gate's error costs up to this many times its rate, which is a mean over pure states."""


class Reporter(NamedTuple):
    hamiltonian: Observable | None
    backend: Any
    budget: int
    layout: list[int] | None = None

    def pretrained(self, frontier: list[Candidate], stop: str) -> Pretrained:
        """The last of the frontier. After Ctrl-C, no time goes to predictions."""
        try:
            return self._with_frontier(frontier, stop)
        except KeyboardInterrupt:
            return self._with_frontier(frontier, "interrupted")

    def _with_frontier(self, frontier: list[Candidate], stop: str) -> Pretrained:
        rows = Table()
        for candidate in frontier:
            found = self._ideal(candidate, stop)
            row = {"layout": candidate.layout, "depth": candidate.depth, "gates": candidate.gates}
            row |= {} if found.fidelity is None else {"fidelity": found.fidelity}
            row |= {} if found.observable is None else {"energy": found.value}
            if self.backend is not None:
                found = self._placed(found)
                row |= {} if stop == "interrupted" else self._predicted(found)
            rows.append(row)
        history = np.array([row["fidelity" if found.observable is None else "energy"] for row in rows])
        return dataclasses.replace(found, history=history, frontier=rows)

    def _ideal(self, candidate: Candidate, stop: str) -> Pretrained:
        ansatz, angles = candidate.build()
        fidelity = None if candidate.is_energy else math.exp(-candidate.loss)
        value, error, observable = candidate.loss if fidelity is None else fidelity, 0.0, None
        if self.hamiltonian is not None:
            observable = device_observable(self.hamiltonian)
        if observable is not None and fidelity is not None:
            state = simulate(ansatz, angles, cutoff=_CUTOFF, max_memory=self.budget)
            value = state.expectation(observable)
            error = 2 * float(np.abs(weights_of(observable)).sum()) * math.sqrt(state.discarded_weight)
        method = "contract" if fidelity is None else "mps"
        return Pretrained(ansatz, angles, value, observable, np.zeros(0), stop, 1.0, error, method, fidelity=fidelity)

    def _placed(self, found: Pretrained) -> Pretrained:
        placed = on_device(found.ansatz, self.backend, self.layout).circuit
        known = dict(zip(found.ansatz.parameters, found.parameters.tolist(), strict=True))
        angles = np.array([known[parameter] for parameter in placed.parameters])
        observable = None if found.observable is None else found.observable.apply_layout(placed.layout)
        return dataclasses.replace(found, ansatz=placed, parameters=angles, observable=observable)

    def _predicted(self, placed: Pretrained) -> dict[str, Any]:
        if placed.observable is not None:
            terms = pauli_sum(placed.observable)
            tolerance = _PREDICTION_SHARE * float(np.abs(terms.coeffs).sum())
            value, error = predicted_energy(placed.circuit, terms, self.backend, tolerance, _PREDICTION_SECONDS)
        else:
            success = math.exp(log_success(placed.circuit, self.backend.target))
            value = placed.value * success
            error = max(value - placed.value * success**_ENTANGLED_LOSS, (1 - success) * success)
        return {"predicted_value": value, "predicted_error": error}
