"""Reads QPY, and writes it in a version that every supported Qiskit can open."""

import io
import warnings

import qiskit
from qiskit import QuantumCircuit, qpy

from quenc_tn.errors import FileError
from quenc_tn.support.types import PathLike

MAGIC = b"QISKIT"
_PORTABLE_VERSION = 16
"""The newest QPY version that Qiskit 2.2 reads, and so also the oldest Qiskit that pyproject.toml allows."""


def to_qpy(circuit: QuantumCircuit) -> bytes:
    """Serialise a circuit. One that the portable version cannot hold is written in the newest, with a warning."""
    file = io.BytesIO()
    try:
        qpy.dump(circuit, file, version=max(_PORTABLE_VERSION, qpy.QPY_COMPATIBILITY_VERSION))
    except qpy.QpyError as error:
        qpy.dump(circuit, file := io.BytesIO())
        warnings.warn(f"an older Qiskit will not open this file: {error}", stacklevel=2)
    return file.getvalue()


def from_qpy(data: bytes, path: PathLike) -> list[QuantumCircuit]:
    if data.startswith(MAGIC) and len(header := data[len(MAGIC) :][:4]) == 4 and header[0] > qpy.QPY_VERSION:
        raise FileError(
            f"{path} holds QPY version {header[0]} from Qiskit {header[1]}.{header[2]}, which Qiskit "
            f"{qiskit.__version__} cannot read; upgrade Qiskit"
        )
    return qpy.load(io.BytesIO(data))
