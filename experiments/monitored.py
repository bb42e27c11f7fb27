"""Finds the measurement rate at which a brickwork of random gates goes from a volume law to an area law.

The probe is Gullans and Huse's (arXiv:1910.00020). A reference qubit is entangled with a ring, which is scrambled and
then monitored for as many layers as it has qubits. Below the transition a wider ring keeps more of the reference's
entropy, and above it less. So the curves of all widths cross at the transition.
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
    """`circuits` has the number of random circuits at each rate, by width. A width is even."""

    rates: tuple[float, ...]
    circuits: dict[int, int]


FULL = Design((0.13, 0.15, 0.17, 0.19, 0.21), {6: 1200, 8: 1200, 12: 500})
QUICK = Design((0.05, 0.2, 0.35), {6: 20, 8: 20})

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
    """The entropies at the end of one exact trajectory. The reference is the last qubit."""
    width, rate, number = task
    rng = np.random.default_rng([seed, width, round(1e6 * rate), number])
    circuit = QuantumCircuit(width + 1, 1)
    circuit.h(width)
    circuit.cx(width, width - 1)
    scrambling = monitored_brickwork(width, width // 2, 0, rng, is_ring=True)
    monitoring = monitored_brickwork(width, width, rate, rng, is_ring=True)
    for stage in (scrambling, monitoring):
        circuit.compose(stage, inplace=True, copy=False)
    regions = [[width], list(range(width // 2))]
    profile = qt.entanglement_profile(circuit, trajectories=1, regions=regions, every=len(circuit), seed=rng)
    reference, half = profile.entropies()[-1].tolist()
    return {"qubits": width, "rate": rate, "half": half, "reference": reference}


def _values(rows: qt.Table, design: Design, width: int, column: str) -> Any:
    """By rate and circuit."""
    return np.array([[r[column] for r in rows if (r["qubits"], r["rate"]) == (width, rate)] for rate in design.rates])


def crossing(rates: Any, narrow: Any, wide: Any) -> tuple[float, float]:
    """Where a weighted line through the logarithms of the two widths' ratios is zero, and its bootstrap error.

    The error is half the range of the middle 68% of the resamples, since a root's tails are heavy.
    """

    def root(first: Any, second: Any) -> float:
        slope, intercept = np.polyfit(rates, np.log(second.mean(axis=1) / first.mean(axis=1)), 1, w=1 / errors)
        return float(-intercept / slope)

    def resampled(values: Any) -> Any:
        return np.take_along_axis(values, rng.integers(values.shape[1], size=values.shape), axis=1)

    rng = np.random.default_rng(0)
    errors = np.hypot(*(sem(values, axis=1) / values.mean(axis=1) for values in (narrow, wide)))
    low, high = np.percentile([root(resampled(narrow), resampled(wide)) for _ in range(_RESAMPLES)], [16, 84])
    return root(narrow, wide), float(high - low) / 2


def _figure(rows: qt.Table, design: Design, found: tuple[float, float]) -> Figure:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    labels = {"half": "entropy of half the ring (bits)", "reference": "entropy of the reference qubit (bits)"}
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
        found = crossing(design.rates, *(_values(rows, design, width, "reference") for width in (narrow, wide)))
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
        rows, figure, _ = study(
            QUICK if arguments.quick else FULL, arguments.seed, functools.partial(pool.map, chunksize=10)
        )
    rows.save(arguments.output / "monitored.csv")
    figure.savefig(arguments.output / "monitored.png", dpi=100)
    print(f"the published rate is {PUBLISHED_RATE}; this took {time.monotonic() - began:.0f} s")


if __name__ == "__main__":
    main()
