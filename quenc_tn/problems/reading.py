"""`read_problem`: Gset and Biq Mac, edge lists and CSV, Matrix Market, and qbsolv."""

import io
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from quenc_tn.errors import FileError, InputError
from quenc_tn.problems.kinds import KINDS, Ising, MaxCut, Problem, Qubo
from quenc_tn.problems.tables import Table, read_table, whole
from quenc_tn.support import limits
from quenc_tn.support.checks import one_of
from quenc_tn.support.files import as_path, read_text
from quenc_tn.support.types import Array, PathLike

_QBSOLV = re.compile(r"^[ \t]*p[ \t]+qubo\b(.*)$", re.MULTILINE | re.IGNORECASE)


def read_problem(path: PathLike, kind: str | None = None) -> Problem:
    """Read a problem file. `kind` is "maxcut", "qubo" or "ising", and is needed where the file does not show it."""
    if kind is not None:
        one_of(kind, "kind", KINDS)
    text, source = read_text(path), str(path)
    try:
        if text.lstrip().lower().startswith("%%matrixmarket"):
            return _matrix_market(text, source, kind)
        if header := _QBSOLV.search(text):
            return _qbsolv(text, header, source, kind)
        table = _with_unweighted_counts(read_table(text, source), source)
        is_biq_mac_qubo = table.counts and as_path(path).suffix.lower() == ".sparse"
        return _of_table(table, source, kind or ("qubo" if is_biq_mac_qubo else None))
    except InputError as error:
        raise FileError(f"{source}: {error}") from error


def _of_table(table: Table, source: str, kind: str | None) -> Problem:
    names, ends = _counted_nodes(table, source) if table.counts else _named_nodes(table)
    is_diagonal, weights = ends[:, 0] == ends[:, 1], table.weights
    if kind is None and is_diagonal.any():
        raise FileError(f"{source}, line {table.lines[is_diagonal.argmax()]}: a node meets itself, so {_ASK_KIND}")
    has_both_triangles = (ends[:, 0] < ends[:, 1]).any() and (ends[:, 0] > ends[:, 1]).any()
    if kind == "qubo" and table.counts and not (has_both_triangles and _is_symmetric(ends, weights, len(names))):
        weights = np.where(is_diagonal, 1, 2) * weights
    return _problem(kind or "maxcut", _matrix(np.sort(ends), weights, len(names)), names)


_ASK_KIND = "this could be a MaxCut, a QUBO or an Ising problem; give the kind (--kind maxcut, qubo or ising)"


def _matrix(ends: Array, weights: Array, count: int) -> Any:
    return sparse.csr_array((weights, ends.T), shape=(count, count))


def _is_symmetric(ends: Array, weights: Array, count: int) -> bool:
    matrix = _matrix(ends, weights, count)
    return not (matrix != matrix.T).nnz


def _problem(kind: str, matrix: Any, names: Sequence[Any]) -> Problem:
    if kind == "ising":
        return Ising(matrix.diagonal(), matrix - sparse.diags_array(matrix.diagonal()), names=names)
    return Qubo(matrix, names=names) if kind == "qubo" else MaxCut(matrix, names=names)


def _named_nodes(table: Table) -> tuple[Sequence[Any], Array]:
    numbers = [whole(label) for label in table.labels]
    if None in numbers:
        return table.labels, table.ends
    names, indices = np.unique(np.array(numbers), return_inverse=True)
    return names.tolist(), indices[table.ends]


