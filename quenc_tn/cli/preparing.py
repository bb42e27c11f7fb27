"""The command `prepare`, which finds a shallow circuit for a state."""

import itertools
import re
import time
from typing import Annotated, Any

from typer import Argument, Option

import quenc_tn as qt
from quenc_tn.cli import options
from quenc_tn.cli.output import progress_bar
from quenc_tn.cli.output_files import check_outputs
from quenc_tn.cli.training import report_trained

_TARGET = (
    "Terms such as '-Z0 Z1 - X0 - X1', or tfi:N for the critical Ising chain; or a file of terms, of a circuit, of a "
    "saved state, or of amplitudes as .npy or text."
)


def prepare(
    target: Annotated[str, Argument(help=_TARGET)],
    fidelity: Annotated[float, Option(help="The goal. 1 asks for the best within the depth or the time.")] = 0.99,
    max_depth: Annotated[int | None, Option(help="The most layers of CZ gates.")] = None,
    minimize: Annotated[str, Option(help="depth or gates.")] = "depth",
    backend: Annotated[str | None, Option(help="Place it on this device, such as FakeFez, and predict it.")] = None,
    max_seconds: options.TrainingSeconds = None,
    max_bond: Annotated[int | None, Option(help="Truncate the target to this bond first.")] = None,
    max_memory: options.Memory = None,
    seed: options.Seed = 0,
    checkpoint: options.Checkpoint = None,
    save: options.Save = None,
    table: options.Table = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Find a shallow circuit that prepares a ground state, a state or data."""
    check_outputs(save=save, plot=plot, tables=(table,))
    began = time.perf_counter()
    with progress_bar("preparing") as progress:
        prepared = qt.prepare(
            _generated(target),
            fidelity,
            max_depth,
            minimize,
            backend,
            max_seconds=max_seconds,
            max_bond=max_bond,
            max_memory=max_memory,
            seed=seed,
            checkpoint=checkpoint,
            progress=progress,
        )
    assert prepared.frontier
    if table is not None:
        prepared.frontier.save(table)
    more = {"fidelity": prepared.fidelity, "target_fidelity": prepared.target_fidelity}
    more |= {name: prepared.frontier[-1][name] for name in ("layout", "depth", "gates")}
    result = more | {"seconds": time.perf_counter() - began, "frontier": prepared.frontier}
    report_trained(prepared, save, plot, as_json, result, _frontier_lines(prepared.frontier))


def _generated(target: str) -> Any:
    from quenc_tn.cli.inputs import ising_model
    from quenc_tn.support import limits

    if not (match := re.fullmatch(r"tfi:(\d{1,30})", target)):
        return target
    limits.check_limit(width := int(match[1]), limits.QUBITS, "qubits")
    return ising_model(list(itertools.pairwise(range(width))), range(width), width)


def _frontier_lines(frontier: list[dict[str, Any]]) -> list[str]:
    rows = [[name.replace("_", " ") for name in frontier[0]]]
    rows += [[f"{cell:.7g}" if isinstance(cell, float) else str(cell) for cell in row.values()] for row in frontier]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
