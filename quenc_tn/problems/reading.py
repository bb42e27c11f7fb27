"""Reads a problem file: detects its format and its kind of problem, and interprets its entries."""

import dataclasses
import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from quenc_tn.errors import FileError, InputError
from quenc_tn.problems.comment_hints import read_hints
from quenc_tn.problems.edge_columns import wanted_columns
from quenc_tn.problems.edge_lists import Edges, counted_nodes, named_nodes
from quenc_tn.problems.lp_files import model_format, read_model
from quenc_tn.problems.matrix_files import Matrix, is_shaped_as_weights, read_matrix_market
from quenc_tn.problems.quadratic import KINDS, Ising, MaxCut, Problem, Qubo
from quenc_tn.problems.text_rows import comments, whole
from quenc_tn.problems.text_tables import TableOptions, read_table
from quenc_tn.support.checks import one_of
from quenc_tn.support.files import as_path, decode, is_unicode, read_bytes
from quenc_tn.support.types import Array, PathLike

_PROGRAM_LINE = re.compile(
    r"^[ \t]*p[ \t]+(qubo\b|(?:edges?|col)(?=[ \t]+\d+[ \t]+\d))(.*)$", re.MULTILINE | re.IGNORECASE
)
_QUBO_SUFFIXES = (".sparse", ".qs")
_ASK_KIND = "this could be a MaxCut, a QUBO or an Ising problem; give the kind (--kind maxcut, qubo or ising)"
_KIND_NAMES = {"maxcut": "a MaxCut", "qubo": "a QUBO", "ising": "an Ising problem"}


class _Found(NamedTuple):
    """A file's contents. `kind` is the one that the user gave, or else the one that the file implies."""

    kind: str
    matrix: Any
    names: Sequence[Any]
    entries: int
    format: str
    notes: Sequence[str] = ()
    titles: Sequence[tuple[int, str]] = ()


def read_problem(
    path: PathLike,
    kind: str | None = None,
    *,
    columns: str | Sequence[str | int] | None = None,
    header: bool | None = None,
    layout: str | None = None,
) -> Problem:
    r"""Read a problem from a file, whose format is detected from its content and suffix.

    The formats are edge lists and CSV, NetworkX edge lists, Gset, Biq Mac, DIMACS, dimod's COO, qbsolv, square tables,
    Matrix Market, LP and MPS. If a file can be read in two ways, an error or a warning names the option that decides.

    Args:
        path: the file.
        kind: "maxcut", "qubo" or "ising". By default, the kind that the file shows, which is MaxCut for a plain graph.
        columns: the two columns of nodes and optionally that of weights, by name or by number from 1, as a sequence or
            as a string such as "from,to,km".
        header: whether the first row of the table names its columns. By default this is detected.
        layout: "dense" for a square matrix, or "sparse" for one entry a line. By default this is detected.

    Returns:
        A `Model` for an LP or MPS file, and otherwise a `MaxCut`, `Qubo` or `Ising`.

    Raises:
        FileError: if the file is missing, malformed or ambiguous, holds an unsupported model, or does not fit the
            options.
        InputError: if `path` is not a path, or an option has an invalid value.
        BudgetError: if the file or its matrix exceeds a size limit, or a model's penalties would not fit in memory.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("roads.csv").write_text("from,to,weight\na,b,2\nb,c,3\n")
        >>> problem = qt.read_problem("roads.csv")
        >>> problem.kind, problem.names, problem.value([0, 1, 0])
        ('maxcut', ['a', 'b', 'c'], 5.0)
    """
    return read_with_summary(path, kind, columns, header, layout)[0]


