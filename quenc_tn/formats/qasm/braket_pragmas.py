"""Reads Braket's pragmas. A unitary becomes a gate, noise is refused, and an unknown pragma gets a warning."""

import ast
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import openqasm3
from qiskit.circuit.library import UnitaryGate


def read_pragma(command: str, warn: Callable[[str], None]) -> tuple[Any, list[Any]] | None:
    """The gate that a pragma stands for, with the syntax nodes of its operands, or None."""
    words = command.split()
    if words[:2] == ["braket", "noise"]:
        raise ValueError(f"the noise in '#pragma {command[:60]}' is not supported")
    if not (unitary := re.fullmatch(r"\s*braket\s+unitary\s*\((.*)\)([^()]*)", command)):
        if words != ["braket", "verbatim"]:
            warn(f"'#pragma {command[:60]}' is not used")
        return None
    try:
        matrix = np.array(ast.literal_eval(re.sub(r"\s*im\b", "j", unitary[1])), complex)
        (barrier,) = openqasm3.parse(f"barrier {unitary[2]};").statements
    except (SyntaxError, openqasm3.parser.QASM3ParsingError) as error:
        raise ValueError("expected a matrix of numbers, and then its qubits") from error
    return UnitaryGate(matrix), vars(barrier)["qubits"][::-1]  # Braket's first qubit is the highest bit
