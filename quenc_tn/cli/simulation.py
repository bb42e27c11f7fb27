"""The command `simulate`, which gives a circuit's entanglement or its shots."""

import time
from typing import Annotated, Any

from typer import Option

import quenc_tn as qt
from quenc_tn.cli import options
from quenc_tn.cli.output import count_lines, loop_note, progress_bar, report, truncation_report
from quenc_tn.cli.output_files import check_outputs
from quenc_tn.errors import InputError, warn_if_shots_approximate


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
    method: Annotated[
        str, Option(help="mps, peps, or for shots stabilizer. auto picks by cost, and mps for a state.")
    ] = "auto",
    boundary_bond: Annotated[int | None, Option(help="Draw approximate shots from the PEPS at this bond.")] = None,
    max_seconds: Annotated[
        float | None, Option(help="Stop shots that take longer. By default, refuse over 600 s on the PEPS.")
    ] = None,
    scheduler: options.Scheduler = None,
    noise: options.Noise = None,
    tolerance: Annotated[float | None, Option(help="The distance that shots may have from exact ones.")] = None,
) -> None:
    """Give a circuit's entanglement profile, or with --shots its counts."""
    from quenc_tn.cli.inputs import circuit_and_angles
    from quenc_tn.cli.noise import for_device
    from quenc_tn.support.checks import one_of, shot_count

    check_outputs(save=save)
    if shots is not None:
        shot_count(shots)
    given = {"boundary_bond": boundary_bond, "max_seconds": max_seconds, "executor": scheduler, "tolerance": tolerance}
    sampling: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if (tolerance is not None or method == "stabilizer") and shots is None:
        raise InputError("--tolerance and --method stabilizer are for --shots")
    if sampling and shots is None:
        raise InputError("--boundary-bond, --max-seconds and --scheduler are for --shots")
    if noise is not None and (shots is None or entanglement or save is not None):
        raise InputError("--noise needs --shots, and takes no --entanglement or --save, since the state is mixed")
    methods = ("auto", "mps", "peps", "stabilizer", *([] if noise is None else ["contract"]))
    is_lattice = one_of(method, "method", methods) == "peps" or boundary_bond is not None
    circuit, angles = circuit_and_angles(source, parameters, seed)
    engine: dict[str, Any] = {
        "max_bond": max_bond,
        "cutoff": cutoff,
        "max_memory": max_memory,
        "float_precision": float_precision,
    }
    result: dict[str, Any] = {"qubits": circuit.num_qubits}
    lines, run, began = [], qt.run, time.perf_counter()
    with progress_bar("simulating") as progress:
        if shots is None or entanglement or save is not None:
            state = qt.simulate(circuit, angles, **engine, progress=progress, method="peps" if is_lattice else "mps")
            result |= {"edges": state.edges} if isinstance(state, qt.PEPS) else {"build": state.build}
            result |= truncation_report(state)
            if save is not None:
                state.save(save)
            if shots is None or entanglement:
                ranks, entropies = state.bond_dimensions(), state.entropies()
                result |= {"largest_rank": max(ranks, default=1), "largest_entropy": max(entropies, default=0.0)}
                result |= {"bond_dimensions": ranks, "entropies": entropies}
                lines += loop_note(state.num_qubits, state.edges) if isinstance(state, qt.PEPS) else []
        if shots is not None:
            circuit, angles, _, backend, placement = for_device(noise, circuit, angles)
            sampling |= {"progress": progress, "method": method, "noise": backend}
            counts = run(circuit, shots, seed, parameters=angles, **engine, **sampling)
            result |= placement | {"method": counts.method, **truncation_report(counts), **_distance_report(counts)}
            result |= {"shots": shots, "counts": counts}
            lines += count_lines(counts)
    report(result | {"seconds": time.perf_counter() - began}, as_json, lines)


def _distance_report(counts: Any) -> dict[str, float]:
    warn_if_shots_approximate(counts.distance, counts.distance_error, stacklevel=1)
    is_measured = counts.method == "peps" or counts.distance
    return {"distance": counts.distance, "distance_error": counts.distance_error} if is_measured else {}
