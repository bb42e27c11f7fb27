"""Circuit files: OpenQASM 2, OpenQASM 3, QPY and qsim, told apart by their content."""

import contextlib
import io
import re
from collections.abc import Iterator
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from quenc_tn.circuits.qsim import parse_qsim
from quenc_tn.circuits.repairs import repair_state_preparation
from quenc_tn.errors import BudgetError, FileError, QuencError
from quenc_tn.support import limits
from quenc_tn.support.files import decode, read_bytes, read_text
from quenc_tn.support.types import PathLike

_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_INCLUDE = re.compile(r'\binclude\s*"([^"\n]*)"\s*;')
_BUILT_IN_INCLUDES = ("qelib1.inc", "stdgates.inc")
_REGISTER = re.compile(r"\b(?:([qc])reg\s+\w+|(qubit|bit))\s*\[([^\]]*)\]")


def read_circuit(path: PathLike) -> QuantumCircuit:
    """Read an OpenQASM 2, OpenQASM 3, QPY or qsim file."""
    data = read_bytes(path)
    if data.startswith(b"QISKIT"):
        return _read_qpy(path, data)
    if data.startswith(b"PK\x03\x04"):
        raise FileError(f"{path} is an archive, not a circuit; open a saved result with load, or export it first")
    text = decode(data)
    if re.match(r"(?:\s|#.*+)*+[0-9]+[ \t]*(?:#|\n|$)", text):
        return parse_qsim(text, path)
    source = repair_state_preparation(_with_includes(Path(path), text))
    if not source.strip():
        raise FileError(f"{path}: the file holds no circuit")
    _check_registers(path, source)
    version = re.match(r"\s*OPENQASM\s+(\d)", source)
    is_qasm3 = version[1] == "3" if version else re.search(r"stdgates\.inc|\bqubit\b", source)
    with _reporting_syntax(path):
        return _read_qasm3(source) if is_qasm3 else _read_qasm2(source)


def _read_qpy(path: PathLike, data: bytes) -> QuantumCircuit:
    with _reporting_syntax(path, "damaged or unsupported QPY: "):
        circuits = qpy.load(io.BytesIO(data))
    if len(circuits) != 1:
        raise FileError(f"{path} holds {len(circuits)} circuits; save one to a file")
    return circuits[0]


def _read_qasm2(source: str) -> QuantumCircuit:
    """Qiskit writes gates that its own `qelib1.inc` lacks, but a file's own definition must win over them."""
    defined = set(re.findall(r"\b(?:gate|opaque)\s+(\w+)", source)) - {"delay"}
    known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    return qasm2.loads(
        source, include_path=(), custom_instructions=known, custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL
    )


def _read_qasm3(source: str) -> QuantumCircuit:
    _check_definitions(source)
    complaints = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaints):  # the lexer prints its errors, and raises an empty one
            return qasm3.loads(source)
    except Exception as error:
        if str(error) and not complaints.getvalue():
            raise
        token = getattr(next(iter(getattr(error.__cause__, "args", ())), None), "offendingToken", None)
        found = f"{token.line},{token.column}: unexpected {token.text!r}" if token else "invalid OpenQASM 3"
        raise ValueError(complaints.getvalue().partition("\n")[0] or found) from error


def _check_definitions(source: str) -> None:
    """Qiskit's OpenQASM 3 importer copies a gate's whole definition for each call of it."""
    copies: dict[str, int] = {}
    for name, body in re.findall(r"\bgate\s+(\w+)[^{};]*+\{([^{}]*+)\}", source):
        copies[name] = 1 + sum(copies.get(word, 0) for word in re.findall(r"\w+", body))
        limits.check_limit(copies[name], limits.NESTED_CALLS, f"nested calls in the gate {name}")


def _with_includes(path: Path, text: str, parents: tuple[Path, ...] = ()) -> str:
    """Drop comments and put each included file in place, on one line, so that line numbers hold."""
    seen = set()

    def included(match: re.Match[str]) -> str:
        if match[1] in _BUILT_IN_INCLUDES:
            return match[0]
        if "\0" in match[1]:
            raise FileError(f"{path}: the name of an included file has a NUL character")
        child = (path.parent / match[1]).resolve()
        if child in parents or child in seen or len(parents) > 10:
            raise FileError(f"{path}: {match[1]} is included more than once, or more than 10 levels deep")
        seen.add(child)
        return _with_includes(child, read_text(child), (*parents, child)).replace("\n", " ")

    code = _COMMENT.sub(lambda match: match[1] or " " + "\n" * match[0].count("\n"), text)
    return _INCLUDE.sub(included, code)


def _check_registers(path: PathLike, source: str) -> None:
    """The parsers allocate a register as soon as they read it."""
    totals = {"q": 0, "c": 0}
    for match in _REGISTER.finditer(source):
        kind = "q" if (match[1] or match[2]).startswith("q") else "c"
        digits = match[3].strip().replace("_", "")
        if not digits.isdecimal():
            line = source.count("\n", 0, match.start()) + 1
            raise FileError(f"{path}, line {line}: a register's size must be a plain number, not {match[3].strip()!r}")
        totals[kind] += int(digits[:30])
    limits.check_limit(totals["q"], limits.QUBITS, f"qubits in {path}")
    limits.check_limit(totals["c"], limits.CLBITS, f"classical bits in {path}")
    for match in re.finditer(r"\$(\d+)", source):
        limits.check_limit(int(match[1][:30]), limits.QUBITS, f"qubits in {path}")


@contextlib.contextmanager
def _reporting_syntax(path: PathLike, prefix: str = "") -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, QuencError):
        raise
    except RecursionError:
        raise BudgetError(f"{path}: expressions or blocks are nested too deeply") from None
    except BaseException as error:  # a panic in Qiskit's Rust code is no Exception
        message = str(getattr(error, "message", error)) or type(error).__name__
        if match := re.match(r"(?:<input>:|line |L)?(\d+)[,:]C?\d+:? *(.*)", message, re.DOTALL):
            raise FileError(f"{path}, line {match[1]}: {match[2]}") from error
        raise FileError(f"{path}: {prefix}{message}") from error
