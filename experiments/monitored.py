"""Finds the measurement rate at which a brickwork of random gates goes from a volume law to an area law.

It follows Zabalo et al. (arXiv:1911.00008). On a ring, the tripartite information of three of its quarters falls with
the width below the transition, and rises to zero above it. So the curves of all widths cross at the transition.
"""

import argparse
import functools
import itertools
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import random_clifford
from scipy.stats import sem, unitary_group

import quenc_tn as qt
from quenc_tn.support.threads import core_count

PUBLISHED_RATE = 0.17
"""Zabalo et al., arXiv:1911.00008."""


class Design(NamedTuple):
    """`circuits` has the number of random circuits at each rate, by width. A width is a multiple of 4."""

    rates: tuple[float, ...]
    circuits: dict[int, int]


FULL = Design((0.13, 0.15, 0.17, 0.19, 0.21), {8: 100, 12: 70, 16: 28})
QUICK = Design((0.05, 0.2, 0.35), {8: 6, 12: 4})

_LAYERS, _SETTLING, _EVERY = 5, 0.2, 2
"""Layers of the brickwork for each qubit, the share of them that is left out, and the layers between two records."""

_RESAMPLES, _CLIFFORD_POOL = 1000, 500
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")


@functools.cache
def _cliffords() -> list[Any]:
    return [random_clifford(2, seed=seed).to_matrix() for seed in range(_CLIFFORD_POOL)]


def monitored_brickwork(
    width: int, layers: int, rate: float, seed: Any, gates: str = "haar", *, is_ring: bool = False
) -> QuantumCircuit:
    """A layer has the even gates and the odd ones. After each half, every qubit is measured with the chance `rate`."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width, 1)
    for half in range(2 * layers):
        firsts = range(half % 2, width if is_ring else width - 1, 2)
        if gates == "haar":
            matrices = unitary_group.rvs(4, len(firsts), rng).reshape(-1, 4, 4)
        else:
            matrices = [_cliffords()[number] for number in rng.integers(_CLIFFORD_POOL, size=len(firsts))]
        for first, matrix in zip(firsts, matrices, strict=True):
            circuit.append(UnitaryGate(matrix, check_input=False), [first, (first + 1) % width], copy=False)
        for qubit in np.flatnonzero(rng.random(width) < rate).tolist():
            circuit.measure(qubit, 0)
    return circuit


def _one_circuit(seed: int, task: tuple[int, float, int]) -> dict[str, Any]:
    """One exact trajectory, averaged over its steady state."""
    width, rate, number = task
    rng = np.random.default_rng([seed, width, round(1e6 * rate), number])
    circuit = monitored_brickwork(width, _LAYERS * width, rate, rng, is_ring=True)
    a, b, c, d = np.arange(width).reshape(4, -1).tolist()
    regions = [a, b, c, d, a + b, b + c, a + c]
    profile = qt.entanglement_profile(circuit, trajectories=1, regions=regions, every=_EVERY, seed=rng)
    entropies = profile.entropies()[np.array(profile.layers) > _SETTLING * profile.layers[-1]].mean(axis=0)
    return {
        "qubits": width,
        "rate": rate,
        "entropy": float(entropies[4:6].mean()),
        "tripartite": float(entropies[:4].sum() - entropies[4:].sum()),
    }


def _values(rows: qt.Table, design: Design, width: int, column: str) -> Any:
    """By rate and circuit."""
    return np.array([[r[column] for r in rows if (r["qubits"], r["rate"]) == (width, rate)] for rate in design.rates])


def crossing(rates: Any, narrow: Any, wide: Any) -> tuple[float, float]:
    """Where a weighted line through the logarithms of the two widths' ratios is zero, and its bootstrap error."""

    def root(first: Any, second: Any) -> float:
        slope, intercept = np.polyfit(rates, np.log(np.abs(second.mean(axis=1) / first.mean(axis=1))), 1, w=1 / errors)
        return float(-intercept / slope)

    def resampled(values: Any) -> Any:
        return np.take_along_axis(values, rng.integers(values.shape[1], size=values.shape), axis=1)

    rng = np.random.default_rng(0)
    errors = np.hypot(*(sem(values, axis=1) / values.mean(axis=1) for values in (narrow, wide)))
    return root(narrow, wide), float(np.std([root(resampled(narrow), resampled(wide)) for _ in range(_RESAMPLES)]))


def _figure(rows: qt.Table, design: Design, found: tuple[float, float]) -> Figure:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    labels = {"entropy": "entropy of half the ring (bits)", "tripartite": "tripartite information (bits)"}
    for axes, (column, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        for width, colour in zip(design.circuits, _COLOURS, strict=False):
            values = _values(rows, design, width, column)
            means, errors = values.mean(axis=1), sem(values, axis=1)
            axes.errorbar(design.rates, means, errors, fmt="o-", color=colour, label=f"{width} qubits")
        axes.axvline(PUBLISHED_RATE, color="0.4", linestyle=":", label="published")
        axes.set(xlabel="measurement rate", ylabel=label)
    figure.axes[0].legend()
    figure.suptitle("The two widest cross at {:.3f} ± {:.3f}; the bars are standard errors".format(*found))
    return figure


def study(design: Design, seed: int = 0, mapper: Any = map) -> tuple[qt.Table, Figure, tuple[float, float]]:
    """A row for each circuit, the figure, and the crossing of the two widest with its error."""
    tasks = [
        (w, rate, n) for w, count in reversed(design.circuits.items()) for rate in design.rates for n in range(count)
    ]
    rows = qt.Table(mapper(functools.partial(_one_circuit, seed), tasks))
    for narrow, wide in itertools.pairwise(design.circuits):
        found = crossing(design.rates, *(_values(rows, design, width, "tripartite") for width in (narrow, wide)))
        print("{} and {} qubits cross at {:.3f} +- {:.3f}".format(narrow, wide, *found))
    return rows, _figure(rows, design, found), found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a few circuits, to see it run")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("results"))
    arguments, began = parser.parse_args(), time.monotonic()
    arguments.output.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(core_count(), multiprocessing.get_context("spawn")) as pool:
        rows, figure, _ = study(QUICK if arguments.quick else FULL, arguments.seed, pool.map)
    rows.save(arguments.output / "monitored.csv")
    figure.savefig(arguments.output / "monitored.png", dpi=100)
    print(f"the published rate is {PUBLISHED_RATE}; this took {time.monotonic() - began:.0f} s")


if __name__ == "__main__":
    main()
