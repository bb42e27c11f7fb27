"""`estimate` against published values, and its error against statevectors."""

import contextlib
import itertools
import warnings
from collections import defaultdict

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from experiments.benchmarks import families, lattices
from experiments.benchmarks.harness import corpus
from experiments.benchmarks.patches import PATCHES, random_patch

_SECONDS = 300
_COLUMNS = {"weight_17_rotated": (5, 1e-6), "z62_9_steps": (9, 0.005), "z62_20_steps": (20, 0.02)}
_SEEDS, _PATCH_SECONDS = 15, 3.0
_FAMILY_SEEDS, _FAMILY_SECONDS, _FAMILY_CAPS = 16, 1.5, [4, 6, 8, 12, 16, 32, None]
_CAPS = {"heavy-hex": [4, 6, 8, 12, None], "grid": [4, 6, 8, None]}


def deep_ising() -> None:
    if (folder := corpus()) is None:
        return
    for (name, (steps, tolerance)), row in itertools.product(
        _COLUMNS.items(), lattices.kicked_exact(folder, "deep.csv")
    ):
        circuit, observable = lattices.kicked_ising(folder, row["theta_h"], steps), "Z62"
        if name == "weight_17_rotated":
            circuit.rx(row["theta_h"], circuit.qubits)
            observable = lattices.kicked_observable(name)
        found = qt.estimate(circuit, observable, tolerance, _SECONDS)
        gap = abs(found.value - row[name])
        print(
            f"{name} at {row['theta_h'] * 32 / np.pi:.0f} pi/32: {found.value:.7g} +- {found.error:.2g}, published "
            f"{row[name]:.7g}, off by {gap:.2g}; {found.method}, bond {found.largest_bond}, {found.seconds:.0f} s",
            flush=True,
        )


def aer_statevector(circuit: QuantumCircuit) -> Statevector:
    """Aer's, since Qiskit's own takes minutes at 24 qubits."""
    from qiskit_aer import AerSimulator

    saved = circuit.copy()
    saved.save_statevector()
    return AerSimulator(method="statevector").run(saved).result().get_statevector()


def error_bars() -> None:
    """A case with no cap is stopped by its tolerance or time."""
    ratios, unknown = defaultdict(list), 0
    for lattice, seed in itertools.product(PATCHES, range(_SEEDS)):
        circuit, observables = random_patch(lattice, seed)
        vector, rng = aer_statevector(circuit), np.random.default_rng(seed)
        for observable in observables:
            cap, tolerance = rng.choice(_CAPS[lattice]), 10 ** rng.uniform(-4, -1.5)
            with warnings.catch_warnings(action="ignore"):
                found = qt.estimate(circuit, observable, tolerance, _PATCH_SECONDS, method="peps", max_bond=cap)
            gap = abs(found.value - vector.expectation_value(observable).real)
            unknown += not found.is_informative
            if gap > 1e-10:
                ratios[lattice].append(found.error / gap)
    for lattice, found in ratios.items():
        print(f"{lattice}: {_coverage(found)}")
    print(f"{unknown} said that they could not tell")


def structured_error_bars() -> None:
    """The margins were set on the seeds from 1,000 on, of the families in `TUNED_ON`."""
    everything = []
    for family in [*families.TUNED_ON, *families.HELD_OUT]:
        ratios, unknown = [], 0
        for seed in range(_FAMILY_SEEDS):
            rng = np.random.default_rng(seed)
            circuit, observable = family(rng)
            truth = aer_statevector(circuit).expectation_value(observable).real
            for method in ("mps", "peps", "operator"):
                cap, tolerance = rng.choice(_FAMILY_CAPS), 10 ** rng.uniform(-4, -1.5)
                with warnings.catch_warnings(action="ignore"), contextlib.suppress(qt.BudgetError):
                    options = {"method": method, "max_bond": cap, "max_memory": "300MB"}
                    found = qt.estimate(circuit, observable, tolerance, _FAMILY_SECONDS, **options)
                    unknown += not found.is_informative
                    if found.is_informative and (gap := abs(found.value - truth)) > 1e-10:
                        ratios.append(found.error / gap)
        everything += ratios
        print(f"{family.__name__}: {_coverage(ratios)}; {unknown} could not tell", flush=True)
    print(f"all: {_coverage(everything)}")


def _coverage(ratios: list[float]) -> str:
    return (
        f"{len(ratios)} inexact cases, {np.mean(np.array(ratios) >= 1):.1%} covered (goal 95%), at least "
        f"{min(ratios):.2g} (goal 1/3) and in the median {np.median(ratios):.2g} times the true error (goal 10)"
    )
