"""Reads problems that are written as a matrix: a square table of numbers, or Matrix Market."""

import io
import re
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.io
from scipy import sparse

from quenc_tn.errors import FileError
from quenc_tn.problems.edge_columns import ASK_COLUMNS, names_nodes, names_weight
from quenc_tn.problems.table_headings import Heading
from quenc_tn.problems.text_rows import Row, WeightReader, is_number
from quenc_tn.support import limits
from quenc_tn.support.types import Array

_PLAIN_NUMBER = re.compile(r"-?(\d++\.?\d*+|\.\d+)([eE][+-]?\d+)?")
_ASK_LAYOUT = "say which (--layout dense or --layout sparse)"
_EDGE_COLUMNS = 3


class Matrix(NamedTuple):
    values: Any
    labels: list[str] | None


def is_dense(heading: Heading, kind: str | None, source: str) -> bool:
    """Whether a table is a matrix. One of up to three columns may be edges too; if it fits both, warn or refuse."""
    names, start = heading.header.fields if heading.header else [], _first_value_column(heading)
    size, rows = heading.width - start, [fields[start:] for _, fields in heading.sample]
    if names_nodes(names) or names_weight(names):
        return False
    if start and size > 1 and not any(map(is_number, names)) and set(names[1:]) <= _row_labels(heading):
        return True
    if not all(is_number(field) for row in rows for field in row if field):
        return False
    if size > _EDGE_COLUMNS:
        return True
    if size < 2 or heading.counts or len(rows) != size or any(len(row) != size or "" in row for row in rows):
        return False
    matrix = np.array([[float(field.replace(",", ".")) for field in row] for row in rows])
    is_shaped, has_diagonal, ends = is_shaped_as_weights(matrix), matrix.diagonal().any(), matrix[:, :2]
    if start and sorted(names[1:]) == sorted(_row_labels(heading)):
        if is_shaped or names[1:] != ["0", "1", "2"][:size] or (ends % 1).any():
            return True
    elif is_shaped and ((ends % 1).any() or (ends < 0).any()):
        return True
    doubt = f"{source} may be {size} edges or a {size} x {size} matrix"
    if (ends % 1).any() or (ends < 0).any() or (is_shaped and (kind in ("qubo", "ising") or not has_diagonal)):
        raise FileError(f"{doubt}; {_ASK_LAYOUT}")
    if kind in ("qubo", "ising") or (is_shaped and kind is None and size == _EDGE_COLUMNS):
        warnings.warn(f"{doubt}, and is read as edges; {_ASK_LAYOUT}", stacklevel=5)
    return False


def _row_labels(heading: Heading) -> set[str]:
    return {fields[0] for _, fields in heading.sample}


def is_shaped_as_weights(matrix: Array) -> bool:
    """Whether the matrix is symmetric or triangular, as a graph's weights are."""
    return np.allclose(matrix, matrix.T, 1e-12, 0) or not np.triu(matrix, 1).any() or not np.tril(matrix, -1).any()


def read_dense(heading: Heading, rows: Iterable[Row], is_stated: bool, source: str) -> Matrix:
    start, numbers = _first_value_column(heading), WeightReader(source)
    size, values, row_labels = heading.width - start, list[Array](), list[str]()
    for line, fields in rows:
        if len(fields) != heading.width or "" in fields or len(values) > size:
            raise FileError(
                f"{source}, line {line}: expected {size} rows of {size} numbers, as a matrix; for edges, {ASK_COLUMNS}"
            )
        values.append(np.array([numbers.read(field, line) for field in fields[start:]]))
        row_labels += fields[:start]
    numbers.check()
    labels = heading.header.fields[start:] if heading.header else None
    if labels is None and len(values) == size + 1 and _is_numbering(values[0]):
        labels = [str(int(number)) for number in values.pop(0)]
    if len(values) != size or len(labels or values) != size or (heading.counts or (size,))[0] != size:
        raise FileError(
            f"{source} has {len(values)} rows of {size} numbers, so it is no matrix; for edges, {ASK_COLUMNS}"
        )
    matrix = np.array(values)
    if labels and row_labels and sorted(labels) == sorted(row_labels):
        matrix = matrix[[row_labels.index(label) for label in labels]]
    elif row_labels and row_labels != [str(number) for number in range(size)]:
        raise FileError(f"{source}: the row labels differ from the column labels; for edges, {ASK_COLUMNS}")
    elif not (is_stated or is_shaped_as_weights(matrix)) and (labels or _is_numbering(matrix[:, 0])):
        raise FileError(f"{source} may be a matrix, or edges with more columns; give --layout dense, or {ASK_COLUMNS}")
    return Matrix(matrix, labels)


def _first_value_column(heading: Heading) -> int:
    """1 if the first column holds row labels, and otherwise 0."""
    if not heading.header or not heading.sample:
        return 0
    names, firsts = heading.header.fields, [fields[0] for _, fields in heading.sample]
    return int(not names[0] or (len(firsts) > 1 and names[1 : len(firsts) + 1] == firsts))


def _is_numbering(values: Array) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def read_matrix_market(text: str, source: str) -> tuple[Any, bool]:
    """The matrix, and whether it is a pattern with no values."""
    lines = [" ".join(word.removeprefix("+") for word in line.split()) for line in text.strip().split("\n")]
    for number, line in enumerate(lines, 1):
        if not line.startswith("%") and not all(map(_PLAIN_NUMBER.fullmatch, line.split())):
            raise FileError(f"{source}, line {number}: {line[:60]!r} has something other than finite numbers")
    data = "\n".join([lines[0], *("" if line.startswith("%") else line for line in lines[1:]), ""]).encode()
    try:
        rows, columns, entries, _, field, _ = scipy.io.mminfo(io.BytesIO(data))
        limits.check_limit(max(rows, columns), limits.VARIABLES, "variables")
        if entries > len(data):
            raise ValueError("Truncated file")
        return sparse.csr_array(scipy.io.mmread(io.BytesIO(data))), field == "pattern"
    except (ValueError, OverflowError) as error:
        place = "" if str(error).startswith("Line") else f" line {len(lines)}:"
        raise FileError(f"{source},{place} {error}") from error
