"""The command `correlate`, which gives the correlations of pairs of qubits, or the entanglement of regions."""

import itertools
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import quenc_tn as qt
from quenc_tn.cli import options
from quenc_tn.cli.output import progress_bar, report, truncation_report
from quenc_tn.cli.output_files import check_outputs, write_plot
from quenc_tn.errors import BudgetError, InputError

_SHOWN = 8


def correlate(
    source: Annotated[str, Argument(metavar="CIRCUIT", help="A circuit as for simulate, or a saved state (.npz).")],
    operators: Annotated[str | None, Option(help="The two operators, of X Y Z 0 1 + - r l. [default: ZZ]")] = None,
    connected: Annotated[bool, Option(help="Take out the product of the means.")] = True,
    mutual_information: Annotated[
        bool, Option("--mutual-information", help="Give that of all pairs, in place of correlations.")
    ] = False,
    qubits: Annotated[str | None, Option(help="The qubits of the matrix, such as 0-9,20. By default, all.")] = None,
    region: Annotated[
        list[str] | None,
        Option(help="Qubits such as 0-9,20, for their entropy. Repeat it for mutual information and negativity."),
    ] = None,
    order: Annotated[float, Option(help="The order of the regions' entropies.")] = 1,
    method: Annotated[str | None, Option(help="mps, or peps (default on device:, grid:).")] = None,
    table: options.Table = None,
    plot: options.Plot = None,
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
    max_bond: options.MaxBond = None,
    max_memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """Give the correlations of all pairs of qubits, or the entanglement of regions."""
    from quenc_tn.cli.inputs import qubits_from

    check_outputs(plot=plot, tables=(table,))
    has_operators = operators is not None or not connected
    if bool(region) + mutual_information + has_operators > 1 or (region and qubits):
        raise InputError(
            "ask for one of correlations, --mutual-information and --region; --qubits is for the first two"
        )
    if order != 1 and not region:
        raise InputError("--order is for --region")
    if operators is not None and len(operators) != 2:
        raise InputError(f"write --operators as two letters, such as ZZ or XY, not {operators!r}")
    regions = [(text, qubits_from(text, "--region")) for text in region or []]
    chosen = None if qubits is None else qubits_from(qubits, "--qubits")
    state = _state_from(source, method, parameters, seed, max_bond, max_memory)
    result: dict[str, Any] = {"qubits": state.num_qubits, **truncation_report(state)}
    if regions:
        rows, notes = _region_rows(state, regions, order)
        drawn: Any = rows
        result |= {"order": order, "rows": rows, "out_of_reach": notes}
        lines = [f"{row['quantity']} of {row['regions']}: {row['bits']:.6g} bits" for row in rows] + notes
    else:
        if mutual_information:
            drawn = state.mutual_information(qubits=chosen)
        else:
            drawn = state.correlations(*(operators or "ZZ"), connected, qubits=chosen)
        result |= {"quantity": drawn.quantity, "matrix_qubits": drawn.qubits, "matrix": drawn.tolist()}
        lines = _strongest_pairs(drawn)
    if table is not None:
        (drawn if regions else drawn.table()).save(table)
    write_plot(plot, drawn)
    report(result, as_json, ["", *lines])


def _state_from(
    source: str, method: str | None, parameters: str | None, seed: int, max_bond: int | None, max_memory: str | None
) -> Any:
    from quenc_tn.cli.inputs import circuit_and_angles, is_lattice

    if Path(source).suffix.lower() == ".npz":
        if (method, parameters, max_bond) != (None, None, None):
            raise InputError("--method, --parameters and --max-bond are for a circuit, and not a saved state")
        if not isinstance(state := qt.load(source, max_memory=max_memory), qt.State | qt.PEPS):
            raise InputError(f"{source} holds a {type(state).__name__}, and not a state")
        return state
    circuit, angles = circuit_and_angles(source, parameters, seed)
    method = method or ("peps" if is_lattice(source) else "mps")
    with progress_bar("simulating") as progress:
        return qt.simulate(circuit, angles, max_bond, max_memory=max_memory, progress=progress, method=method)


def _region_rows(state: Any, regions: list[tuple[str, list[int]]], order: float) -> tuple[Any, list[str]]:
    """With a note for each value of a pair that is out of reach, so that the others are not lost."""
    suffix = "" if order == 1 else f" (order {order:g})"
    values, notes = [(f"entropy{suffix}", text, state.region_entropy(qubits, order)) for text, qubits in regions], []
    for (first, a), (second, b) in itertools.combinations(regions, 2):
        both = f"{first} and {second}"
        for quantity, function, given in (
            (f"mutual information{suffix}", state.mutual_information, {"order": order}),
            ("log negativity", state.log_negativity, {}),
        ):
            try:
                if set(a).isdisjoint(b):
                    values.append((quantity, both, function(a, b, **given)))
            except BudgetError as error:
                notes.append(f"{quantity} of {both} is out of reach: {error}")
    return qt.Table(dict(zip(("quantity", "regions", "bits"), row, strict=True)) for row in values), notes


def _strongest_pairs(matrix: Any) -> list[str]:
    import numpy as np

    values = np.asarray(matrix)
    is_pair = np.triu(np.ones(values.shape, bool), 1)
    rows, columns = np.nonzero(is_pair if np.allclose(values, values.T) else is_pair | is_pair.T)
    lines = ["strongest pairs  value"]
    for pair in np.argsort(-np.abs(values[rows, columns]), kind="stable")[:_SHOWN]:
        row, column = rows[pair], columns[pair]
        lines.append(f"{matrix.qubits[row]:>7} {matrix.qubits[column]:>7}  {values[row, column]:.6g}")
    return lines
