"""Computes entanglement profiles of an ansatz over several widths and sets of random angles."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.analysis.profile_results import Profile
from quenc_tn.analysis.profiles import RANK_CUTOFF, entanglement_profile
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
    """Compute the `entanglement_profile` of an ansatz at random angles, for several widths and seeds.

    Args:
        ansatz: a function such as `sequential_ansatz`, which is called as `ansatz(width, layers)`.
        qubits: the widths.
        layers: the number of layers of the ansatz.
        seeds: whole numbers from 0. Each draws one set of angles for each width, uniformly from 0 to 2 pi.
        max_bond: truncate the state to this bond dimension after each layer. By default there is no cap.
        cutoff: a rank counts the Schmidt values above this fraction of the largest.
        every: record only every so many layers, and the last.
        max_memory: the memory budget, as a size such as "2GB" or a share of free memory such as "25%". By default, half
            of the free memory. This machine's cores share it, but on an `executor` each profile gets all of it.
        executor: where the profiles run in parallel. It is a `concurrent.futures.Executor`, a Dask client or a Dask
            scheduler's address. By default, this machine's cores.
        progress: a function that is called with the profiles done and the total.

    Returns:
        A list of `Profile`, ordered by width as given, and then by seed.

    Raises:
        InputError: if `ansatz` is not callable, a circuit is not unitary or has fewer than two qubits, or an option is
            invalid.
        BudgetError: if a state would exceed the memory budget, or a circuit a size limit.
        QuencError: if the executor's scheduler or workers are lost.

    Example:
        >>> sweep = qt.profile_sweep(qt.sequential_ansatz, [4, 6], 3, seeds=[0, 1])
        >>> [(each.num_qubits, each.seed, int(each.ranks.max())) for each in sweep]
        [(4, 0, 4), (4, 1, 4), (6, 0, 8), (6, 1, 8)]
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