def read_with_summary(path: PathLike, kind: Any, columns: Any, header: Any, layout: Any) -> tuple[Problem, str]:
    """Return the problem, and one line that says how it was read."""
    options, data, source = _checked(kind, columns, header, layout), read_bytes(path), str(path)
    text = unicodedata.normalize("NFC", decode(data))
    if format := model_format(text, as_path(path).suffix.lower()):
        return _model(text, format, options, source)
    if program := _PROGRAM_LINE.search(text):
        text = re.sub(r"(?mi)^[ \t]*c", "# ", text)
    try:
        hints = read_hints(comments(text), source)
        if text.lstrip().lower().startswith("%%matrixmarket"):
            found = _matrix_market(text, options, source)
        elif program:
            found = _with_program_line(text, options, source)
        elif hints.kind:
            own = dataclasses.replace(_with_kind(options, hints.kind, source), layout=options.layout or "sparse")
            found = _table(text, own, "", source)._replace(format="dimod COO")
        else:
            found = _table(text, options, as_path(path).suffix.lower(), source)
        offset = hints.offset + read_hints(list(found.titles), source).offset
        problem = _problem(found, offset)
    except InputError as error:
        raise FileError(f"{source}: {error}") from error
    if not is_unicode(data) and (name := next((name for name in found.names if not str(name).isascii()), None)):
        warnings.warn(f"{source} is not UTF-8, so names such as {name[:40]!r} are read as Windows-1252", stacklevel=3)
    counts = f"{problem.num_variables:,} variables and {found.entries:,} entries"
    notes = [*found.notes, *([f"offset {offset:g}"] if offset else [])]
    return problem, ", ".join([f"{found.format} as {_KIND_NAMES[problem.kind]} of {counts}", *notes])


def _model(text: str, format: str, options: TableOptions, source: str) -> tuple[Problem, str]:
    if options != TableOptions(None):
        raise FileError(f"{source} is an {format} file, which takes no kind, columns, header or layout")
    try:
        model = read_model(text, format, source)
    except InputError as error:
        raise FileError(f"{source}: {error}") from error
    return model, f"{format} as a {repr(model).strip('<>').replace('Model', 'model', 1)}"


def _checked(kind: Any, columns: Any, header: Any, layout: Any) -> TableOptions:
    if not isinstance(header, bool | None):
        raise InputError(f"header must be True, False or None, not {header!r}")
    if layout == "dense" and columns is not None:
        raise InputError("a dense matrix has no columns to choose")
    return TableOptions(
        None if kind is None else one_of(kind, "kind", KINDS),
        None if columns is None else wanted_columns(columns),
        header,
        None if layout is None else one_of(layout, "layout", ("dense", "sparse")),
    )


def _with_kind(options: TableOptions, stated: str, source: str) -> TableOptions:
    if options.kind not in (None, stated):
        raise FileError(f"{source} says that it is {_KIND_NAMES[stated]}, not of the kind {options.kind}")
    return dataclasses.replace(options, kind=stated)


def _refuse_table_options(options: TableOptions, format: str, source: str) -> None:
    if options != TableOptions(options.kind):
        raise FileError(f"{source} is a {format} file, which takes no columns, header or layout")


def _problem(found: _Found, offset: float) -> Problem:
    matrix, names = sparse.csr_array(found.matrix), found.names
    if found.kind == "ising":
        return Ising(matrix.diagonal(), matrix - sparse.diags_array(matrix.diagonal()), offset, names)
    return Qubo(matrix, offset, names) if found.kind == "qubo" else MaxCut(matrix, offset, names)


def _table(text: str, options: TableOptions, suffix: str, source: str) -> _Found:
    table, kind = read_table(text, options, source), options.kind
    if isinstance(table.contents, Matrix):
        values, labels = table.contents
        if kind is None and (values.diagonal().any() or not is_shaped_as_weights(values)):
            raise FileError(f"{source} is a plain matrix, so {_ASK_KIND}")
        names, indices = named_nodes(labels, source) if labels else (range(len(values)), np.arange(len(values)))
        order = np.argsort(indices)
        return _Found(kind or "maxcut", values[np.ix_(order, order)], names, int(np.count_nonzero(values)), *table[1:])
    edges = table.contents
    if kind is None and edges.counts and suffix in _QUBO_SUFFIXES:
        kind = "qubo"
    if kind is None and suffix == ".coo":
        raise FileError(f"{source} has no line '# vartype=', so {_ASK_KIND}")
    matrix, names = _edge_matrix(edges, kind, source)
    return _Found(kind or "maxcut", matrix, names, len(edges.lines), *table[1:])


