"""Reads the target of `prepare` from a file, whose content shows what kind of target it is."""

import re
from typing import Any

from numpy.lib.format import MAGIC_PREFIX

from quenc_tn.engines.mps.state import State
from quenc_tn.errors import FileError
from quenc_tn.formats.circuit_files import read_circuit
from quenc_tn.formats.pauli_text import parse_terms, written_width
from quenc_tn.formats.portable_qpy import MAGIC
from quenc_tn.loading import load
from quenc_tn.preparation.vector_files import parse_vector, read_npy
from quenc_tn.pretraining.pretrained import Pretrained
from quenc_tn.support import limits
from quenc_tn.support.files import as_path, decode, read_bytes
from quenc_tn.support.types import PathLike

_AS_NPY = "write an array or an image with numpy.save"
_CIRCUIT_SUFFIXES = (".qasm", ".qasm2", ".qasm3", ".qsim")
_CIRCUIT_LINE = re.compile(r"^[ \t]*(OPENQASM\b|qreg |qubit ?\[|\d+ [a-z]\w* \d)", re.MULTILINE)
_PAULI_LABEL = re.compile(r"(?<![A-Za-z])(?:[IXYZ]_?\d*+)++(?![A-Za-z])")


def read_target(path: PathLike) -> Any:
    """A circuit, a `State`, a Hamiltonian or an array."""
    data, source = read_bytes(path), str(path)
    if data.startswith(MAGIC_PREFIX):
        return read_npy(data, source)
    if data.startswith(b"PK\x03\x04"):
        try:
            saved = load(path)
        except FileError as error:
            raise FileError(f"{error}; {_AS_NPY}") from error
        if not isinstance(saved, State | Pretrained):
            raise FileError(f"{path} holds a {type(saved).__name__}, which is no target; give its circuit")
        return saved
    text = "" if data.startswith(MAGIC) else decode(data)
    if data.startswith(MAGIC) or as_path(path).suffix.lower() in _CIRCUIT_SUFFIXES or _CIRCUIT_LINE.search(text):
        return read_circuit(path)
    if "\0" in text:
        raise FileError(f"{path} is a binary file of another kind; {_AS_NPY}")
    lines = [line for line in re.sub("#.*", "", text).split("\n") if re.search(r"\w", line)]
    if not any(map(_PAULI_LABEL.search, lines[len(lines) // 2 :])):  # a heading may name a column X
        return parse_vector(text, source)
    limits.check_limit(width := written_width(text), limits.QUBITS, "qubits")
    return parse_terms(text, width, source)
