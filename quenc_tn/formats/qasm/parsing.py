"""Parses OpenQASM text into a circuit.

Qiskit's fast parser reads standard OpenQASM 2. Version 3, and version 2 with Quantinuum's or Cirq's classical
extensions or with other writers' gates, go through the syntax tree of the `openqasm3` package.
"""

import contextlib
import io
import math
import re
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qasm2
from qiskit.circuit.library import C3SXGate

from quenc_tn.errors import FileError
from quenc_tn.formats.qasm.gate_libraries import INCLUDES, MULTI_CONTROLLED_X, QUANTINUUM_INCLUDES
from quenc_tn.formats.qasm.qiskit_repairs import repair_aliases, repair_loops, repair_state_preparation
from quenc_tn.support import limits
from quenc_tn.support.files import read_text
from quenc_tn.support.types import PathLike

_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_INCLUDE = re.compile(r'\binclude\s*"([^"\n]*)"\s*;')
_REGISTER = re.compile(r"\b([qc])reg\s+(\w+)\s*\[\s*(\d+)")
_EXTENSION = re.compile(r"[<&|]|>(?<!->)|!=|\]\s*==|=(?<!==)(?!=)")
_FUNCTIONS = ("asin", "acos", "atan")
_BODY = re.compile(r"\{[^{}]*+")
_DEEPEST_INCLUDE, _LONG_SUM = 10, 200


def parse_qasm(text: str, path: PathLike) -> QuantumCircuit:
    source = repair_state_preparation(_with_includes(Path(path), text))
    if not source.strip():
        raise FileError(f"{path}: the file holds no circuit")
    if version := re.match(r"\s*OPENQASM\s+(\d)", source):
        is_version_2 = version[1] != "3"
    else:
        is_version_2 = not re.search(r"stdgates\.inc|(?:^|;)\s*qubit\b", source)
    is_standard = is_version_2 and not any(name in source for name in QUANTINUUM_INCLUDES)
    is_standard &= bool(version) or source.isascii()  # only OpenQASM 3 has names such as θ
    if is_standard and not _has_extension(source) and not _has_long_sum_in_gate(source):
        try:
            return _parse_standard(source, path)
        except qasm2.QASM2ParseError as error:
            if not _is_for_own_reader(error.message):
                raise
        except (RecursionError, TypeError):
            pass  # Qiskit recurses on a long sum, and gives no line for a gate with no angles
    from quenc_tn.formats.qasm.plain_statements import parse_program
    from quenc_tn.formats.qasm.statements import circuit_of

    statements = parse_program(repair_loops(repair_aliases(source)), syntax_tree)
    return circuit_of(statements, str(path), is_version_2=is_version_2)


def _is_for_own_reader(message: str) -> bool:
    """Whether Qiskit's parser missed a gate that other writers use with no definition, such as PennyLane's `gphase`."""
    missing = re.search(r"'(\w+)' is not defined", message)
    return missing is not None and bool(missing[1] == "gphase" or MULTI_CONTROLLED_X.fullmatch(missing[1]))


def _has_extension(source: str) -> bool:
    """Whether the text has classical operators beyond OpenQASM 2. A substring test comes first, as it is far faster."""
    is_possible = any(sign in source for sign in "<&|=") or source.count(">") > source.count("->")
    return is_possible and _EXTENSION.search(source) is not None


def _has_long_sum_in_gate(source: str) -> bool:
    """Qiskit 2.3 reads such a gate, but recurses too deeply when it is used."""
    sums = [statement for body in _BODY.findall(source) if len(body) > _LONG_SUM for statement in body.split(";")]
    return any(sum(map(statement.count, "+-")) > _LONG_SUM for statement in sums) and "^" not in source


def _parse_standard(source: str, path: PathLike) -> QuantumCircuit:
    """Parse with Qiskit, adding the gates that it writes but `qelib1.inc` lacks, unless the file uses their names."""
    registers = _REGISTER.findall(source)
    for kind, limit, what in (("q", limits.QUBITS, "qubits"), ("c", limits.CLBITS, "classical bits")):
        total = sum(int(size[:30]) for letter, _, size in registers if letter == kind)
        limits.check_limit(total, limit, f"{what} in {path}")  # the parser allocates a register as soon as it reads it
    own = set(re.findall(r"\b(?:gate|opaque)\s+(\w+)", source)) - {"delay"}
    own |= {name for _, name, _ in registers}
    gates = [*qasm2.LEGACY_CUSTOM_INSTRUCTIONS, qasm2.CustomInstruction("c3sx", 0, 4, C3SXGate, builtin=True)]
    return qasm2.loads(
        source,
        include_path=(),
        custom_instructions=[gate for gate in gates if gate.name not in own],
        custom_classical=[
            qasm2.CustomClassical(name, 1, getattr(math, name)) for name in _FUNCTIONS if name not in own
        ],
    )


def syntax_tree(source: str) -> Any:
    import openqasm3

    complaints = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaints):  # the lexer prints its errors, and raises an empty one
            return openqasm3.parse(re.sub(r"^(\s*)OPENQASM\s+2[.\d]*\s*;", r"\1", source))
    except Exception as error:
        token = getattr(next(iter(getattr(error.__cause__, "args", ())), None), "offendingToken", None)
        if str(error) and not complaints.getvalue() and not token:
            raise
        found = f"{token.line},{token.column}: unexpected {token.text!r}" if token else "invalid OpenQASM 3"
        raise ValueError(complaints.getvalue().partition("\n")[0] or found) from error


def _with_includes(path: Path, text: str, parents: tuple[Path, ...] = ()) -> str:
    """Drop comments and inline each included file, on one line so that line numbers do not change."""
    seen = set()

    def included(match: re.Match[str]) -> str:
        if match[1] in INCLUDES:
            return match[0]
        if "\0" in match[1]:
            raise FileError(f"{path}: the name of an included file has a NUL character")
        child = (path.parent / match[1]).resolve()
        if child in parents or child in seen or len(parents) > _DEEPEST_INCLUDE:
            raise FileError(
                f"{path}: {match[1]} is included more than once, or more than {_DEEPEST_INCLUDE} levels deep"
            )
        seen.add(child)
        return _with_includes(child, read_text(child), (*parents, child)).replace("\n", " ")

    code = _COMMENT.sub(lambda match: match[1] or " " + "\n" * match[0].count("\n"), text)
    return _INCLUDE.sub(included, code)
