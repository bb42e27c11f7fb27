"""The layers after which the half-chain rank is full, by cutoff."""

import numpy as np

import quenc_tn as qt
from experiments.paper.study import Result, summarised


def run(full: bool) -> Result:
    rows = []
    for cutoff in (1e-3, 1e-6, 1e-12):
        widths, layers, seeds = ([8, 12, 16], 40, range(10)) if full else ([4, 6], 12, range(2))
        for profile in qt.profile_sweep(qt.sequential_ansatz, widths, layers, seeds, cutoff=cutoff):
            half = profile.num_qubits // 2
            full_at = np.flatnonzero(profile.ranks[:, half - 1] == 2**half) + 1
            rows.append((f"cutoff {cutoff:g}", 2 * half, full_at[0] if len(full_at) else np.nan))
    return summarised(
        "Layers until the half-chain rank is full",
        [*rows, *(("paper, 3n/4", n, 0.75 * n) for n in widths)],
        "qubits",
        "layers to full rank",
    )
