"""Parses observables from text: sums of terms, tables of labels, OpenFermion's form, and JSON or Python lists."""

import cmath
import csv
import json
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Pauli, PauliList, SparsePauliOp

from quenc_tn.errors import InputError
from quenc_tn.support.comment_warnings import warn_if_meaningful, warn_unused
from quenc_tn.support.literals import python_literal
from quenc_tn.support.memory import memory_budget, require_memory

_REAL = r"(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?"
_NUMBER = rf"\(\s*[-+]?{_REAL}(?:j|\s*[-+]\s*{_REAL}j)?\s*\)|{_REAL}[-+]{_REAL}j|{_REAL}j?"
_SPARSE = r"(?:[IXYZ]_?\d+\b[ \t*]*|[IXYZ]_?\d+(?=[IXYZ]))+"
_LABEL = rf"{_SPARSE}|[IXYZ]+|\[ ?(?:{_SPARSE})?\]"
_TERM = re.compile(rf"(?P<signs>[-+\s]*)(?P<weight>{_NUMBER})?[\s*]*(?P<label>{_LABEL})?\s*(?=[-+]|$)")
_WEIGHT = rf"(?P<weight>[-+]?(?:{_NUMBER}))"
_LABEL_FIRST = re.compile(rf"(?P<label>{_LABEL})(?: ?[,;:*] ?| |(?<=[ *])){_WEIGHT}")
_WEIGHT_FIRST = re.compile(rf"{_WEIGHT} ?[,;:] ?(?P<label>{_LABEL})")
_DECIMAL_COMMA = re.compile(r"(?<![\d,])(0,\d+|\d+,(?:\d{1,2}|\d{4,}))(?![\d,])")
_HEADING = re.compile(r"[^\W\d]{2}[^\[\]]*")
_COLUMN_NAME = re.compile("pauli|label|term|op|string|coef|weight|value|QubitOperator|sep$", re.IGNORECASE)
_WEIGHT_NAME = re.compile("coef|weight|value", re.IGNORECASE)
_ROW_NUMBER = re.compile(r'^(?:[\s"]*+\d++"? *+[,;]|[ "]*+\d++"? *+\t)')
_REMARKS_NAME = re.compile("note|remark|comment|descr", re.IGNORECASE)
_SPACED_REMARK = re.compile(
    rf"(?P<row>(?:{_LABEL}) ?(?<= )[-+]?(?:{_NUMBER})|[-+]?(?:{_NUMBER}) (?:{_LABEL})) ?(?<= )"
    r"(?P<remark>(?![IXYZixyz]+(?:\b|[\d_]))\(?[^\W\d_]{3,}+(?:\)?|[ ,:-][^+*]*))"
)
_TERM_AND_CONSTANT = re.compile(rf"(?:{_SPARSE}|[IXYZ]+) ?(?:[-+\u2212]{_REAL})?")
_NUMERIC_CELL = re.compile(r"[-+(. ]*+\d[-+().,\deEj ]*+")
_SUM_CHARACTERS = re.compile(r"[-+*().\deEj IXYZ_\[\]]*+")
_PAULIS = "IXYZ"
_PRODUCT_PHASES = {"XY": 1j, "YZ": 1j, "ZX": 1j, "YX": -1j, "ZY": -1j, "XZ": -1j}


class _Line(NamedTuple):
    """`written` is the line without its comment, and `code` is that without quotes and needless spaces."""

    where: str
    written: str
    code: str


class _Term(NamedTuple):
    factors: dict[int, str]
    weight: complex


def parse_terms(text: str, num_qubits: int, file: str | None = None) -> SparsePauliOp:
    """Read terms such as `-0.5 Z0 Z1 + X3`, `2 ZZII`, `ZZII 2` or `0.5 [X0 Y1]`, or pairs of a label and a weight."""
    origin = file or "the observable"
    if re.match(r"""\s*(\{|\[\s*[\[("'])""", text):
        return _assembled(_listed_terms(text, num_qubits, origin), num_qubits, origin)
    written = _lines(text, origin, is_numbered=file is not None or "\n" in text)
    columns, lines = _without_heading(written, num_qubits)
    lines = _without_remarks(lines, columns, num_qubits)
    is_table = _is_label_first(lines, written, is_file=file is not None)
    _warn_of_odd_cells(lines, has_columns=len(columns) > 1)
    terms, carried = [], ""
    for number, line in enumerate(lines, 1):
        row = _WEIGHT_FIRST.fullmatch(line.code) or _LABEL_FIRST.fullmatch(line.code)
        if row and not carried and (is_table or not _could_be_sum(row)):
            terms.append(_term(row["label"], _weight(row["weight"], line.where), num_qubits, line.where))
            continue
        code, carried = carried + line.code, ""
        if code.endswith(("+", "-")) and number < len(lines):
            code, carried = code[:-1].rstrip(), code[-1]
        terms += _summed_terms(code, num_qubits, line.where)
    return _assembled(terms, num_qubits, origin)


