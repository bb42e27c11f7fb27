"""Settles what HiGHS would misread in an MPS file: the sense, the objective's row, and alternative sets of values."""

import re
from typing import NamedTuple

from quenc_tn.errors import InputError
from quenc_tn.support.comment_warnings import warn_unused

_ALIASES = {"SENSE": "OBJSENSE", "OBJSENS": "OBJSENSE", "OBJSENC": "OBJSENSE", "OBJSENCE": "OBJSENSE"}
_ALIASES |= {"LAZYCONS": "ROWS", "USERCUTS": "ROWS"}
_SETTINGS = ("NAME", "OBJSENSE", "OBJNAME")
_WITH_ARGUMENT = ("QSECTION", "QCMATRIX", "CSECTION")
_BODY = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "SOS", "ENDATA", *_WITH_ARGUMENT)
_SENSE = re.compile(r"(?i)(MAX|MIN)(?:IMI[SZ]E|IMUM)?")
_PULP_SENSE = re.compile(r"(?im)^\*[ \t]*SENSE[ \t]*:[ \t]*(\w+)")
_MARK = "~not~a~heading"
_BOUNDS_WITHOUT_VALUE = ("BV", "FR", "MI", "PL")


class _Line(NamedTuple):
    number: int
    words: list[str]


class _Section(NamedTuple):
    heading: list[str]
    lines: list[_Line]


def plain_mps(text: str, source: str) -> tuple[str, bool]:
    """The model with no sense, its objective as the first row and one set of each kind; and whether it maximises."""
    sections = _sections(text, source)
    rows, columns, senses, names = (
        [line for each in sections if each.heading[0] == name for line in each.lines]
        for name in ("ROWS", "COLUMNS", "OBJSENSE", "OBJNAME")
    )
    rows, plain = _objective_first(rows, names, source), ["NAME", "ROWS"]
    plain += map(_written, rows)
    objective = next((words[1] for _, words in rows if _is_free_row(words)), "")
    unused = {words[1] for _, words in rows if _is_free_row(words)} - {objective}
    column_names = {words[0] for _, words in columns}
    for heading, lines in sections:
        if heading[0] in ("RHS", "RANGES", "BOUNDS"):
            lines = _first_set(heading[0], lines, objective, column_names, source)
        if heading[0] == "RHS" and unused:
            lines = _without_rows(lines, unused)
        if heading[0] not in (*_SETTINGS, "ROWS"):
            plain += [" ".join(heading), *map(_written, lines)]
    stated = [words[0] for _, words in senses] or _PULP_SENSE.findall(text)[:1] or ["MIN"]
    sense = {word.upper()[:3] for word in stated}
    if sense not in ({"MIN"}, {"MAX"}):
        raise InputError("its OBJSENSE must be MIN or MAX")
    return "\n".join(plain), sense == {"MAX"}


def _written(line: _Line) -> str:
    """HiGHS takes a line that starts with a name such as `name` for a heading, even if it is indented."""
    words = [word + _MARK * (word.upper() in (*_SETTINGS, *_WITH_ARGUMENT)) for word in line.words]
    return " " + " ".join(words)


def restored_names(text: str) -> str:
    return text.replace(_MARK, "")


def _sections(text: str, source: str) -> list[_Section]:
    """Split the file at its headings, and drop the comments. A setting's value counts as a line of its section."""
    sections, has_rows = [_Section(["NAME"], [])], False
    for number, line in enumerate(text.split("\n"), 1):
        words, current = _without_comment(line), sections[-1]
        if not words:
            continue
        name = words[0].upper().rstrip(":")
        name = _ALIASES.get(name, name)
        if current.heading[0] == "ENDATA":
            warn_unused(line, f"{source}, line {number}")
            break
        if current.heading[0] in ("OBJSENSE", "OBJNAME") and not current.lines and name not in (*_SETTINGS, "ROWS"):
            current.lines.append(_Line(number, words))
        elif name in _SETTINGS and (not has_rows or (name != "NAME" and len(words) <= 2 and not line[0].isspace())):
            sections.append(_Section([name], [_Line(number, words[1:])] if words[1:] else []))
        elif not has_rows and len(words) == 1 and _SENSE.fullmatch(name):
            sections.append(_Section(["OBJSENSE"], [_Line(number, words)]))
        elif not has_rows and name != "ROWS":
            warn_unused(line, f"{source}, line {number}")
        elif len(words) == 1 or (name in _WITH_ARGUMENT and not line[0].isspace()):
            if name not in _BODY:
                raise InputError(f"line {number} has {words[0][:40]!r}, which is not a supported section")
            sections.append(_Section([name, *words[1:]], []))
            has_rows = True
        else:
            current.lines.append(_Line(number, words))
    return sections


def _without_comment(line: str) -> list[str]:
    """A line that starts with `*` is a comment, and so is the rest of a line from a lone `*` or `$`."""
    words = [] if line.startswith("*") else line.split()
    return words[: next((place for place, word in enumerate(words) if word in ("*", "$")), None)]


def _is_free_row(words: list[str]) -> bool:
    return len(words) > 1 and words[0].upper() == "N"


def _objective_first(rows: list[_Line], names: list[_Line], source: str) -> list[_Line]:
    """The objective is the free row that OBJNAME names, or else the first."""
    free = [line for line in rows if _is_free_row(line.words)]
    if not names:
        if len(free) > 1:
            warn_unused(" ".join(free[1].words), f"{source}, line {free[1].number}, a second objective")
        return rows
    number, (name, *_) = names[0]
    if not (named := [line for line in free if line.words[1] == name]):
        raise InputError(f"line {number} names the objective {name[:40]!r}, but no row of type N has that name")
    return [named[0], *(line for line in rows if line is not named[0])]


def _first_set(section: str, lines: list[_Line], objective: str, columns: set[str], source: str) -> list[_Line]:
    """Keep the first named set of values. As in CPLEX, the objective's constant counts in whichever set it is."""
    kept, sets = [], dict[str, int]()
    for number, words in lines:
        name = _set_name(section, words, columns)
        if name is not None and name not in sets:
            sets[name] = len(sets)
            if sets[name]:
                warn_unused(name, f"{source}, line {number}: only the first set of {section} counts")
        if name is None or not sets[name]:
            kept.append(_Line(number, words))
        elif section == "RHS":
            pairs = zip(words[1::2], words[2::2], strict=True)
            kept += [_Line(number, [name, row, value]) for row, value in pairs if row == objective]
    return kept


def _without_rows(lines: list[_Line], unused: set[str]) -> list[_Line]:
    """HiGHS 1.16.0 takes the right-hand side of any free row as the objective's constant."""
    kept = []
    for number, words in lines:
        name, pairs = words[: len(words) % 2], words[len(words) % 2 :]
        values = zip(pairs[::2], pairs[1::2], strict=True)
        kept += [_Line(number, [*name, row, value]) for row, value in values if row not in unused]
    return kept


def _set_name(section: str, words: list[str], columns: set[str]) -> str | None:
    """A line may leave out the name of its set."""
    if section != "BOUNDS":
        return words[0] if len(words) % 2 else None
    is_named = len(words) > 3 or (len(words) == 3 and words[0].upper() in _BOUNDS_WITHOUT_VALUE and words[2] in columns)
    return words[1] if is_named else None