def _counted_nodes(table: Table, source: str, base: int | None = None) -> tuple[range, Array]:
    assert table.counts
    nodes, entries, line = table.counts
    if not 0 < nodes <= limits.VARIABLES:
        raise FileError(f"{source}, line {line}: the number of nodes must be 1 to {limits.VARIABLES:,}, not {nodes}")
    if entries != len(table.lines):
        raise FileError(
            f"{source}, line {table.lines[-1] if len(table.lines) else line}: the file ends after "
            f"{len(table.lines)} entries, but line {line} announces {entries}"
        )
    numbers = np.array([-1 if (number := whole(label)) is None else number for label in table.labels], np.int64)
    base = int(0 not in numbers) if base is None else base
    ends = numbers[table.ends] - base
    if (is_outside := (ends < 0) | (ends >= nodes)).any():
        row, column = np.argwhere(is_outside)[0]
        zero = "" if base or 0 not in numbers else f" (line {table.lines[(ends == 0).any(axis=1).argmax()]} has node 0)"
        raise FileError(
            f"{source}, line {table.lines[row]}: node {table.labels[table.ends[row, column]][:40]} is out of the "
            f"range {base} to {nodes - 1 + base}{zero}"
        )
    return range(base, nodes + base), ends


def _with_unweighted_counts(table: Table, source: str) -> Table:
    """Where no row has a weight, `nodes entries` looks like an edge. It is taken as counts only if both fit."""
    numbers = [whole(label) for label in table.labels]
    if table.counts or table.is_weighted or None in numbers or len(table.lines) < 2:
        return table
    values = np.array(numbers)[table.ends]
    (nodes, entries), line = values[0].tolist(), int(table.lines[0])
    if nodes < values[1:].max():
        return table
    if entries == len(values) - 1:
        warnings.warn(f"{source}, line {line} is read as the counts of nodes and edges, not as an edge", stacklevel=3)
    elif entries <= max(nodes, len(values) - 1):
        return table
    return table._replace(
        ends=table.ends[1:], weights=table.weights[1:], lines=table.lines[1:], counts=(nodes, entries, line)
    )


def _qbsolv(text: str, header: re.Match[str], source: str, kind: str | None) -> Problem:
    if kind not in (None, "qubo"):
        raise FileError(f"{source} says that it is a QUBO, not of the kind {kind}")
    sizes = [whole(field) for field in header[1].split()[1:]]
    if len(sizes) != 3 or sizes[0] is None or sizes[1] is None or sizes[2] is None:
        line = text.count("\n", 0, header.start()) + 1
        raise FileError(f"{source}, line {line}: expected 'p qubo topology nodes diagonals couplers'")
    plain = f"{text[: header.start()]}{sizes[0]} {sizes[1] + sizes[2]} qubo{text[header.end() :]}"
    table = read_table(re.sub(r"(?mi)^[ \t]*c.*$", "", plain), source)
    if not table.counts:
        raise FileError(f"{source}, line {table.lines[0]}: an entry comes before the line 'p qubo'")
    names, ends = _counted_nodes(table, source, base=0)
    return Qubo(_matrix(ends, table.weights, len(names)), names=names)


def _matrix_market(text: str, source: str, kind: str | None) -> Problem:
    lines = [_plain_entry(line) for line in text.lstrip().rstrip().split("\n")]
    for number, line in enumerate(lines, 1):
        if not line.startswith("%") and not all(map(_PLAIN_NUMBER.fullmatch, line.split())):
            raise FileError(f"{source}, line {number}: {line[:60]!r} has something other than finite numbers")
    data = "\n".join([lines[0], *("" if line.startswith("%") else line for line in lines[1:]), ""]).encode()
    try:
        rows, columns, entries, _, field, _ = scipy.io.mminfo(io.BytesIO(data))
        limits.check_limit(max(rows, columns), limits.VARIABLES, "variables")
        if entries > len(data):
            raise ValueError("Truncated file")
        matrix = sparse.csr_array(scipy.io.mmread(io.BytesIO(data)))
    except (ValueError, OverflowError) as error:
        place = "" if str(error).startswith("Line") else f" line {len(lines)}:"
        raise FileError(f"{source},{place} {error}") from error
    if kind is None and field != "pattern":
        raise FileError(f"{source} is a plain matrix, so {_ASK_KIND}")
    return _problem(kind or "maxcut", matrix, range(1, rows + 1))


_PLAIN_NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _plain_entry(line: str) -> str:
    return " ".join(word.removeprefix("+") for word in line.split())