def written_width(text: str) -> int:
    """The qubits that the text needs: up to the highest that it names, or as many as a label has letters."""
    code = re.sub("#.*", "", text)
    named = [int(number) + 1 for number in re.findall(r"(?<![A-Wa-z])[IXYZ]_?(\d{1,18})", code)]
    return max(named or map(len, re.findall(r"(?<![A-Za-z])[IXYZ]+(?![A-Za-z])", code)), default=0)


def _lines(text: str, origin: str, *, is_numbered: bool) -> list[_Line]:
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        where = f"{origin}, line {number}" if is_numbered else origin
        code, _, comment = line.partition("#")
        warn_if_meaningful(comment, where)
        if (cleaned := _line(where, code)).code:
            lines.append(cleaned)
    return lines


def _line(where: str, written: str) -> _Line:
    return _Line(where, written, _cleaned(written, has_decimal_commas=";" in written or "\t" in written.strip()))


def _cleaned(code: str, *, has_decimal_commas: bool) -> str:
    if has_decimal_commas:
        code = _DECIMAL_COMMA.sub(lambda match: match[0].replace(",", "."), code)
    return " ".join(re.sub("[\"']", "", code).split()).replace("\u2212", "-").rstrip(",; ")


def _without_heading(lines: list[_Line], num_qubits: int) -> tuple[list[str], list[_Line]]:
    """The columns' names; and the lines without any title, those names, and the row numbers that pandas writes."""
    columns: list[str] = []
    for start, line in enumerate(lines[:-1]):
        name = line.code.lstrip(",; ")
        is_term = re.match(r"(?i)[IXYZ]+[\d_]|[IXYZ]+\b", name) or _split_cells(line, [], num_qubits)
        if is_term or not _HEADING.fullmatch(name):
            return columns, lines[start:]
        names = re.findall(r"\w+", name)
        if not all(_COLUMN_NAME.match(each) or _REMARKS_NAME.match(each) for each in names):
            warn_unused(line.code, line.where)
        cells = [cell.strip("\"' \r") for cell in re.split("[,;\t]", line.written.rstrip(",;\t "))]
        rest = lines[start + 1 :]
        has_row_numbers = name != line.code or (not cells[0] and all(_ROW_NUMBER.match(row.written) for row in rest))
        columns = cells[has_row_numbers:] if any(map(_COLUMN_NAME.match, names)) else []
        if has_row_numbers:
            return columns, [_line(where, _ROW_NUMBER.sub("", written)) for where, written, _ in rest]
    return columns, lines[-1:]


def _without_remarks(lines: list[_Line], columns: list[str], num_qubits: int) -> list[_Line]:
    """Drop a table's remarks. Warn of the first, and of any other that may change the meaning."""
    kept, warn = [], warn_unused
    for line in lines:
        if found := _split_cells(line, columns, num_qubits):
            line, remark = line._replace(code=found[0]), found[1]
        elif len(lines) > 1 and (spaced := _SPACED_REMARK.fullmatch(line.code)):
            line, remark = line._replace(code=spaced["row"].strip()), spaced["remark"]
        else:
            is_bare = re.fullmatch(rf"[,;] ?(?:{_LABEL})", line.code)
            line, remark = line._replace(code=line.code.lstrip(",; ")) if is_bare else line, ""
        if remark:
            warn(remark, line.where)
            warn = warn_if_meaningful
        kept.append(line)
    return kept


