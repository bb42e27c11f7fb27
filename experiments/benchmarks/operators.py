"""The evolved operator on the kicked Ising circuit of 127 qubits, beside Pauli propagation, and on a published echo."""

import json
import subprocess
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qasm2

import quenc_tn as qt
from experiments.benchmarks import lattices
from experiments.benchmarks.harness import OURS, corpus, peer_python

_ANGLE, _STEPS, _SECONDS = 0.6, 20, 120
_GOALS = {0.03: 0.003, 0.01: 0.01}
_NOISY_VALUE = 0.0830
"""At 3%. It is ours at bond 32, which `noisy_ising` gives with its error."""

_WITHIN, _SETTING_SECONDS = 0.003, 30
_BONDS, _THRESHOLDS = (4, 6, 8, 12, 16, 24, 32, 48), [10 ** (-half / 2) for half in range(4, 16)]

_ECHO = 0.822488
"""From an exact contraction, as reported in dylanneve1/qsim-lab."""


def _depolarizing(strength: float) -> Any:
    from qiskit_aer.noise import NoiseModel, depolarizing_error

    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(strength, 2), "rzz")
    return model


def _described(found: qt.Estimate) -> str:
    return (
        f"{found.value:.6f} +- {found.error:.2g} by {found.method} at bond {found.largest_bond}, {found.seconds:.0f} s"
    )


def noisy_ising() -> None:
    if (folder := corpus()) is None:
        return
    for strength, goal in _GOALS.items():
        circuit = lattices.kicked_ising(folder, _ANGLE, _STEPS)
        found = qt.estimate(circuit, "Z62", goal, _SECONDS, noise=_depolarizing(strength))
        print(f"{strength:.0%}: {_described(found)} (goal {goal} in {_SECONDS} s)", flush=True)


def echo() -> None:
    if (folder := corpus()) is None:
        return
    found = qt.autocorrelation(qt.read_circuit(folder / "tracker" / "echo_49x648.qasm"), "Z52 Z59 Z72", 0.005, 300)
    print(f"{_described(found)}; {abs(found.value - _ECHO):.2g} from the exact value (goal 0.005 in 300 s)")


def _our_runs(circuit: QuantumCircuit, noise: float) -> Iterator[tuple[float, float]]:
    """Each is a whole call, with its lower bonds and its error bar."""
    options = {"method": "operator", "noise": _depolarizing(noise)} if noise else {"method": "peps"}
    for bond in _BONDS:
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            value = qt.estimate(circuit, "Z62", _WITHIN, _SETTING_SECONDS, max_bond=bond, **options).value
        yield time.perf_counter() - began, value


def _peer_runs(tool: str, circuit: QuantumCircuit, noise: float) -> Iterator[tuple[float, float]]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "circuit.qasm")
        file.write_text(qasm2.dumps(circuit))
        for threshold in _THRESHOLDS:
            line = [peer_python(tool), "-P", Path(__file__).with_name("pauli_propagators.py"), tool, file]
            try:
                done = subprocess.run(
                    [*line, str(noise), str(threshold)], capture_output=True, timeout=_SETTING_SECONDS, check=True
                )
            except (OSError, subprocess.SubprocessError) as error:
                print(f"  {tool:<11}{type(error).__name__} at a threshold of {threshold:.0e}")
                return
            yield tuple(json.loads(done.stdout.splitlines()[-1]))


def _first_settled(runs: Iterator[tuple[float, float]], truth: float) -> str:
    """The first setting that is within reach of the truth, if the next is too."""
    last = None
    for seconds, value in runs:
        if last and max(abs(last[1] - truth), abs(value - truth)) <= _WITHIN:
            return f"{last[0]:.3g} s for {last[1]:.4f}; its next setting gives {value:.4f}"
        last = seconds, value
    return f"not confirmed by a next setting: {last[1]:.4f} after {last[0]:.3g} s" if last else "did not run"


def pauli_propagation() -> None:
    if (folder := corpus()) is None:
        return
    cases = [(_ANGLE, _STEPS, 0.03, _NOISY_VALUE)]
    cases += [(row["theta_h"], 9, 0, row["z62_9_steps"]) for row in lattices.kicked_exact(folder, "deep.csv")[1:3]]
    for angle, steps, noise, truth in cases:
        circuit = lattices.kicked_ising(folder, angle, steps)
        print(f"{steps} steps at {angle:.2f} with {noise:.0%} of noise, to within {_WITHIN} of {truth:.4f}")
        print(f"  {OURS:<11}{_first_settled(_our_runs(circuit, noise), truth)}", flush=True)
        for tool in ["pauli-prop"] if noise else ["monoprop", "pauli-prop"]:
            print(f"  {tool:<11}{_first_settled(_peer_runs(tool, circuit, noise), truth)}", flush=True)
