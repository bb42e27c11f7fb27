"""The loss on the exact MPS, with its gradient from the left and right environments."""

import numpy as np

from quenc_tn.engines.mps import gradients
from quenc_tn.engines.mps.kernels.angle_gradients import DifferentiableMps
from quenc_tn.engines.observable_automaton import automata
from quenc_tn.pretraining.loss_interface import Task
from quenc_tn.support.memory import require_memory
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array

_SITE_SECONDS, _PRODUCT_SECONDS, _TAPE_BYTE_SECONDS = 4e-5, 5e-11, 1e-9
_ENERGY_PRODUCTS, _OVERLAP_PRODUCTS, _COMPLEX_FACTOR = 12, 6, 4
_MOST_CROSSINGS = 64
_ADVICE = "use fewer layers"


class MpsLoss:
    method = "mps"

    def __init__(self, task: Task) -> None:
        self._task = task
        _refuse_early(task)
        self._mps = DifferentiableMps(task.template)
        bonds = np.minimum(self._mps.bonds, 1e100)
        job, needed = f"training at bond {bonds.max():.3g}", min(3 * self._mps.nbytes, 1e300)
        require_memory(needed, task.budget, job, _ADVICE)
        if task.observable is None:
            self._target = [site.astype(np.result_type(site, self._mps.dtype), copy=False) for site in task.target]
            others = np.array([len(site) for site in task.target] + [1])
            needed += 32 * float(bonds @ others)
            products = _OVERLAP_PRODUCTS * float((bonds * others) @ (bonds + others))
        else:
            per_state = self._mps.dtype.itemsize * float((bonds**2).sum() + 8 * bonds.max() ** 2)
            most = int(min(task.budget / 4, 2**30) / per_state)
            self._automata = [each.by_site() for each in automata(task.observable, np.arange(task.num_qubits), most)]
            widths = np.array([[step.width for step in automaton] for automaton in self._automata])
            needed += per_state * widths.max()
            products = _ENERGY_PRODUCTS * float(widths.sum(axis=0) @ bonds[1:] ** 3)
        require_memory(needed, task.budget, job, _ADVICE)
        self.blas_bond = int(bonds.max())
        products *= _COMPLEX_FACTOR if self._mps.dtype.kind == "c" else 1
        self.seconds = (
            _SITE_SECONDS * task.num_qubits + _PRODUCT_SECONDS * products + _TAPE_BYTE_SECONDS * self._mps.nbytes
        )

    def value(self, parameters: Array) -> float:
        return self.value_and_gradient(parameters)[0]

    def value_and_gradient(self, parameters: Array) -> tuple[float, Array]:
        task, mps = self._task, self._mps
        angles = task.angles.evaluate(parameters)
        sites, tape = mps.build(angles)
        dual_tape = np.zeros_like(tape)
        duals = mps.sites_of(dual_tape)
        with blas_threads_for(self.blas_bond):
            if task.observable is None:
                loss, sign = -gradients.log_fidelity(sites, self._target, duals), -1
            else:
                loss, sign = sum(gradients.energy(sites, automaton, duals) for automaton in self._automata), 1
        return loss, sign * task.angles.pull_back(parameters, mps.pull_back(angles, tape, dual_tape))


def _refuse_early(task: Task) -> None:
    """Refuse a circuit whose bond is clearly too large, before the slow work of laying out its long-range gates."""
    gates = task.template.program.gates
    firsts = gates.starts[:-1][np.diff(gates.starts) == 2]
    low, high = np.sort([gates.qubits[firsts], gates.qubits[firsts + 1]], axis=0)
    crossings = np.cumsum(np.bincount(low, None, task.num_qubits) - np.bincount(high, None, task.num_qubits)).max()
    if crossings > _MOST_CROSSINGS and (high - low).max() > 1:
        bond = 2.0 ** min(int(crossings), 300)
        require_memory(bond**2, task.budget, f"training at bond {bond:.3g}", _ADVICE)
