"""Finds the lines above a table's data: titles, a line of counts, and column names."""

import re
from collections import Counter
from dataclasses import dataclass, field

from quenc_tn.errors import FileError
from quenc_tn.problems.edge_columns import is_row_number, names_nodes, names_weight
from quenc_tn.problems.text_rows import Row, is_number, whole

ASK_HEADER = "say whether it names the columns (--header or --no-header)"


@dataclass
class Heading:
    """The top of a table.

    `sample` is the first rows of data, which have `width` fields. `counts` is any row of `nodes entries`, with its line
    number.
    """

    sample: list[Row]
    width: int
    titles: list[Row] = field(default_factory=list)
    counts: tuple[int, int, int] | None = None
    header: Row | None = None


def find_heading(rows: list[Row], has_header: bool | None, source: str) -> Heading:
    """Split the first rows into heading and data. Their second half is taken as typical of the data."""
    typical = [fields for _, fields in rows[len(rows) // 2 :]]
    lengths = Counter(map(len, typical))
    width = max(lengths, key=lambda length: (lengths[length], length), default=0)
    numeric = [place for place in range(width) if _is_mostly_numeric(typical, place)]
    heading = Heading(list(rows), width)
    while heading.sample:
        row, later = heading.sample[0], heading.sample[1:]
        if has_header is not False and _is_known_header(row.fields, numeric):
            heading.header, heading.sample = row, later
            break
        if has_header is not False and not heading.counts and _is_counts(row.fields, width, len(rows)):
            heading.counts = (whole(row.fields[0]) or 0, whole(row.fields[1]) or 0, row.line)
        elif _is_data(row.fields, later, width, numeric) or (has_header is False and len(row.fields) == width):
            break
        else:
            heading.titles.append(row)
        heading.sample = later
    if has_header is not False and heading.header is None:
        _take_header(heading, has_header, source)
    if heading.header and _lacks_index_name(heading.header, heading):
        heading.header = Row(heading.header.line, ["", *heading.header.fields])
    return heading


def _lacks_index_name(row: Row, heading: Heading) -> bool:
    """Whether a header omits a column of row numbers, as R's does. With three columns it might omit the weight."""
    return len(row.fields) + 1 == heading.width > 3 and is_row_number(heading.sample)


def _take_header(heading: Heading, has_header: bool | None, source: str) -> None:
    """Take the last title as the header, if it has as many fields as the data."""
    last = heading.titles[-1] if heading.titles else None
    if last and (len(last.fields) == heading.width or _lacks_index_name(last, heading)):
        heading.header = line, fields = heading.titles.pop()
        if not has_header and fields[0] and any(map(is_number, fields[:2])) and heading.width <= 3:
            raise FileError(
                f"{source}, line {line}: {' '.join(fields)[:60]!r} may be an edge or a heading; {ASK_HEADER}"
            )
    elif has_header and heading.sample:
        heading.header = heading.sample.pop(0)


def _is_mostly_numeric(rows: list[list[str]], place: int) -> bool:
    column = [fields[place] for fields in rows if place < len(fields) and fields[place]]
    return 2 * sum(map(is_number, column)) >= len(column) > 0


def _starts_as_number(field: str) -> bool:
    return is_number(field) or re.match(r"[+-]?\d", field) is not None


def _is_known_header(fields: list[str], numeric: list[int]) -> bool:
    """Whether a row has the usual column names. In a table with no numbers, single letters like `u v` are an edge."""
    if any(map(is_number, fields)):
        return False
    if max(map(len, fields)) == 1 and not numeric:
        return False
    return names_nodes(fields) or (len(fields) == 2 and fields[1].lower() == "weight")


def _is_counts(fields: list[str], width: int, num_rows: int) -> bool:
    numbers = [whole(field) for field in fields[:2]]
    if len(numbers) < 2 or None in numbers or any(map(_starts_as_number, fields[2:3])):
        return False
    return width > 2 or (num_rows == 1 and numbers[1] == 0)


def _is_data(fields: list[str], later: list[Row], width: int, numeric: list[int]) -> bool:
    """Whether a row is data and not a title. A faulty row counts as data, so that its fault is reported."""
    if len(fields) < 2 or not fields[0]:
        return False
    if all(map(is_number, fields[:2])):
        return True
    if len(fields) == width and all(_starts_as_number(fields[place]) for place in numeric):
        return True
    if names_weight(fields):
        return False
    if len(fields) == width > 3:
        return 2 * sum(is_number(fields[place]) for place in numeric) > len(numeric)
    known = {field for _, others in later for field in others[:2]}
    return all(field in known or is_number(field) for field in fields[:2])
