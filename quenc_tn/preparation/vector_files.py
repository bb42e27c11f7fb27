"""Reads a vector of amplitudes from a NumPy file, a list, or a column, a row or a grid of numbers."""

import cmath
import contextlib
import io
import re
import warnings

import numpy as np

from quenc_tn.errors import FileError
from quenc_tn.problems.text_rows import SAMPLE, Row, WeightReader, is_number, split_rows
from quenc_tn.support.literals import python_literal
from quenc_tn.support.types import Array

_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_MISSING = re.compile(r'""|-|n/?a|null|none|[a-z~<>]+ ?[-+]?\d*[.,]\d+', re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"^#(N/A|[A-Z/0]+[!?])", re.MULTILINE)
_PARTS = re.compile(r"re(al)?([ _]part)?"), re.compile(r"im(ag(inary)?)?([ _]part)?")
_LEAST_GRID = 4
"""A table with fewer columns is more likely to hold several quantities than an image."""


def read_npy(data: bytes, source: str) -> Array:
    try:
        return np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # bad bytes can fail in almost any way
        raise FileError(f"{source} is damaged, or is no array of numbers: {error}") from error


def parse_vector(text: str, source: str) -> Array:
    if re.match(r"(?:\s|(?:#|//).*+)*+\[", text):
        with contextlib.suppress(ValueError):
            if (listed := np.array(python_literal(text))).dtype.kind in "ifc":
                return _without_index(listed, [], source) if listed.ndim == 2 else listed
        text = re.sub(r"[\[\]]", " ", text)
    rows = list(split_rows(text, _delimiter(text)))
    start = next((number for number, row in enumerate(rows) if _is_data(row)), None)
    if start is None:
        raise FileError(f"{source} holds no circuit, no Pauli terms and no numbers")
    names = [name.lower() for name in rows[start - 1].fields] if start else []
    rows = _without_column_numbers(rows[start:], source)
    for line, fields in rows:
        if len(fields) != (width := len(rows[0].fields)):
            raise FileError(f"{source}, line {line}: {len(fields)} fields, but line {rows[0].line} has {width}")
        if fields[0].lower() in ("total", "sum"):
            raise FileError(f"{source}, line {line}: a row of totals is no amplitude; delete it")
    _check_skipped_lines(text, rows, source)
    parts = [place for part in _PARTS for place, name in enumerate(names[:width]) if part.fullmatch(name)]
    if len(parts) == 2:
        return _table([Row(line, [fields[place] for place in parts]) for line, fields in rows], source) @ [1, 1j]
    return _without_index(_table(rows, source), names, source)


def _delimiter(text: str) -> str:
    """The last rows decide, since a title may hold any of them."""
    lines = [" ".join(row.fields) for row in split_rows(text[-100 * SAMPLE :], "\n")][-SAMPLE:]
    data = [line for line in lines[len(lines) // 2 :] if re.search(r"\d", line)]
    for delimiter in ";\t|":
        if any(delimiter in line for line in data) or (delimiter == ";" and re.search(r";\s*$", text)):
            return delimiter
    is_one_column = len(data) > 1 and all(map(_DECIMAL_COMMA.fullmatch, data))
    if is_one_column and not _is_numbering(np.array([float(line.partition(",")[0]) for line in data]), None):
        return ";"
    return "," if any("," in line for line in data) or re.search(r",\s*$", text) else " "


def _is_data(row: Row) -> bool:
    """A faulty number counts, so that it is reported and not taken for a title."""
    first, *others = row.fields
    if is_number(first) or re.match(r"[-+(.]*\d\S*$", first):
        return True
    is_header = not first and others == [str(number) for number in range(len(others))]
    return len(others) > 1 and all(map(is_number, others)) and not is_header


def _check_skipped_lines(text: str, rows: list[Row], source: str) -> None:
    """A missing value shifts all later ones. A line is taken for one if a row is lacking to a power of two."""
    if error := _SPREADSHEET_ERROR.search(text):  # it would pass for a comment
        line = text.count("\n", 0, error.start()) + 1
        raise FileError(f"{source}, line {line}: the amplitude {error[0]!r} is not a finite number")
    if len(rows[0].fields) > 1 or not len(rows) & (len(rows) - 1):
        return
    used = {row.line for row in rows}
    for number, written in enumerate(map(str.strip, text.split("\n")[: rows[-1].line]), 1):
        may_be_value = number >= rows[0].line - 1 and number not in used
        if may_be_value and (_MISSING.fullmatch(written) or (not written and number > 1)):
            raise FileError(f"{source}, line {number}: {written[:40]!r} may be a missing value; fill or delete it")


def _without_column_numbers(rows: list[Row], source: str) -> list[Row]:
    first, count = rows[0], len(rows) - 1
    if first.fields != [str(number) for number in range(len(first.fields))] or count < 2 or count & (count - 1):
        return rows
    warnings.warn(f"{source}, line {first.line} is read as the column numbers that pandas writes", stacklevel=6)
    return rows[1:]


def _number(field: str, line: int, numbers: WeightReader) -> complex:
    if "j" in field:
        with contextlib.suppress(ValueError):
            if cmath.isfinite(value := complex(field.replace(" ", "").replace("+-", "-"))):
                return value
    return numbers.read(field, line)


def _table(rows: list[Row], source: str) -> Array:
    numbers = WeightReader(source, "amplitude")
    table = np.array([[_number(field, line, numbers) for field in fields] for line, fields in rows])
    numbers.check()
    return table


def _without_index(table: Array, names: list[str], source: str) -> Array:
    count, width = table.shape
    has_index = count > 1 and width > 1 and any(_is_numbering(table[:, 0], first) for first in (0, 1))
    is_named = len(names) == width and names[0] in ("", "index", "i", "n", "k")
    if has_index and (is_named or (width == 2 and count > 2)):
        table = table[:, 1:]
    if count > 1 and 1 < table.shape[1] < _LEAST_GRID:
        advice = "keep only that of the amplitudes, or name two of them real and imag"
        raise FileError(f"{source} has {table.shape[1]} columns; {advice}")
    return table


def _is_numbering(values: Array, first: int | None) -> bool:
    return first in (None, values[0]) and bool((np.diff(values) == 1).all())
