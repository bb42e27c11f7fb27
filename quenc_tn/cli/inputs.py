"""Turning command-line text into circuits, angles and observables."""

import itertools
import json
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from quenc_tn.circuits.ansatz import device
from quenc_tn.circuits.ansatz.chain import ANSATZES
from quenc_tn.circuits.ansatz.device import device_ansatz, grid_edges
from quenc_tn.circuits.ansatz.recognition import edges_of
from quenc_tn.errors import InputError
from quenc_tn.formats.circuit_files import read_circuit
from quenc_tn.formats.pauli_text import parse_terms
from quenc_tn.hardware.devices import find_device
from quenc_tn.support import limits
from quenc_tn.support.checks import generator, one_of
from quenc_tn.support.files import is_file, names_file, read_text


def is_generator(source: str) -> bool:
    return not is_file(source) and re.fullmatch(r"[a-z_-]{2,}:[^/\\]*", source) is not None


def is_lattice(source: str) -> bool:
    return is_generator(source) and source.partition(":")[0] in ("device", "grid")


def circuit_from(source: str) -> QuantumCircuit:
    if not is_generator(source):
        return read_circuit(source)
    name, _, size = source.partition(":")
    if one_of(name, "ansatz", [*ANSATZES, "device", "grid"]) not in ANSATZES:
        return _lattice_from(source)
    if not (match := re.fullmatch(r"(\d{1,30})x(\d{1,30})", size)):
        raise InputError(f"write an ansatz as NAME:QUBITSxLAYERS, such as {name}:300x4, not {source!r}")
    return ANSATZES[name](int(match[1]), int(match[2]))


def _lattice_from(source: str) -> QuantumCircuit:
    if match := re.fullmatch(r"grid:(\d{1,30})x(\d{1,30})x(\d{1,30})", source):
        return device_ansatz(grid_edges(int(match[1]), int(match[2])), int(match[3]))
    if match := re.fullmatch(r"device:(\w+)x(\d{1,30})", source):
        return device_ansatz(find_device(match[1], 0).backend, int(match[2]))
    raise InputError(
        "write a lattice as device:NAMExLAYERS or grid:ROWSxCOLUMNSxLAYERS, such as device:FakeFezx2 or grid:10x12x1, "
        f"not {source!r}"
    )


def circuit_and_angles(source: str, parameters: str | None, seed: int) -> tuple[QuantumCircuit, Any]:
    circuit = circuit_from(source)
    if parameters is None and is_generator(source):
        return circuit, generator(seed).uniform(0, 2 * np.pi, circuit.num_parameters)
    return circuit, None if parameters is None else angles_from(parameters)


def angles_from(given: str) -> Any:
    """Parse angles from text or a file: numbers separated by commas or spaces, a JSON list, or a JSON object."""
    text = read_text(given) if is_file(given) else given
    try:
        if text.lstrip().startswith(("[", "{")):
            return json.loads(text)
        return [float(word) for word in re.findall(r"[^\s,;]+", re.sub("#.*", "", text))]
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"--parameters {given[:60]} is neither a list of numbers nor a file of them: {error}"
        ) from error


def observable_for(given: str, circuit: QuantumCircuit) -> SparsePauliOp:
    """Parse an observable. `tfi` is the transverse-field Ising model, on a device ansatz's edges or on the chain."""
    if given != "tfi":
        return observable_from(given, circuit.num_qubits)
    qubits: Sequence[int] = range(circuit.num_qubits)
    edges, own = list(itertools.pairwise(qubits)), edges_of(circuit)
    if circuit.name == device.NAME and own:
        edges, qubits = own, sorted({qubit for edge in own for qubit in edge})
    elif not set(own) <= set(edges):
        warnings.warn("tfi lies along the chain of qubits here, and not on this circuit's own edges", stacklevel=2)
    return ising_model(edges, qubits, circuit.num_qubits)


def ising_model(edges: Sequence[tuple[int, int]], qubits: Sequence[int], num_qubits: int) -> SparsePauliOp:
    terms = [("ZZ", edge, -1) for edge in edges] + [("X", [qubit], -1) for qubit in qubits]
    return SparsePauliOp.from_sparse_list(terms, num_qubits)


def observable_from(given: str, num_qubits: int) -> SparsePauliOp:
    if names_file(given):
        return parse_terms(read_text(given), num_qubits, given)
    return parse_terms(given, num_qubits)


def qubits_from(given: str, option: str) -> list[int]:
    """Parse qubits and ranges that are separated by commas. A range includes both its ends."""
    qubits: list[int] = []
    for part in given.split(","):
        match = re.fullmatch(r"\s*(\d{1,30})\s*(?:-\s*(\d{1,30})\s*)?", part)
        if not match or (first := int(match[1])) > (last := int(match[2] or first)):
            raise InputError(f"write {option} as qubits separated by commas, such as 3,4,15 or 0-9,20, not {given!r}")
        limits.check_limit(len(qubits) + last - first + 1, limits.QUBITS, "qubits")
        qubits += range(first, last + 1)
    return qubits


def bitstring_from(given: str, num_qubits: int) -> str:
    return {"zeros": "0" * num_qubits, "ones": "1" * num_qubits}.get(given, given)
