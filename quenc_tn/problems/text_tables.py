"""Reads a text table as an edge list or a dense matrix, and notes how it was read."""

import itertools
import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple

from quenc_tn.errors import FileError
from quenc_tn.problems.edge_columns import (
    ASK_COLUMNS,
    Columns,
    chosen_columns,
    named_columns,
    names_nodes,
    names_weight,
    plain_columns,
)
from quenc_tn.problems.edge_lists import Edges, check_first_edge, read_edges, with_unweighted_counts
from quenc_tn.problems.matrix_files import Matrix, is_dense, read_dense
from quenc_tn.problems.table_headings import ASK_HEADER, Heading, find_heading
from quenc_tn.problems.text_rows import (
    SAMPLE,
    Row,
    attribute_rows,
    best_delimiter,
    comments,
    has_attributes,
    is_number,
    split_fields,
    split_rows,
)
from quenc_tn.support.comment_warnings import warn_unused


@dataclass(frozen=True)
class TableOptions:
    """The options of `read_problem`."""

    kind: str | None = None
    columns: list[str] | None = None
    header: bool | None = None
    layout: str | None = None


class TextTable(NamedTuple):
    """A parsed table. `titles` are the lines above the data that are neither counts nor column names."""

    contents: Edges | Matrix
    format: str
    notes: list[str]
    titles: list[tuple[int, str]]


def read_table(text: str, options: TableOptions, source: str) -> TextTable:
    if has_attributes(text):
        return _read_attributes(text, options, source)
    delimiter = best_delimiter(text)
    rows = split_rows(text, delimiter)
    heading = find_heading(list(itertools.islice(rows, SAMPLE)), options.header, source)
    if not heading.sample and not heading.counts:
        raise FileError(f"{source} has no line of the form 'node node weight'")
    if heading.header is None and options.header is None and heading.sample:
        heading.header = _commented_header(text, delimiter, heading)
    body, titles = itertools.chain(heading.sample, rows), [(line, " ".join(fields)) for line, fields in heading.titles]
    notes = [f"header on line {heading.header.line}" if heading.header else "no header"]
    notes += [f"title on line {line}" for line, _ in titles[:3]]
    may_guess = options.layout is None and options.columns is None
    if options.layout == "dense" or (may_guess and is_dense(heading, options.kind, source)):
        return TextTable(read_dense(heading, body, not may_guess, source), "dense matrix", notes, titles)
    for line, title in titles:
        if is_number(title):
            warn_unused(title, f"{source}, line {line}")
    if delimiter != " " and heading.titles and not (heading.header or options.columns) and options.header is None:
        _warn_of_short_header(heading.titles[-1], heading.width, source)
    columns = _columns(heading, options, source)
    most_fields = math.inf if options.columns else len(heading.header.fields if heading.header else columns.places)
    edges = read_edges(body, columns.places, most_fields, source)._replace(counts=heading.counts)
    if not (heading.header or heading.counts) and options.header is None:
        edges = _check_first_row(edges, heading.sample[0], len(columns.places) == 3, delimiter, source)
    format = "edge list with counts" if edges.counts else "edge list"
    return TextTable(edges, format, [columns.note, *notes], titles)


def _read_attributes(text: str, options: TableOptions, source: str) -> TextTable:
    if options.layout == "dense" or options.header:
        raise FileError(f"{source} is a NetworkX edge list, which is sparse and has no header")
    names, rows, titles = attribute_rows(text, source)
    columns = _columns(Heading(rows[:SAMPLE], len(names), header=Row(0, names)), options, source)
    return TextTable(read_edges(rows, columns.places, math.inf, source), "NetworkX edge list", [columns.note], titles)


def _columns(heading: Heading, options: TableOptions, source: str) -> Columns:
    if options.columns:
        return chosen_columns(options.columns, heading.header.fields if heading.header else None, source)
    if heading.header:
        return named_columns(heading.header, heading.sample, source)
    return plain_columns(heading.sample, heading.width, source)


def _warn_of_short_header(title: Row, width: int, source: str) -> None:
    if 2 <= len(title.fields) == width - 1:
        doubt = f"is read as a title, but may name {width - 1} of the {width} columns"
        warnings.warn(f"{source}, line {title.line} {doubt}; {ASK_COLUMNS}", stacklevel=5)


def _commented_header(text: str, delimiter: str, heading: Heading) -> Row | None:
    """The column names from the last comment above the data, where NumPy and SNAP put them."""
    above = "\n".join(text.split("\n", heading.sample[0].line)[: heading.sample[0].line - 1])
    for line, comment in comments(above)[-1:]:
        names = split_fields(comment, delimiter)
        is_header = names_nodes(names) or (names_weight(names) and len(names) > 2)
        if is_header and len(names) == heading.width and not any(map(is_number, names)):
            return Row(line, names)
    return None


def _check_first_row(edges: Edges, first: Row, is_weighted: bool, delimiter: str, source: str) -> Edges:
    """Handle a first row that parses as an edge, but may be column names or the counts of nodes and edges."""
    check_first_edge(edges, is_weighted, source)
    is_repeated = (edges.ends[1:] == edges.ends[0]).all(axis=1).any()
    if delimiter != " " and (first.fields == ["0", "1", "2"] or (first.fields == ["0", "1"] and is_repeated)):
        doubt = "is read as an edge, but may be the column numbers that pandas writes"
        warnings.warn(f"{source}, line {first.line} {doubt}; {ASK_HEADER}", stacklevel=5)
    return edges if is_weighted else with_unweighted_counts(edges, source)
