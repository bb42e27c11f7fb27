"""Run by the Python of a peer's own environment: `outsiders.py TOOL FILE CUTOFF` prints the time and the counts.

The tool gets 1,000 shots of the OpenQASM file. `CUTOFF` is the least Schmidt value kept, as a share of the largest.
Both tools start their keys with qubit 0.
"""

import json
import sys
import time
from pathlib import Path


def maestro_counts(text: str, cutoff: float) -> tuple[float, dict[str, int]]:
    """It reads the text inside the call, in compiled code."""
    import maestro

    kind = maestro.SimulationType.MatrixProductState
    config = maestro.SimulatorConfig(
        simulation_type=kind, max_bond_dimension=1024, singular_value_threshold=cutoff, truncation_mode="relative_max"
    )
    began = time.perf_counter()
    counts = maestro.simple_execute(text, config, shots=1000)["counts"]
    return time.perf_counter() - began, {key[::-1]: count for key, count in counts.items()}


def qmatchatea_counts(text: str, cutoff: float) -> tuple[float, dict[str, int]]:
    import qmatchatea
    from qiskit import QuantumCircuit
    from qtealeaves import observables

    circuit, wanted = QuantumCircuit.from_qasm_str(text), observables.TNObservables()
    circuit.remove_final_measurements()
    wanted += observables.TNObsProjective(1000)
    limits = qmatchatea.QCConvergenceParameters(max_bond_dimension=1024, cut_ratio=cutoff)
    began = time.perf_counter()
    counts = qmatchatea.run_simulation(circuit, convergence_parameters=limits, observables=wanted).measures
    return time.perf_counter() - began, {key[::-1]: int(count) for key, count in counts.items()}


if __name__ == "__main__":
    tool, file, cutoff = sys.argv[1:]
    solve = {"qoro-maestro": maestro_counts, "qmatchatea": qmatchatea_counts}[tool]
    result = solve(Path(file).read_text(), float(cutoff))
    print("\n" + json.dumps(result))
