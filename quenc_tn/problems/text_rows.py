"""Splits a text table into rows of fields, whatever its separator, and parses its numbers."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from quenc_tn.errors import FileError
from quenc_tn.support.literals import python_literal

SAMPLE = 200
"""How many rows are examined to detect a file's layout."""

_COMMENT_LINE = re.compile(r'[\s"]*+(#+|%+|//)')
_SPACED_COMMENT, _COMMENT_AFTER_VALUE = re.compile(r"\s(#|%|//)\s"), re.compile(r"(?<=[\d}])\s++(#|%|//)")
_NUMBER = re.compile(r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_WHOLE = re.compile(r"[+-]?\d{1,18}([.,]0{0,2}|\.0*)?")
_SCIENTIFIC = re.compile(r"[+-]?\d\.\d+[eE]\+(0\d|1[0-4])")
_TUPLE = re.compile(r"\([^()\"]*\)")
_ATTRIBUTES = re.compile(
    r"^[ \t]*+(?![#%])(\S(?:[ \t,;]*+[^ \t,;{\n])*+)[ \t,;]++(\{(?:['\"].*)?\})[ \t]*+(?:#.*)?$", re.MULTILINE
)
_PLAIN_WEIGHT = re.compile(r"\{'weight': ([-+.\de]+)\}")


class Row(NamedTuple):
    line: int
    fields: list[str]


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def whole(field: str) -> int | None:
    """The whole number in a field, or None. It may be written as a float, as pandas and NumPy do: 3.0 or 3.0e+00."""
    if _WHOLE.fullmatch(field):
        return int(field.replace(",", ".").partition(".")[0])
    return int(float(field)) if _SCIENTIFIC.fullmatch(field) and float(field).is_integer() else None


def best_delimiter(text: str) -> str:
    return max(";\t,| ", key=lambda each: _delimiter_score(list(itertools.islice(split_rows(text, each), SAMPLE))))


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    for number, line in enumerate(io.StringIO(text), 1):
        if "#" in line or "%" in line or "//" in line:
            line = line[: _comment_start(line)]
        if fields := split_fields(line, delimiter):
            yield Row(number, fields)


def split_fields(line: str, delimiter: str) -> list[str]:
    line = line.replace("\u2212", "-")
    if line.startswith("(") and len(_TUPLE.findall(line)) > 1:
        line = _TUPLE.sub(r'"\g<0>"', line)
    if '"' in line and len(line) < csv.field_size_limit():
        line = line.replace("\t", " ").strip() if delimiter == " " else line
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        fields = line.split(None if delimiter == " " else delimiter)
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def comments(text: str) -> list[tuple[int, str]]:
    """Each comment's line number, and its text without the comment sign."""
    if not any(mark in text for mark in ("#", "%", "//")):
        return []
    found = ((number, line[_comment_start(line) :]) for number, line in enumerate(io.StringIO(text), 1))
    return [(number, _COMMENT_LINE.sub("", comment, count=1).rstrip()) for number, comment in found if comment]


def _comment_start(line: str) -> int:
    """A comment after data holds no quote. If no space follows its sign, it holds no separator either."""
    if _COMMENT_LINE.match(line):
        return 0
    spaced = _SPACED_COMMENT.search(line, line.rfind('"') + 1)
    after_value = _COMMENT_AFTER_VALUE.search(line, max(map(line.rfind, '",;')) + 1)
    return min((match.start() for match in (spaced, after_value) if match), default=len(line))


def has_attributes(text: str) -> bool:
    return "{" in text and _ATTRIBUTES.search(text) is not None


def attribute_rows(text: str, source: str) -> tuple[list[str], list[Row], list[tuple[int, str]]]:
    """Read NetworkX's `node node {attributes}` as column names, rows and titles. As there, a missing weight is 1."""
    delimiter, edges, titles = best_delimiter(_ATTRIBUTES.sub(r"\1", text)), [], []
    for number, line in enumerate(io.StringIO(text), 1):
        if match := _ATTRIBUTES.match(line):
            ends = split_fields(match[1], delimiter)
            if len(ends) == 2 and (attributes := _attributes(match[2])) is not None:
                edges.append((number, ends, attributes))
                continue
        elif not (words := split_fields(line[: _comment_start(line)], delimiter)):
            continue
        elif not edges and "{" not in line and not is_number(words[0]):
            titles.append((number, line.strip()))
            continue
        raise FileError(f"{source}, line {number}: expected 'node node {{...}}', not {line.strip()[:60]!r}")
    keys = list(dict.fromkeys(key for _, _, attributes in edges for key in attributes))
    rows = [
        Row(number, ends + [str(attributes.get(key, 1 if key == "weight" else "")) for key in keys])
        for number, ends, attributes in edges
    ]
    return ["source", "target", *map(str, keys)], rows, titles


def _attributes(written: str) -> dict[Any, Any] | None:
    if plain := _PLAIN_WEIGHT.fullmatch(written):
        return {"weight": plain[1]}
    try:
        attributes = python_literal(written)
    except ValueError:
        return None
    return attributes if isinstance(attributes, dict) else None


def _delimiter_score(rows: list[Row]) -> tuple[int, int]:
    """Score a delimiter by its rows: how many have a number after two nodes, then how many have a second field."""
    whole_rows = [fields for _, fields in rows if not any(field.count('"') % 2 for field in fields)]
    is_clean = [not re.search(r"[,;|]$", fields[0]) for fields in whole_rows]
    weighted = [len(fields) > 2 and any(map(_NUMBER.fullmatch, fields[2:])) for fields in whole_rows]
    return sum(a and b for a, b in zip(is_clean, weighted, strict=True)), sum(len(fields) > 1 for fields in whole_rows)


class WeightReader:
    """Parses weights. `check` then refuses a file whose commas may be thousands separators."""

    def __init__(self, source: str, noun: str = "weight") -> None:
        self._source, self._noun, self._has_point, self._has_decimal_comma = source, noun, False, False
        self._comma: tuple[int, str] | None = None

    def read(self, field: str, line: int) -> float:
        if "," in field:
            self._comma = self._comma or (line, field)
            self._has_decimal_comma |= not _GROUPED.fullmatch(field)
        self._has_point |= "." in field
        if not _NUMBER.fullmatch(field) or not math.isfinite(value := float(field.replace(",", "."))):
            raise FileError(f"{self._source}, line {line}: the {self._noun} {field[:40]!r} is not a finite number")
        return value

    def check(self) -> None:
        if self._comma and (self._has_point or not self._has_decimal_comma):
            line, field = self._comma
            raise FileError(
                f"{self._source}, line {line}: the comma in {field!r} is ambiguous, as a decimal mark or between "
                f"thousands; write {self._noun}s with a decimal point and no grouping"
            )
