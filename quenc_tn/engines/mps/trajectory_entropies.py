"""The entropy at each cut of the MPS, by layer, for one trajectory at a time."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from quenc_tn.circuits.program import Jump, Program
from quenc_tn.engines.interface import ENTROPY_ORDERS, Trajectory
from quenc_tn.engines.mps import compiled_shots
from quenc_tn.engines.mps.branching import Branch, Interpreter
from quenc_tn.engines.mps.early_refusal import check_layers_left
from quenc_tn.engines.mps.evolution import Evolution
from quenc_tn.engines.mps.kernels.canonical_form import Chain, as_list
from quenc_tn.engines.mps.quantities import spectra_in_any_gauge
from quenc_tn.engines.settings import Settings
from quenc_tn.passes.step_layers import END_OF_LAYER
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array


class MpsTrajectories:
    """`program` is `in_layers`. `max_bond` cuts after each gate, and a rank counts the values above `rank_cutoff`."""

    method, is_exact = "mps", False

    def __init__(self, program: Program, recorded: list[int], settings: Settings, rank_cutoff: float) -> None:
        self._ends = [number + 1 for number, step in enumerate(program.steps) if step is END_OF_LAYER]
        steps = [Jump(None, number) if step is END_OF_LAYER else step for number, step in enumerate(program.steps, 1)]
        program = dataclasses.replace(program, steps=tuple(steps))
        self._runner = compiled_shots.SingleShots(program) if compiled_shots.can_compile(program) else program
        self._num_qubits, self._recorded, self._rank_cutoff = program.num_qubits, set(recorded), rank_cutoff
        self._settings = dataclasses.replace(settings, reorder=False)

    def __call__(self, seed: int) -> Trajectory:
        rows, fidelities = [], []
        with blas_threads_for(1):
            for layer, chain in enumerate(self._chains(np.random.default_rng(seed)), 1):
                sites = as_list(chain.sites)
                if not self._settings.max_bond:
                    check_layers_left(sites, layer, len(self._ends))
                if layer in self._recorded:
                    rows.append(_entropies(spectra_in_any_gauge(sites), self._rank_cutoff))
                    fidelities.append(math.exp(chain.status["log_fidelity"][0]))
        return Trajectory(np.stack(rows, axis=1), np.array(fidelities))

    def _chains(self, rng: np.random.Generator) -> Iterator[Chain]:
        evolution = Evolution.of_zeros(self._num_qubits, self._settings)
        if isinstance(self._runner, compiled_shots.SingleShots):
            yield from self._runner.chains_at(self._ends, evolution, rng)
            return
        interpreter, branch = Interpreter(self._runner, rng, lambda *_: None), Branch(evolution, 1)
        for end in self._ends:
            interpreter.run_until(branch, end)
            yield branch.evolution.chain


def _entropies(spectra: list[Array], cutoff: float) -> Array:
    """By order and cut, all at once, since a trajectory's spectra are many and mostly short."""
    values = np.zeros((len(spectra), max(map(len, spectra))))
    for row, spectrum in zip(values, spectra, strict=True):
        row[: len(spectrum)] = spectrum
    is_counted = values > cutoff * values[:, :1]
    weights = np.where(is_counted, values**2, 1)
    rows = []
    for order in ENTROPY_ORDERS:
        if order == 1:
            rows.append((weights * np.log2(weights)).sum(axis=1))
        elif order == math.inf:
            rows.append(np.log2(weights[:, 0]))
        else:
            rows.append(np.log2((weights**order).sum(axis=1, where=is_counted)) / (1 - order))
    return np.abs(rows)
