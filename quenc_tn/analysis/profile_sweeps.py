"""Profiles over widths and random angles."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.analysis.profiles import RANK_CUTOFF, Profile, entanglement_profile
from quenc_tn.contraction.tasks import as_finished
from quenc_tn.errors import InputError
from quenc_tn.support.checks import whole_number
from quenc_tn.support.executors import open_executor
from quenc_tn.support.memory import memory_budget
from quenc_tn.support.threads import core_count
from quenc_tn.support.types import Memory, Progress


def _with_random_angles(circuit: QuantumCircuit, seed: int, options: dict[str, Any]) -> Profile:
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, circuit.num_parameters)
    return dataclasses.replace(entanglement_profile(circuit, angles, **options), seed=seed)


def profile_sweep(
    ansatz: Callable[[int, int], QuantumCircuit],
    qubits: Iterable[int],
    layers: int,
    seeds: Iterable[int] = (0,),
    *,
    max_bond: int | None = None,
    cutoff: float = RANK_CUTOFF,
    every: int = 1,
    max_memory: Memory = None,
    executor: Any = None,
    progress: Progress = None,
) -> list[Profile]:
    """An `entanglement_profile` of `ansatz(width, layers)` for each width and seed, at uniformly random angles.

    They run side by side on `executor`, or on this machine's cores, which then share the memory budget.
    """
    if not (callable(ansatz) and isinstance(qubits, Iterable) and isinstance(seeds, Iterable)):
        raise InputError("a sweep takes a function such as sequential_ansatz, a list of widths and a list of seeds")
    circuits, seeds = [ansatz(width, layers) for width in qubits], [whole_number(seed, "a seed", 0) for seed in seeds]
    workers = max(min(len(circuits) * len(seeds), core_count()), 1) if executor is None else 1
    options = {
        "max_bond": max_bond,
        "cutoff": cutoff,
        "every": every,
        "max_memory": memory_budget(max_memory) // workers,
    }
    tasks, found = [(circuit, seed, options) for circuit in circuits for seed in seeds], {}
    with (
        open_executor(executor, workers) as pool,
        contextlib.closing(as_finished(_with_random_angles, enumerate(tasks), pool)) as results,
    ):
        for number, profile in results:
            found[number] = profile
            if progress:
                progress(len(found), len(tasks))
    return [found[number] for number in range(len(tasks))]