def _split_cells(line: _Line, columns: list[str], num_qubits: int) -> tuple[str, str] | None:
    """A row of three or more cells, as its term and its remarks.

    A further number or label may be part of the term, so it is a remark only in a column that is named so.
    """
    named = {place for place, name in enumerate(columns) if _REMARKS_NAME.match(name)}
    headed = [place for place, name in enumerate(columns) if _WEIGHT_NAME.match(name)]
    if not named and _SUM_CHARACTERS.fullmatch(line.code):  # any tabs are only spaces
        return None
    for delimiter in "\t;,":
        if line.written.count(delimiter) < 2 or len(line.written) >= csv.field_size_limit():
            continue
        written = next(csv.reader([line.written.replace("\r", "")], delimiter=delimiter, skipinitialspace=True))
        cells = [_cleaned(cell, has_decimal_commas=delimiter != ",") for cell in written]
        others = {place: cell for place, cell in enumerate(cells) if place not in named}
        labels = [place for place, cell in others.items() if _is_label(cell, num_qubits)]
        weights = [place for place, cell in others.items() if _NUMERIC_CELL.fullmatch(cell)]
        if len(headed) == 1 and len(cells) == len(columns) and headed[0] not in weights:
            if cells[headed[0]]:
                raise InputError(f"{line.where}: the coefficient {cells[headed[0]][:40]!r} is not a plain number")
            weights = []
        elif not (weights or (labels and others.get(labels[0] + 1) == "")):
            continue
        if len(labels) != 1 or len(weights) > 1 or {"+", "-"} & set(others.values()):
            continue
        remarks = [cell for place, cell in enumerate(cells) if cell and place not in labels + weights]
        return ",".join(cells[place] for place in labels + weights), " ".join(remarks)
    return None


def _is_label(cell: str, num_qubits: int) -> bool:
    return re.fullmatch(_LABEL, cell) is not None and (not cell.isalpha() or len(cell) == num_qubits)


def _warn_of_odd_cells(lines: list[_Line], *, has_columns: bool) -> None:
    """Warn of a missing coefficient, or one in brackets, which a spreadsheet may use for a negative number."""
    rows = [_WEIGHT_FIRST.fullmatch(line.code) or _LABEL_FIRST.fullmatch(line.code) for line in lines]
    has_empty_cells = any(re.search(r"[,;]$|^[,;]|\t$", line.written.strip("\"' \r")) for line in lines)
    weights, counted = [row["weight"] if row else "" for row in rows], [str(k) for k in range(len(rows) + 1)]
    if has_empty_cells and len(rows) > 1 and weights in (counted[:-1], counted[1:]):
        doubt = "the coefficients count up beside an empty column, so they may be row numbers"
        warnings.warn(f"{lines[0].where}: {doubt}", stacklevel=3)
    if not (any(rows) or has_columns or has_empty_cells):
        return
    for line, row in zip(lines, rows, strict=True):
        if row and re.fullmatch(rf"\({_REAL}\)", row["weight"]):
            warnings.warn(f"{line.where}: {row['weight']} is read as positive; write its sign", stacklevel=3)
        elif re.fullmatch(_LABEL, line.code):
            warnings.warn(f"{line.where}: {line.code[:40]!r} has no coefficient, so it gets 1", stacklevel=3)


def _could_be_sum(row: re.Match[str]) -> bool:
    """Whether a row is ambiguous, as `ZZ -0.5` is: a label with its coefficient, or ZZ minus a constant."""
    return row.re is _LABEL_FIRST and re.search(r"[\w\]] +[-+]$", row.string[: row.start("weight") + 1]) is not None


def _is_label_first(lines: list[_Line], written: list[_Line], *, is_file: bool) -> bool:
    """Whether to read ambiguous lines as a label and its coefficient.

    They are if all lines have that form, and are refused among sums. A lone one is so only in a file, and warns.
    Several warn if the text as `written` is also a plain sum, with a term and a constant on each line.
    """
    rows = [_LABEL_FIRST.fullmatch(line.code) for line in lines]
    doubtful = [line for line, row in zip(lines, rows, strict=True) if row and _could_be_sum(row)]
    if not doubtful:
        return False
    where, _, code = doubtful[0]
    advice = "put a * before a coefficient, or a space after the sign of a constant"
    if len(lines) == 1:
        reading = "a label and its coefficient" if is_file else "a term plus a constant"
        warnings.warn(f"{where}: {code[:40]!r} is read as {reading}; {advice}", stacklevel=3)
        return is_file
    if all(row or re.fullmatch(_LABEL, line.code) for line, row in zip(lines, rows, strict=True)):
        if all(_TERM_AND_CONSTANT.fullmatch(" ".join(line.written.split())) for line in written):
            reading = "a label and its coefficient, and no longer as a term plus a constant"
            warnings.warn(f"{where}: {code[:40]!r} is read as {reading}; {advice}", stacklevel=3)
        return True
    raise InputError(f"{where}: {code[:40]!r} may be a label and its coefficient, or a term plus a constant; {advice}")


