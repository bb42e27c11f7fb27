"""Reads a circuit file, and detects from its content whether it is OpenQASM 2, OpenQASM 3, QPY or qsim."""

import contextlib
import re
from collections.abc import Iterator

from qiskit import QuantumCircuit

from quenc_tn.errors import BudgetError, FileError, QuencError
from quenc_tn.formats.portable_qpy import MAGIC, from_qpy
from quenc_tn.formats.qasm.parsing import parse_qasm
from quenc_tn.formats.qsim import parse_qsim
from quenc_tn.support.files import decode, read_bytes
from quenc_tn.support.types import PathLike


def read_circuit(path: PathLike) -> QuantumCircuit:
    """Read an OpenQASM 2, OpenQASM 3, QPY or qsim file. The format is detected from the content.

    The `parameters` of an OpenQASM 3 circuit, and so a list of its angles, follow the file's order of declaration.

    Args:
        path: the file. A QPY file must hold exactly one circuit.

    Returns:
        The Qiskit `QuantumCircuit`.

    Raises:
        FileError: if the file or one that it includes is missing or malformed, or uses an unsupported feature.
        BudgetError: if the file, or its number of qubits, bits, gates or levels of nesting, exceeds a size limit.
        InputError: if `path` is not a path.

    Example:
        >>> from pathlib import Path
        >>> text = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0], q[1];'
        >>> _ = Path("bell.qasm").write_text(text)
        >>> [instruction.name for instruction in qt.read_circuit("bell.qasm")]
        ['h', 'cx']
    """
    data = read_bytes(path)
    if data.startswith(MAGIC):
        return _read_qpy(path, data)
    if data.startswith(b"PK\x03\x04"):
        raise FileError(f"{path} is an archive, not a circuit; open a saved result with load, or export it first")
    text = decode(data)
    if re.match(r"(?:\s|#.*+)*+[0-9]+[ \t]*(?:#|\n|$)", text):
        return parse_qsim(text, path)
    with _reporting_syntax(path):
        return parse_qasm(text, path)


def _read_qpy(path: PathLike, data: bytes) -> QuantumCircuit:
    with _reporting_syntax(path, "damaged or unsupported QPY: "):
        circuits = from_qpy(data, path)
    if len(circuits) != 1:
        raise FileError(f"{path} holds {len(circuits)} circuits; save one to a file")
    return circuits[0]


@contextlib.contextmanager
def _reporting_syntax(path: PathLike, prefix: str = "") -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, QuencError):
        raise
    except RecursionError:
        raise BudgetError(f"{path}: expressions or blocks are nested too deeply") from None
    except BaseException as error:  # a panic in Qiskit's Rust code is not an Exception
        message = str(getattr(error, "message", error)) or type(error).__name__
        if match := re.match(r"(?:<input>:|line |L)?(\d+)[,:]C?\d+:? *(.*)", message, re.DOTALL):
            raise FileError(f"{path}, line {match[1]}: {match[2]}") from error
        raise FileError(f"{path}: {prefix}{message}") from error
