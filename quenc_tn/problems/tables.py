"""Lines of `node node weight`, as people save them."""

import csv
import io
import itertools
import math
import re
from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from quenc_tn.errors import FileError
from quenc_tn.support.types import Array

_SNIFFED = 200
_COMMENT = re.compile(r"""^[\s"]*(#|%|//).*|\s(#|%|//)\s[^"]*$|(?<=\d)\s+(#|%|//)[^",;]*$""")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_WHOLE = re.compile(r"[+-]?\d{1,18}(\.0*)?")
_COLUMNS = (
    re.compile(r"source|src|from|start|tail|row|u|i|(node|vertex|var|variable)[ _]?(1|a)", re.IGNORECASE),
    re.compile(r"target|dst|dest|to|end|head|col|column|v|j|(node|vertex|var|variable)[ _]?(2|b)", re.IGNORECASE),
    re.compile(r"weight|w|value|cost|coefficient|bias", re.IGNORECASE),
)


class Row(NamedTuple):
    line: int
    fields: list[str]


class Table(NamedTuple):
    """`ends` indexes `labels`. `counts` is a first row of `nodes entries`, with its line."""

    labels: list[str]
    ends: Array
    weights: Array
    lines: Array
    counts: tuple[int, int, int] | None
    is_weighted: bool


def whole(field: str) -> int | None:
    return int(field.partition(".")[0]) if _WHOLE.fullmatch(field) else None


def read_table(text: str, source: str) -> Table:
    delimiter = max((";", "\t", ",", " "), key=lambda each: _fit(list(itertools.islice(_rows(text, each), _SNIFFED))))
    rows = _rows(text, delimiter)
    first = list(itertools.islice(rows, _SNIFFED))
    body, counts, columns = _past_heading(first)
    if not body and not counts:
        raise FileError(f"{source} has no line of the form 'node node weight'")
    labels: dict[str, int] = {}
    ends, weights, lines, numbers = array("q"), array("d"), array("q"), _Numbers(source)
    width = len(columns) or (2 if body and len(body[0].fields) == 2 else 3)
    for line, fields in itertools.chain(body, rows):
        chosen = [fields[column] for column in columns if column < len(fields)] if columns else fields
        if len(chosen) != width or "" in chosen:
            form = "node node weight" if width == 3 else "node node"
            raise FileError(f"{source}, line {line}: expected '{form}', not {' '.join(fields)[:60]!r}")
        if "\ufffd" in chosen[0] + chosen[1]:
            raise FileError(f"{source}, line {line}: a node's name is not valid UTF-8; save the file as UTF-8")
        if not lines and width == 2 and chosen[1].lower() == "weight":
            raise FileError(f"{source}, line {line}: there is a weight column, but only one column of nodes")
        ends.extend([labels.setdefault(chosen[0], len(labels)), labels.setdefault(chosen[1], len(labels))])
        weights.append(numbers.read(chosen[2], line) if width == 3 else 1.0)
        lines.append(line)
    numbers.check()
    return Table([*labels], np.array(ends).reshape(-1, 2), np.array(weights), np.array(lines), counts, width == 3)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    for number, line in enumerate(io.StringIO(text), 1):
        if "#" in line or "%" in line or "//" in line:
            line = _COMMENT.sub("", line)
        line = line.replace("\u2212", "-")
        if '"' in line and len(line) < csv.field_size_limit():
            line = line.replace("\t", " ").strip() if delimiter == " " else line
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            fields = line.split(None if delimiter == " " else delimiter)
        fields = [field.strip() for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            yield Row(number, fields)


def _fit(rows: list[Row]) -> tuple[int, int]:
    """How well a delimiter splits the first rows: those that end in a weight, then those with a second field."""
    is_clean = [not re.search(r"[,;]$", fields[0]) for _, fields in rows]
    weighted = [len(f) > 2 and any(map(_NUMBER.fullmatch, f[2:])) for _, f in rows]
    return sum(a and b for a, b in zip(is_clean, weighted, strict=True)), sum(len(fields) > 1 for _, fields in rows)


def _past_heading(rows: list[Row]) -> tuple[list[Row], tuple[int, int, int] | None, list[int]]:
    """The rows after any title, counts and column names; the counts; and the columns that the names pick."""
    rest = rows[len(rows) // 2 :]
    is_weighted = 2 * sum(len(fields) > 2 for _, fields in rest) >= len(rest)
    is_numbered = all(whole(field) is not None for _, fields in rest for field in fields[:2])
    counts, columns = None, list[int]()
    for start, (line, fields) in enumerate(rows):
        named = [next((i for i, field in enumerate(fields) if name.fullmatch(field)), None) for name in _COLUMNS]
        numbers = [number for number in map(whole, fields[:2]) if number is not None]
        has_weight = len(fields) > 2 and bool(_NUMBER.fullmatch(fields[2]) or re.match(r"[+-]?\d", fields[2]))
        is_single_letters = len(fields) == 2 and max(map(len, fields)) == 1 and not is_numbered
        if None not in named[:2] and not (has_weight or columns or is_single_letters):
            columns = [column for column in named if column is not None]
            columns += [2] if len(columns) == 2 and len(fields) == 3 and 2 not in columns else []
        elif columns:
            return rows[start:], counts, columns
        elif len(numbers) == 2 and not counts and not has_weight and (is_weighted or numbers[1] == 0 == len(rows) - 1):
            counts = (numbers[0], numbers[1], line)
        elif len(fields) > 1 and (numbers or not (is_numbered or (is_weighted and not has_weight))):
            return rows[start:], counts, columns
    return [], counts, columns


class _Numbers:
    """Reads weights, and refuses a file whose commas may group thousands."""

    def __init__(self, source: str) -> None:
        self._source, self._has_point, self._has_decimal_comma = source, False, False
        self._comma: tuple[int, str] | None = None

    def read(self, field: str, line: int) -> float:
        if "," in field:
            self._comma = self._comma or (line, field)
            self._has_decimal_comma |= not _GROUPED.fullmatch(field)
        self._has_point |= "." in field
        if not _NUMBER.fullmatch(field) or not math.isfinite(value := float(field.replace(",", "."))):
            raise FileError(f"{self._source}, line {line}: the weight {field[:40]!r} is not a finite number")
        return value

    def check(self) -> None:
        if self._comma and (self._has_point or not self._has_decimal_comma):
            line, field = self._comma
            raise FileError(
                f"{self._source}, line {line}: the comma in {field!r} is ambiguous, as a decimal mark or between "
                "thousands; write weights with a decimal point and no grouping"
            )
