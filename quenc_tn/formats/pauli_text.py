"""Parses observables from text: sums of terms, tables of labels, OpenFermion's form, and JSON or Python lists."""

import cmath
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

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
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


class _Line(NamedTuple):
    where: str
    code: str


class _Term(NamedTuple):
    factors: dict[int, str]
    weight: complex


def parse_terms(text: str, num_qubits: int, file: str | None = None) -> SparsePauliOp:
    """Read terms such as `-0.5 Z0 Z1 + X3`, `2 ZZII`, `ZZII 2` or `0.5 [X0 Y1]`, or pairs of a label and a weight."""
    origin = file or "the observable"
    if re.match(r"""\s*(\{|\[\s*[\[("'])""", text):
        return _assembled(_listed_terms(text, num_qubits, origin), num_qubits, origin)
    lines = _without_heading(_lines(text, origin, is_numbered=file is not None or "\n" in text))
    is_table = _is_label_first(lines, is_file=file is not None)
    _warn_of_odd_cells(lines)
    terms, carried = [], ""
    for number, line in enumerate(lines, 1):
        row = _WEIGHT_FIRST.fullmatch(line.code) or _LABEL_FIRST.fullmatch(line.code)
        if row and not carried and (is_table or not _could_be_sum(row)):
            terms.append(_Term(_factors(row["label"], num_qubits, line.where), _weight(row["weight"], line.where)))
            continue
        code, carried = carried + line.code, ""
        if code.endswith(("+", "-")) and number < len(lines):
            code, carried = code[:-1].rstrip(), code[-1]
        terms += _summed_terms(code, num_qubits, line.where)
    return _assembled(terms, num_qubits, origin)


def _lines(text: str, origin: str, *, is_numbered: bool) -> list[_Line]:
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        where = f"{origin}, line {number}" if is_numbered else origin
        code, _, comment = line.partition("#")
        warn_if_meaningful(comment, where)
        if ";" in code or "\t" in code.strip():
            code = _DECIMAL_COMMA.sub(lambda match: match[0].replace(",", "."), code)
        code = " ".join(re.sub("[\"']", "", code).split()).replace("\u2212", "-").rstrip(",; ")
        if code:
            lines.append(_Line(where, code))
    return lines


def _without_heading(lines: list[_Line]) -> list[_Line]:
    """Drop any title, column names, and the column of row numbers that pandas writes."""
    for start, (where, code) in enumerate(lines[:-1]):
        name = code.lstrip(",; ")
        if not _HEADING.fullmatch(name) or re.match(r"(?i)[IXYZ]+[\d_]|[IXYZ]+\b", name):
            return lines[start:]
        if not all(map(_COLUMN_NAME.match, re.findall(r"\w+", name))):
            warn_unused(code, where)
        if name != code:
            return [_Line(where, re.sub(r"^\d+ ?[,;] ?", "", code)) for where, code in lines[start + 1 :]]
    return lines[-1:]


def _warn_of_odd_cells(lines: list[_Line]) -> None:
    """Warn of a missing coefficient, or one in brackets, which a spreadsheet may use for a negative number."""
    rows = [_WEIGHT_FIRST.fullmatch(line.code) or _LABEL_FIRST.fullmatch(line.code) for line in lines]
    if not any(rows):
        return
    for line, row in zip(lines, rows, strict=True):
        if row and re.fullmatch(rf"\({_REAL}\)", row["weight"]):
            warnings.warn(f"{line.where}: {row['weight']} is read as positive; write its sign", stacklevel=3)
        elif re.fullmatch(_LABEL, line.code):
            warnings.warn(f"{line.where}: {line.code[:40]!r} has no coefficient, so it gets 1", stacklevel=3)


def _could_be_sum(row: re.Match[str]) -> bool:
    """Whether a row is ambiguous, as `ZZ -0.5` is: a label with its coefficient, or ZZ minus a constant."""
    return row.re is _LABEL_FIRST and re.search(r"[\w\]] +[-+]$", row.string[: row.start("weight") + 1]) is not None


def _is_label_first(lines: list[_Line], *, is_file: bool) -> bool:
    """Whether to read ambiguous lines as a label and its coefficient.

    They are if all lines have that form, and are refused among sums. A lone one is so only in a file, and warns.
    """
    rows = [_LABEL_FIRST.fullmatch(line.code) for line in lines]
    doubtful = [line for line, row in zip(lines, rows, strict=True) if row and _could_be_sum(row)]
    if not doubtful:
        return False
    where, code = doubtful[0]
    advice = "put a * before a coefficient, or a space after the sign of a constant"
    if len(lines) == 1:
        reading = "a label and its coefficient" if is_file else "a term plus a constant"
        warnings.warn(f"{where}: {code[:40]!r} is read as {reading}; {advice}", stacklevel=3)
        return is_file
    if all(row or re.fullmatch(_LABEL, line.code) for line, row in zip(lines, rows, strict=True)):
        return True
    raise InputError(f"{where}: {code[:40]!r} may be a label and its coefficient, or a term plus a constant; {advice}")


def _summed_terms(code: str, num_qubits: int, where: str) -> list[_Term]:
    terms, position = [], 0
    while position < len(code):
        match = _TERM.match(code, position)
        if not match or not (match["weight"] or match["label"]):
            if re.search(r"\[[^\]]*\d\^", code):
                raise InputError(f"{where}: these are fermion operators; map them to qubits first, as by jordan_wigner")
            raise InputError(f"{where}: cannot read {code[position:][:40]!r}; write terms like '0.5 Z0 Z1'")
        sign = "-" if match["signs"].count("-") % 2 else ""
        factors = _factors(match["label"] or "", num_qubits, where)
        terms.append(_Term(factors, _weight(sign + (match["weight"] or "1"), where)))
        position = match.end()
    return terms


def _weight(written: str, where: str) -> complex:
    written = written.replace(" ", "")
    is_negated = written.startswith("-(")
    weight = complex(written.lstrip("+-") if "(" in written else written)
    if not cmath.isfinite(weight):
        raise InputError(f"{where}: a coefficient is infinite")
    return -weight if is_negated else weight


def _factors(label: str, num_qubits: int, where: str) -> dict[int, str]:
    if label.isalpha():
        if len(label) != num_qubits:
            raise InputError(f"{where}: a label has {len(label)} letters, but there are {num_qubits} qubits")
        return dict(enumerate(reversed(label)))
    factors: dict[int, str] = {}
    for letter, digits in re.findall(r"([IXYZ])_?(\d+)", label):
        qubit = int(digits[:30])
        if qubit >= num_qubits:
            raise InputError(f"{where}: there is no qubit {qubit}; they run from 0 to {num_qubits - 1}")
        if qubit in factors:
            raise InputError(f"{where}: qubit {qubit} appears twice in one term")
        factors[qubit] = letter
    return factors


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
        return _Term(_factors(label, num_qubits, origin), complex(weight))
    signed = Pauli(label)
    return _Term(_factors(label.lstrip("+-1ij"), num_qubits, origin), (-1j) ** signed.phase * complex(weight))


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