def _edge_matrix(edges: Edges, kind: str | None, source: str) -> tuple[Any, Sequence[Any]]:
    """The edges as an upper triangular matrix, and the variables' names.

    A QUBO file that states its counts lists one triangle of a symmetric matrix, so its entries off the diagonal count
    twice, unless it lists both triangles.
    """
    names: Sequence[Any]
    if edges.counts:
        names, ends = counted_nodes(edges, source)
    else:
        names, indices = named_nodes(edges.labels, source)
        ends = indices[edges.ends]
    is_diagonal, weights = ends[:, 0] == ends[:, 1], edges.weights
    if kind is None and is_diagonal.any():
        raise FileError(f"{source}, line {edges.lines[is_diagonal.argmax()]}: an edge is a self-loop, so {_ASK_KIND}")
    is_mirrored = (ends[:, 0] < ends[:, 1]).any() and _is_symmetric(ends, weights, len(names))
    if kind == "qubo" and edges.counts and not is_mirrored:
        weights = np.where(is_diagonal, 1, 2) * weights
    if is_mirrored and kind != "qubo":
        warnings.warn(f"{source} lists every edge in both directions, and the two add up", stacklevel=5)
    return _matrix(np.sort(ends), weights, len(names)), names


def _matrix(ends: Array, weights: Array, count: int) -> Any:
    return sparse.csr_array((weights, ends.T), shape=(count, count))


def _is_symmetric(ends: Array, weights: Array, count: int) -> bool:
    matrix = _matrix(ends, weights, count)
    return not (matrix != matrix.T).nnz


def _with_program_line(text: str, options: TableOptions, source: str) -> _Found:
    """Read a file with qbsolv's line `p qubo topology nodes diagonals couplers`, or DIMACS's `p edge nodes edges`."""
    program = _PROGRAM_LINE.search(text)
    assert program
    is_qubo, sizes = program[1].lower() == "qubo", [whole(field) for field in program[2].split()]
    format = "qbsolv" if is_qubo else "DIMACS"
    _refuse_table_options(options, format, source)
    counts = [size for size in sizes[is_qubo:] if size is not None]
    if len(counts) != len(sizes[is_qubo:]) or len(counts) != 2 + is_qubo:
        form = "p qubo topology nodes diagonals couplers" if is_qubo else "p edge nodes edges"
        raise FileError(f"{source}, line {text.count(chr(10), 0, program.start()) + 1}: expected '{form}'")
    plain = f"{text[: program.start()]}{counts[0]} {sum(counts[1:])} counts{text[program.end() :]}"
    plain = re.sub(r"(?m)^[ \t]*e[ \t]+(\d+[ \t]+\d+)(?:[ \t]+(\S+))?", lambda row: f"{row[1]} {row[2] or 1}", plain)
    table = read_table(plain, TableOptions(layout="sparse"), source)
    edges = table.contents
    assert isinstance(edges, Edges)
    if not edges.counts:
        raise FileError(f"{source}, line {edges.lines[0]}: an entry comes before the line 'p {program[1]}'")
    names: Sequence[Any]
    if is_qubo:
        options = _with_kind(options, "qubo", source)
        names, ends = counted_nodes(edges, source, base=0)
        matrix = _matrix(ends, edges.weights, len(names))
    else:
        matrix, names = _edge_matrix(edges, options.kind, source)
    return _Found(options.kind or "maxcut", matrix, names, len(edges.lines), format, table.notes[:1], table.titles)


def _matrix_market(text: str, options: TableOptions, source: str) -> _Found:
    _refuse_table_options(options, "Matrix Market", source)
    matrix, is_pattern = read_matrix_market(text, source)
    if options.kind is None and not is_pattern:
        raise FileError(f"{source} is a plain matrix, so {_ASK_KIND}")
    return _Found(options.kind or "maxcut", matrix, range(1, matrix.shape[0] + 1), matrix.nnz, "Matrix Market")
