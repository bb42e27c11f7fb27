"""The command `simulate`."""

import time
from typing import Annotated, Any

from typer import Option

import quenc_tn as qt
from quenc_tn.cli import options
from quenc_tn.cli.exports import check_outputs
from quenc_tn.cli.output import count_lines, error_of, progress_bar, report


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

    check_outputs(save=save)
    if shots is not None:
        shot_count(shots)
    circuit, angles = circuit_and_angles(source, parameters, seed)
    engine = {"max_bond": max_bond, "cutoff": cutoff, "max_memory": max_memory, "float_precision": float_precision}
    result: dict[str, Any] = {"qubits": circuit.num_qubits}
    lines, run, began = [], qt.run, time.perf_counter()
    with progress_bar("simulating") as progress:
        if shots is None or entanglement or save is not None:
            state = qt.simulate(circuit, angles, **engine, progress=progress)
            result |= {"build": state.build, **error_of(state)}
            if save is not None:
                state.save(save)
            if shots is None or entanglement:
                ranks, entropies = state.bond_dimensions(), state.entropies()
                result |= {"largest_rank": max(ranks, default=1), "largest_entropy": max(entropies, default=0.0)}
                result |= {"bond_dimensions": ranks, "entropies": entropies}
        if shots is not None:
            counts = run(circuit, shots, seed, parameters=angles, **engine, progress=progress)
            result |= {**error_of(counts), "shots": shots, "counts": counts}
            lines = count_lines(counts)
    report(result | {"seconds": time.perf_counter() - began}, as_json, lines)
