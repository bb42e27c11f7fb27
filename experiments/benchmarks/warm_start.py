"""On noisy fake devices: the shots that a warm and a cold start need to reach the same cost."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import quenc_tn as qt
from experiments.benchmarks.workloads import ising_chain
from quenc_tn.problems.random_graphs import complete

_LAYERS = {4: 2, 8: 3, 16: 4}
_SEEDS, _STEPS, _SHOTS = 10, 20, 512
_WIDE_STEPS = 100


def _shots_needed(nodes: int, seed: int) -> list[float]:
    """For each start, the shots until the best cost that both reach, and its best cut. Noise caps the cost."""
    problem = complete(nodes, np.random.default_rng(seed))
    best, runs = qt.baseline(problem, "brute-force").value, []
    for steps, rate in ((None, 0.05), (0, 0.2)):
        start = qt.solve(problem, _LAYERS[nodes], seed, steps=steps, restarts=None if steps is None else 1)
        runs.append(qt.finetune(start, "FakeManilaV2", steps=_STEPS, shots=_SHOTS, seed=seed, learning_rate=rate))
    shared = min(run.trained.history["cost"].max() for run in runs)
    shots = [(np.argmax(run.trained.history["cost"] >= shared) + 1) * run.shots_per_step for run in runs]
    return [*shots, *(run.trained.value / best for run in runs)]


def warm_start() -> None:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for nodes in _LAYERS:
            rows = np.array(list(pool.map(partial(_shots_needed, nodes), range(_SEEDS))))
            print(
                "{} nodes: median shots {:,.0f} warm, {:,.0f} cold; ".format(nodes, *np.median(rows[:, :2], axis=0))
                + f"warm needs fewer in {(rows[:, 0] < rows[:, 1]).sum()} of {_SEEDS}; "
                + "median cut {:.3f} and {:.3f} of the best".format(*np.median(rows[:, 2:], axis=0)),
                flush=True,
            )
    _wide_energy()


def _wide_energy() -> None:
    """The critical Ising chain of 100 qubits on FakeFez, with one layer."""
    ansatz, hamiltonian = qt.sequential_ansatz(100, 1), ising_chain(100)
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, ansatz.num_parameters)
    warm = qt.finetune(qt.pretrain(ansatz, hamiltonian, seed=0), "FakeFez", steps=1, shots=_SHOTS)
    untrained = qt.pretrain(ansatz, hamiltonian, start=angles, steps=0)
    cold = qt.finetune(untrained, "FakeFez", steps=_WIDE_STEPS, shots=_SHOTS, learning_rate=0.05)
    print(
        f"100 qubits: warm measures {warm.trained.value:.1f} after {warm.shots_spent:,} shots, and cold "
        f"{cold.trained.value:.1f} after {cold.shots_spent:,}"
    )
