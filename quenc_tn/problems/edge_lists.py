"""Reads rows of `node node weight`, and numbers their nodes as variables."""

import re
import warnings
from array import array
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from quenc_tn.errors import FileError
from quenc_tn.problems.table_headings import ASK_HEADER
from quenc_tn.problems.text_rows import Row, WeightReader, whole
from quenc_tn.support import limits
from quenc_tn.support.types import Array


class Edges(NamedTuple):
    """An edge list. `ends` indexes `labels`. `counts` is any first row of `nodes entries`, with its line number."""

    labels: list[str]
    ends: Array
    weights: Array
    lines: Array
    counts: tuple[int, int, int] | None = None


def read_edges(rows: Iterable[Row], places: list[int], most_fields: float, source: str) -> Edges:
    labels: dict[str, int] = {}
    ends, weights, lines, numbers = array("q"), array("d"), array("q"), WeightReader(source)
    for line, fields in rows:
        chosen = [fields[place] for place in places if place < len(fields)]
        if len(chosen) != len(places) or "" in chosen or len(fields) > most_fields:
            form = "node node weight" if places[2:] else "node node"
            raise FileError(f"{source}, line {line}: expected '{form}', not {' '.join(fields)[:60]!r}")
        ends.extend([labels.setdefault(chosen[0], len(labels)), labels.setdefault(chosen[1], len(labels))])
        weights.append(numbers.read(chosen[2], line) if places[2:] else 1.0)
        lines.append(line)
    numbers.check()
    edges = Edges([*labels], np.array(ends).reshape(-1, 2), np.array(weights), np.array(lines))
    for number, label in enumerate(edges.labels):
        if not label.isalnum() and (fault := _fault_in(label)):
            line = edges.lines[(edges.ends == number).any(axis=1).argmax()]
            raise FileError(f"{source}, line {line}: the node {label[:40]!r} {fault}")
    return edges


def _fault_in(label: str) -> str | None:
    if "\ufffd" in label:
        return "is not valid UTF-8; save the file as UTF-8"
    if re.fullmatch(r"[(\[{][^)\]}]*|[^(\[{]*[)\]}],?", label):
        return "has half a bracket; write one edge a line, with no brackets around it"
    return None


def check_first_edge(edges: Edges, is_weighted: bool, source: str) -> None:
    """Warn of, or refuse, a first edge that may be a header: two words that appear in no other edge.

    It is refused if there are no weights and the words look unlike all other labels.
    """
    if len(edges.lines) < 2 or np.isin(edges.ends[0], edges.ends[1:]).any():
        return
    first = [edges.labels[end] for end in edges.ends[0]]
    if any(whole(label) is not None for label in first):
        return
    is_unlike = {*map(_pattern, first)}.isdisjoint(_pattern(label) for label in edges.labels if label not in first)
    doubt = f"{source}, line {edges.lines[0]}: {' '.join(first)[:60]!r} touches no other edge, so it may be a heading"
    if is_unlike and not is_weighted:
        raise FileError(f"{doubt}; {ASK_HEADER}")
    if is_unlike or not is_weighted:
        warnings.warn(f"{doubt}, but is read as an edge; {ASK_HEADER}", stacklevel=5)


def _pattern(label: str) -> str:
    """A label's pattern of capitals, small letters and digits, so that "Ann" and "Clara" look alike."""
    classes = "".join("A" if c.isupper() else "a" if c.isalpha() else "0" if c.isdigit() else c for c in label)
    return re.sub(r"(.)\1+", r"\1\1", classes)


def with_unweighted_counts(edges: Edges, source: str) -> Edges:
    """With no weights, a first row of `nodes entries` looks like an edge. Take it as counts if the rest fits it."""
    numbers = [whole(label) for label in edges.labels]
    if None in numbers or len(edges.lines) < 2:
        return edges
    values = np.array(numbers)[edges.ends]
    (nodes, entries), line = values[0].tolist(), int(edges.lines[0])
    if nodes < values[1:].max():
        return edges
    if entries == len(values) - 1:
        reading = "is read as the counts of nodes and edges; if it is an edge, give --no-header"
        warnings.warn(f"{source}, line {line} {reading}", stacklevel=5)
    elif entries <= max(nodes, len(values) - 1):
        return edges
    return Edges(edges.labels, edges.ends[1:], edges.weights[1:], edges.lines[1:], (nodes, entries, line))


def named_nodes(labels: list[str], source: str) -> tuple[Sequence[Any], Array]:
    """The variables' names, and the variable index of each label. Labels that are all whole numbers are sorted."""
    numbers = [whole(label) for label in labels]
    if None in numbers:
        return labels, np.arange(len(labels))
    names, indices = np.unique(np.array(numbers), return_inverse=True)
    shared = np.bincount(indices) > 1
    for label in (labels[place] for place in np.flatnonzero(shared[indices])):
        if re.match(r"0\d", label):
            warnings.warn(f"{source}: {label} and {whole(label)} are read as one node", stacklevel=5)
            break
    return names.tolist(), indices


def counted_nodes(edges: Edges, source: str, base: int | None = None) -> tuple[range, Array]:
    """For a file that states its counts: the variables' names, and each edge's ends as variable indices."""
    assert edges.counts
    nodes, entries, line = edges.counts
    if not 0 < nodes <= limits.VARIABLES:
        raise FileError(f"{source}, line {line}: the number of nodes must be 1 to {limits.VARIABLES:,}, not {nodes}")
    if entries != len(edges.lines):
        raise FileError(
            f"{source}, line {edges.lines[-1] if len(edges.lines) else line}: the file ends after "
            f"{len(edges.lines)} entries, but line {line} announces {entries}"
        )
    numbers = np.array([-1 if (number := whole(label)) is None else number for label in edges.labels], np.int64)
    base = int(0 not in numbers) if base is None else base
    ends = numbers[edges.ends] - base
    if (is_outside := (ends < 0) | (ends >= nodes)).any():
        row, column = np.argwhere(is_outside)[0]
        zero = "" if base or 0 not in numbers else f" (line {edges.lines[(ends == 0).any(axis=1).argmax()]} has node 0)"
        raise FileError(
            f"{source}, line {edges.lines[row]}: node {edges.labels[edges.ends[row, column]][:40]} is out of the "
            f"range {base} to {nodes - 1 + base}{zero}"
        )
    return range(base, nodes + base), ends
