"""Decides which columns of an edge list hold the two nodes and the weight."""

import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from quenc_tn.errors import FileError, InputError
from quenc_tn.problems.text_rows import Row, is_number, whole

_SUFFIX = r"(?:[ _]?(?:node|vertex))?(?:[ _]?(?:id|name))?"
_NODE = r"(?:node|vertex|var|variable)[ _]?"
_SOURCE = re.compile(rf"(?:source|src|from|start|origin|tail|row){_SUFFIX}|u|i|{_NODE}[1a]", re.IGNORECASE)
_TARGET = re.compile(rf"(?:target|dst|dest|destination|to|end|head|col|column){_SUFFIX}|v|j|{_NODE}[2b]", re.IGNORECASE)
_WEIGHT = re.compile(r"(?:edge[ _]?)?weights?(?: ?\(.*\))?", re.IGNORECASE)
_AMOUNT = re.compile(r"w|values?|costs?|coeff?(?:icient)?s?|bias(?:es)?", re.IGNORECASE)
_INDEX = re.compile(r"|unnamed: ?\d+|index|idx|#", re.IGNORECASE)
_LABEL = re.compile(r"(?:\w+[ _])?id|key|edge|n[or]\.?|number|year|date|time(?:stamp)?|type|group", re.IGNORECASE)
ASK_COLUMNS = "name the two columns of nodes, and any of weights (--columns A,B,W)"


class Columns(NamedTuple):
    """`places` indexes the two columns of nodes and any of weights. `note` describes the choice to the user."""

    places: list[int]
    note: str


def names_nodes(names: Sequence[str]) -> bool:
    return bool(_matching(_SOURCE, names) and _matching(_TARGET, names))


def names_weight(names: Sequence[str]) -> bool:
    return bool(_matching(_WEIGHT, names) or _matching(_AMOUNT, names))


def wanted_columns(given: Any) -> list[str]:
    wanted = given.split(",") if isinstance(given, str) else given
    if not isinstance(wanted, Sequence) or len(wanted) not in (2, 3):
        raise InputError(f"columns must be two nodes and perhaps a weight, by name or by number from 1, not {given!r}")
    return [str(each).strip() for each in wanted]


def chosen_columns(wanted: list[str], names: list[str] | None, source: str) -> Columns:
    """Find the columns that the user asked for. A name in the header takes precedence over a column number."""
    folded, places = [name.casefold() for name in names or []], []
    for each in wanted:
        if folded.count(each.casefold()) == 1:
            places.append(folded.index(each.casefold()))
        elif (number := whole(each)) and number > 0:
            places.append(number - 1)
        else:
            known = f"its header has {', '.join(map(repr, names))[:200]}" if names else "it has no header"
            raise FileError(f"{source} has no single column {each!r}: {known}, and numbers count from 1")
    if len(set(places)) < len(places):
        raise InputError(f"the columns {', '.join(wanted)} are not distinct")
    return Columns(places, _note(places, names))


def plain_columns(sample: list[Row], width: int, source: str) -> Columns:
    """Choose columns with no header. Only `node node weight` is assumed, and data that does not fit is refused."""
    if width > 3 and sample:
        raise FileError(f"{source}, line {sample[0].line}: there are {width} columns and no header; {ASK_COLUMNS}")
    places = [0, 1, 2][: max(width, 2)]
    for place in (0, 1):
        if width == 3 and _is_numeric(sample, place) and not _is_numeric(sample, 2):
            raise FileError(f"{source}, line {sample[0].line}: the third column holds no weights; {ASK_COLUMNS}")
        if _has_fractions(sample, place) and not _has_fractions(sample, 1 - place):
            raise FileError(f"{source}: column {place + 1} looks like weights, not nodes; {ASK_COLUMNS}")
    return Columns(places, _note(places, None))


def named_columns(header: Row, sample: list[Row], source: str) -> Columns:
    """Choose columns from the header. Any unused column, other than one of row numbers, gets a warning."""
    names, where = header.fields, f"{source}, line {header.line}" if header.line else source
    has_index = len(names) > 2 and bool(_INDEX.fullmatch(names[0])) and is_row_number(sample)
    free = [place for place in range(has_index, len(names)) if names[place] or _column(sample, place)]
    weights = _matching(_WEIGHT, names) or _matching(_AMOUNT, names)
    nodes = _nodes(names, sample, [place for place in free if place not in weights], where)
    if not weights:
        weights = [place for place in free if place not in nodes and any(map(is_number, _column(sample, place)))]
    if len(weights) > 1 or any(_LABEL.fullmatch(names[place]) or _INDEX.fullmatch(names[place]) for place in weights):
        raise FileError(f"{where}: cannot tell whether {_listed(names, weights, 'or')} holds weights; {ASK_COLUMNS}")
    if unused := [place for place in free if place not in nodes + weights]:
        warnings.warn(f"{where}: nothing is read from {_listed(names, unused, 'and')}; {ASK_COLUMNS}", stacklevel=5)
    if nameless := [place for place in nodes if _INDEX.fullmatch(names[place])]:
        doubt = "is read as nodes, but may hold row numbers"
        warnings.warn(f"{where}: {_listed(names, nameless, 'and')} {doubt}; {ASK_COLUMNS}", stacklevel=5)
    return Columns(nodes + weights, _note(nodes + weights, names) + ", row numbers in column 1" * has_index)


def is_row_number(sample: list[Row]) -> bool:
    numbers = [whole(fields[0]) for _, fields in sample]
    return None not in numbers and len(set(numbers)) == len(numbers)


def _nodes(names: list[str], sample: list[Row], free: list[int], where: str) -> list[int]:
    sources, targets = _matching(_SOURCE, names), _matching(_TARGET, names)
    if len(sources) == len(targets) == 1:
        return sources + targets
    if len(free) < 2:
        raise FileError(f"{where}: there is only one column of nodes; {ASK_COLUMNS}")
    if len(free) == 2:
        return free
    if len(free) == 3 and not names_weight(names):
        texts = [place for place in free if not _is_numeric(sample, place)]
        wholes = [place for place in free if not _has_fractions(sample, place)]
        for candidates in (texts, wholes):
            if len(candidates) == 2:
                return candidates
        if not texts and not _LABEL.fullmatch(names[free[0]]):
            return free[:2]
    raise FileError(f"{where}: cannot tell which of {_listed(names, free, 'and')} hold nodes; {ASK_COLUMNS}")


def _matching(pattern: re.Pattern[str], names: Sequence[str]) -> list[int]:
    return [place for place, name in enumerate(names) if pattern.fullmatch(name)]


def _column(sample: list[Row], place: int) -> list[str]:
    return [fields[place] for _, fields in sample if place < len(fields) and fields[place]]


def _is_numeric(sample: list[Row], place: int) -> bool:
    column = _column(sample, place)
    return 2 * sum(map(is_number, column)) >= len(column) > 0


def _has_fractions(sample: list[Row], place: int) -> bool:
    column = _column(sample, place)
    return all(map(is_number, column)) and any(whole(field) is None for field in column)


def _listed(names: list[str], places: list[int], word: str) -> str:
    return f" {word} ".join(_column_name(place, names) for place in places[:8])


def _column_name(place: int, names: list[str] | None) -> str:
    return f"column {names[place][:40]!r}" if names and place < len(names) and names[place] else f"column {place + 1}"


def _note(places: list[int], names: list[str] | None) -> str:
    return f"weights in {_column_name(places[2], names)}" if places[2:] else "no weight column, so each weight is 1"
