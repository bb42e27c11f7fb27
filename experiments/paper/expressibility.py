"""Both divergences of the two ansatz circuits: from Haar at 9 qubits, and from uniform answers at 3."""

import quenc_tn as qt
from experiments.paper.study import Result, summarised


def run(full: bool) -> Result:
    rows = []
    for kind, width in (("haar", 9), ("solutions", 3)):
        for rotations in (2, 4, 8) if full else (2,):
            circuits = {
                "sequential": qt.sequential_ansatz(width, rotations),
                "simultaneous": qt.simultaneous_ansatz(width, rotations // 2),
            }
            for name, circuit in circuits.items():
                values = [qt.expressibility(circuit, kind, 2000 if full else 20, seed) for seed in range(3)]
                rows += [(f"{name}, {kind}", rotations, value) for value in values]
    return summarised(
        "Divergence from Haar states, and from uniform answers",
        rows,
        "rotations on each qubit",
        "divergence (nats)",
        yscale="log",
    )
