"""QuEnc on noisy FakeManilaV2: the shots that a warm and a cold start need to reach the same cost."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import quenc_tn as qt
from quenc_tn.problems.graphs import complete

_LAYERS = {4: 2, 8: 3, 16: 4}
_SEEDS, _STEPS, _SHOTS, _SHARE = 10, 20, 512, 0.5


def _shots_needed(nodes: int, seed: int) -> list[float]:
    """For each start, the shots until the soft cut is half way from a random cut to the best, and its best cut."""
    problem = complete(nodes, np.random.default_rng(seed))
    best, mean, found = qt.baseline(problem, "brute-force").value, problem.weights.sum() / 4, []
    for steps, rate in ((None, 0.05), (0, 0.2)):
        start = qt.solve(problem, _LAYERS[nodes], seed, steps=steps, restarts=None if steps is None else 1)
        run = qt.finetune(start, "FakeManilaV2", steps=_STEPS, shots=_SHOTS, seed=seed, learning_rate=rate)
        reached = np.flatnonzero(run.trained.history["cost"] >= mean + _SHARE * (best - mean))
        found += [(reached[0] + 1) * run.shots_per_step if len(reached) else np.inf, run.trained.value / best]
    return found


def warm_start() -> None:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for nodes in _LAYERS:
            columns = np.array(list(pool.map(partial(_shots_needed, nodes), range(_SEEDS)))).T
            for name, shots, cuts in (("warm", *columns[:2]), ("cold", *columns[2:])):
                reached = f"{np.isfinite(shots).sum()} of {_SEEDS} reach it, median {np.median(shots):,.0f} shots"
                print(f"{nodes} nodes, {name}: {reached}; median cut {np.median(cuts):.3f} of the best", flush=True)
