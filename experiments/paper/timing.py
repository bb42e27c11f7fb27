"""One amplitude at 5 layers against the qubits, by both engines."""

import time

import numpy as np

import quenc_tn as qt
from experiments.paper.study import Result, summarised


def run(full: bool) -> Result:
    rows = []
    for method, options in {"mps": {}, "contract": {"search": qt.Search(cache=False)}}.items():
        for width in (30, 100, 300, 1000, 3000) if full else (10, 20):
            ansatz = qt.sequential_ansatz(width, 5)
            for seed in range(6 if full else 2):
                angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, ansatz.num_parameters)
                circuit, began = ansatz.assign_parameters(angles), time.perf_counter()
                qt.log_amplitude(circuit, "0" * width, method, **options)
                rows += [(method, width, time.perf_counter() - began)] if seed else []  # the first run warms up
    return summarised("One amplitude of 5 layers", rows, "qubits", "seconds", xscale="log", yscale="log")