def _summed_terms(code: str, num_qubits: int, where: str) -> list[_Term]:
    terms, position = [], 0
    while position < len(code):
        match = _TERM.match(code, position)
        if not match or not (match["weight"] or match["label"]):
            if re.search(r"\[[^\[\]]*\d\^", code):
                raise InputError(f"{where}: these are fermion operators; map them to qubits first, as by jordan_wigner")
            raise InputError(f"{where}: cannot read {code[position:][:40]!r}; write terms like '0.5 Z0 Z1'")
        sign = "-" if match["signs"].count("-") % 2 else ""
        terms.append(_term(match["label"] or "", _weight(sign + (match["weight"] or "1"), where), num_qubits, where))
        position = match.end()
    return terms


def _weight(written: str, where: str) -> complex:
    written = written.replace(" ", "")
    is_negated = written.startswith("-(")
    weight = complex(written.lstrip("+-") if "(" in written else written)
    if not cmath.isfinite(weight):
        raise InputError(f"{where}: a coefficient is infinite")
    return -weight if is_negated else weight


def _term(label: str, weight: complex, num_qubits: int, where: str) -> _Term:
    """Paulis on one qubit are multiplied in their written order, so X0 Y0 is i Z0."""
    if label.isalpha():
        if len(label) != num_qubits:
            raise InputError(f"{where}: a label has {len(label)} letters, but there are {num_qubits} qubits")
        return _Term(dict(enumerate(reversed(label))), weight)
    factors: dict[int, str] = {}
    for letter, digits in re.findall(r"([IXYZ])_?(\d+)", label):
        qubit = int(digits[:30])
        if qubit >= num_qubits:
            raise InputError(f"{where}: there is no qubit {qubit}; they run from 0 to {num_qubits - 1}")
        if earlier := factors.get(qubit):
            weight *= _PRODUCT_PHASES.get(earlier + letter, 1)
            letter = _PAULIS[_PAULIS.index(earlier) ^ _PAULIS.index(letter)]
        factors[qubit] = letter
    return _Term(factors, weight)


def _listed_terms(text: str, num_qubits: int, origin: str) -> list[_Term]:
    """Parse a JSON or Python list of pairs, or a dictionary. The terms of a repeated key add up."""
    try:
        try:
            pairs = json.loads(text, object_pairs_hook=list)
        except json.JSONDecodeError:
            pairs = python_literal(text, mapping=list)
        return [_listed_term(label, weight, num_qubits, origin) for label, weight in pairs]
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError, RecursionError, QiskitError) as error:
        raise InputError(f'{origin}: expected JSON such as [["ZZI", 0.5]]: {error}') from error


def _listed_term(label: Any, weight: Any, num_qubits: int, origin: str) -> _Term:
    if not isinstance(label, str):
        label, weight = weight, label
    if re.fullmatch(f"(?:{_LABEL})?", label):
        return _term(label, complex(weight), num_qubits, origin)
    signed = Pauli(label)
    return _term(label.lstrip("+-1ij"), (-1j) ** signed.phase * complex(weight), num_qubits, origin)


def _assembled(terms: list[_Term], num_qubits: int, origin: str) -> SparsePauliOp:
    if not terms:
        raise InputError(f"{origin} has no terms")
    require_memory(6 * len(terms) * num_qubits, memory_budget(None), origin, "use fewer terms")
    x, z = np.zeros((2, len(terms), num_qubits), dtype=bool)
    for row, term in enumerate(terms):
        for qubit, letter in term.factors.items():
            x[row, qubit], z[row, qubit] = letter in "XY", letter in "YZ"
    weights = np.array([term.weight for term in terms], complex)
    if not np.isfinite(weights).all():
        raise InputError(f"{origin}: a coefficient is NaN or infinite")
    return SparsePauliOp(PauliList.from_symplectic(z, x), weights)
