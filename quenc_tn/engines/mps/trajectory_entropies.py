"""The entropy of each cut or region of the MPS, by layer, for one trajectory at a time."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from quenc_tn.circuits.program import Jump, Program
from quenc_tn.engines.mps import compiled_shots
from quenc_tn.engines.mps.branching import Branch, Interpreter
from quenc_tn.engines.mps.early_refusal import check_layers_left
from quenc_tn.engines.mps.evolution import Evolution
from quenc_tn.engines.mps.kernels.canonical_form import Chain, as_list
from quenc_tn.engines.mps.quantities import spectra_in_any_gauge
from quenc_tn.engines.mps.site_tensors import SiteTensors
from quenc_tn.engines.mps.state import State
from quenc_tn.engines.settings import Settings
from quenc_tn.engines.trajectory_records import Recording, Trajectory
from quenc_tn.errors import BudgetError
from quenc_tn.passes.step_layers import END_OF_LAYER
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array


class MpsTrajectories:
    """`program` is `in_layers`. `max_bond` cuts after each gate, and a rank counts the values above `rank_cutoff`."""

    method, is_exact = "mps", False

    def __init__(self, program: Program, recording: Recording, settings: Settings, rank_cutoff: float) -> None:
        self._ends = [number + 1 for number, step in enumerate(program.steps) if step is END_OF_LAYER]
        steps = [Jump(None, number) if step is END_OF_LAYER else step for number, step in enumerate(program.steps, 1)]
        program = dataclasses.replace(program, steps=tuple(steps))
        self._runner = compiled_shots.SingleShots(program) if compiled_shots.can_compile(program) else program
        self._num_qubits, self._recording, self._rank_cutoff = program.num_qubits, recording, rank_cutoff
        self._settings = dataclasses.replace(settings, reorder=False)

    def __call__(self, seed: int) -> Trajectory:
        rows, fidelities = [], []
        with blas_threads_for(1):
            for layer, chain in enumerate(self._chains(np.random.default_rng(seed)), 1):
                sites = as_list(chain.sites)
                if not self._settings.max_bond:
                    check_layers_left(sites, layer, len(self._ends))
                if layer in self._recording.layers:
                    rows.append(self._entropies(sites))
                    fidelities.append(math.exp(chain.status["log_fidelity"][0]))
        return Trajectory(np.stack(rows, axis=1), np.array(fidelities))

    def _entropies(self, sites: list[Array]) -> Array:
        orders, regions = self._recording.orders, self._recording.regions
        if not regions:
            return _cut_entropies(spectra_in_any_gauge(sites), orders, self._rank_cutoff)
        state = State(SiteTensors(sites, np.arange(len(sites))), self._settings.budget)
        try:
            return np.array([[state.region_entropy(region, order) for region in regions] for order in orders])
        except BudgetError as error:
            raise BudgetError(
                str(error).replace("order=2, or ", "")
            ) from None  # the orders are not the caller's choice

    def _chains(self, rng: np.random.Generator) -> Iterator[Chain]:
        evolution = Evolution.of_zeros(self._num_qubits, self._settings)
        if isinstance(self._runner, compiled_shots.SingleShots):
            yield from self._runner.chains_at(self._ends, evolution, rng)
            return
        interpreter, branch = Interpreter(self._runner, rng, lambda *_: None), Branch(evolution, 1)
        for end in self._ends:
            interpreter.run_until(branch, end)
            yield branch.evolution.chain


def _cut_entropies(spectra: list[Array], orders: Sequence[float], cutoff: float) -> Array:
    """By order and cut, all at once, since a trajectory's spectra are many and mostly short."""
    values = np.zeros((len(spectra), max(map(len, spectra))))
    for row, spectrum in zip(values, spectra, strict=True):
        row[: len(spectrum)] = spectrum
    is_counted = values > cutoff * values[:, :1]
    weights = np.where(is_counted, values**2, 1)
    rows = []
    for order in orders:
        if order == 1:
            rows.append((weights * np.log2(weights)).sum(axis=1))
        elif order == math.inf:
            rows.append(np.log2(weights[:, 0]))
        else:
            rows.append(np.log2((weights**order).sum(axis=1, where=is_counted)) / (1 - order))
    return np.abs(rows)
