"""The commands `simulate`, `amplitude` and `expect`."""

import math
import time
from typing import Annotated, Any

from typer import Argument, Option

import quenc_tn as qt
from quenc_tn.cli import options
from quenc_tn.cli.output import count_lines, progress_bar, report, shortened


def simulate(
    source: options.Source,
    shots: Annotated[int | None, Option(help="Run the measurements this often, and count the outcomes.")] = None,
    entanglement: Annotated[bool, Option("--entanglement", help="Give the profile beside the counts too.")] = False,
    save: Annotated[str | None, Option(help="Write the state to this .npz file.")] = None,
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
    max_bond: options.MaxBond = None,
    cutoff: options.Cutoff = None,
    max_memory: options.Memory = None,
    float_precision: options.FloatPrecision = "double",
    as_json: options.Json = False,
) -> None:
    """Give a circuit's entanglement profile, or with --shots its counts."""
    from quenc_tn.cli.inputs import circuit_and_angles
    from quenc_tn.support.checks import shot_count
    from quenc_tn.support.files import check_writable

    if save is not None:
        check_writable(save)
    if shots is not None:
        shot_count(shots)
    circuit, angles = circuit_and_angles(source, parameters, seed)
    engine = {"max_bond": max_bond, "cutoff": cutoff, "max_memory": max_memory, "float_precision": float_precision}
    result: dict[str, Any] = {"qubits": circuit.num_qubits}
    lines, run, began = [], qt.run, time.perf_counter()
    with progress_bar("simulating") as progress:
        if shots is None or entanglement or save is not None:
            state = qt.simulate(circuit, angles, **engine, progress=progress)
            result |= {"build": state.build, **_error_of(state)}
            if save is not None:
                state.save(save)
            if shots is None or entanglement:
                ranks, entropies = state.bond_dimensions(), state.entropies()
                result |= {"largest_rank": max(ranks, default=1), "largest_entropy": max(entropies, default=0.0)}
                result |= {"bond_dimensions": ranks, "entropies": entropies}
        if shots is not None:
            counts = run(circuit, shots, seed, parameters=angles, **engine, progress=progress)
            result |= {**_error_of(counts), "shots": shots, "counts": counts}
            lines = count_lines(counts)
    report(result | {"seconds": time.perf_counter() - began}, as_json, lines)


def _error_of(result: Any) -> dict[str, Any]:
    return {name: getattr(result, name) for name in ("largest_bond", "fidelity_estimate", "discarded_weight")}


def amplitude(
    source: options.Source,
    bits: Annotated[list[str], Argument(help="Bitstrings with qubit 0 on the right, or zeros, or ones.")],
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
    max_bond: options.MaxBond = None,
    cutoff: options.Cutoff = None,
    max_memory: options.Memory = None,
    float_precision: options.FloatPrecision = "double",
    as_json: options.Json = False,
) -> None:
    """Give the amplitudes of bitstrings."""
    import cmath

    from quenc_tn.cli.inputs import bitstring_from, circuit_and_angles
    from quenc_tn.support.checks import bits_by_qubit

    circuit, angles = circuit_and_angles(source, parameters, seed)
    bitstrings = [bitstring_from(given, circuit.num_qubits) for given in bits]
    for bitstring in bitstrings:
        bits_by_qubit(bitstring, circuit.num_qubits)
    engine = {"max_bond": max_bond, "cutoff": cutoff, "max_memory": max_memory, "float_precision": float_precision}
    with progress_bar("simulating") as progress:
        state = qt.simulate(circuit, angles, **engine, progress=progress)
    rows, lines = [], [""]
    for bitstring in bitstrings:
        logarithm = state.log_amplitude(bitstring)
        value, log10 = cmath.exp(logarithm), logarithm.real / math.log(10)
        rows.append(
            {
                "bits": bitstring,
                "real": value.real,
                "imag": value.imag,
                "log10_magnitude": log10,
                "phase": logarithm.imag,
            }
        )
        shown = f"10^{log10:.12g} at phase {logarithm.imag:.12g}" if -math.inf < log10 < -300 else f"{value:.12g}"
        lines.append(f"{shortened(bitstring)}  {shown}")
    report({"qubits": circuit.num_qubits, **_error_of(state), "amplitudes": rows}, as_json, lines)


def expect(
    source: options.Source,
    observable: Annotated[
        str, Argument(help="Terms such as '0.5 Z0 Z1 - X2', a file of them, or tfi for the critical Ising chain.")
    ],
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
    max_bond: options.MaxBond = None,
    cutoff: options.Cutoff = None,
    max_memory: options.Memory = None,
    float_precision: options.FloatPrecision = "double",
    as_json: options.Json = False,
) -> None:
    """Give the expectation value of a Pauli sum."""
    from quenc_tn.cli.inputs import circuit_and_angles, observable_from

    circuit, angles = circuit_and_angles(source, parameters, seed)
    operator = observable_from(observable, circuit.num_qubits)
    engine = {"max_bond": max_bond, "cutoff": cutoff, "max_memory": max_memory, "float_precision": float_precision}
    with progress_bar("simulating") as progress:
        state = qt.simulate(circuit, angles, **engine, progress=progress)
    result = {"value": state.expectation(operator), "qubits": circuit.num_qubits, "terms": len(operator)}
    report(result | _error_of(state), as_json)
