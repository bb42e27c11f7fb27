"""Observables as sums of Pauli strings: checking them, and reading them from text."""

import json
import re
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

from quenc_tn.errors import InputError
from quenc_tn.support.memory import memory_budget, require_memory

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_TERM = re.compile(
    rf"(?P<signs>[-+\s]*)(?P<weight>{_NUMBER})?[\s*]*"
    r"(?:(?P<sparse>(?:[IXYZ]_?\d+\b[ \t*]*|[IXYZ]_?\d+(?=[IXYZ]))+)|(?P<dense>[IXYZ]+))?\s*(?=[-+]|$)"
)


def pauli_sum(observable: Any, num_qubits: int) -> SparsePauliOp:
    """A Hermitian Pauli sum with real, finite coefficients."""
    if isinstance(observable, str):
        observable = parse_observable(observable, num_qubits)
    elif isinstance(observable, Pauli):
        observable = SparsePauliOp(observable)
    elif isinstance(observable, SparseObservable):
        observable = SparsePauliOp.from_sparse_observable(observable)
    if not isinstance(observable, SparsePauliOp):
        raise InputError(f"an observable must be a SparsePauliOp, not {type(observable).__name__}")
    if observable.num_qubits != num_qubits:
        raise InputError(f"the observable has {observable.num_qubits} qubits, but the circuit has {num_qubits}")
    if observable.coeffs.dtype == object or not np.isfinite(observable.coeffs).all():
        raise InputError("the observable has a coefficient that is unbound, NaN or infinite")
    if observable.coeffs.imag.any():
        observable = observable.simplify(atol=0, rtol=0)
        if np.abs(observable.coeffs.imag).max() > 1e-12 * np.abs(observable.coeffs).max():
            raise InputError("the observable is not Hermitian: it has a complex coefficient")
    return observable


def parse_observable(text: str, num_qubits: int, origin: str = "the observable") -> SparsePauliOp:
    """Read terms such as `-0.5 Z0 Z1 + X3` or `2 ZZII`, or JSON pairs of a label and a coefficient."""
    if text.lstrip().startswith(("[", "{")):
        return _from_json(text, num_qubits, origin)
    terms = []
    for number, line in enumerate(text.split("\n"), 1):
        code = " ".join(line.partition("#")[0].split()).replace("\u2212", "-")
        where = f"{origin}, line {number}" if "\n" in text else origin
        position = 0
        while position < len(code):
            match = _TERM.match(code, position)
            if not match or not (match["weight"] or match["sparse"] or match["dense"]):
                raise InputError(f"{where}: cannot read {code[position:][:40]!r}; write terms like '0.5 Z0 Z1'")
            weight = float(match["weight"] or 1) * (-1) ** match["signs"].count("-")
            if not np.isfinite(weight):
                raise InputError(f"{where}: a coefficient is infinite")
            terms.append((_factors(match, num_qubits, where), weight))
            position = match.end()
    return _assemble(terms, num_qubits, origin)


def _factors(match: re.Match[str], num_qubits: int, where: str) -> dict[int, str]:
    if label := match["dense"]:
        if len(label) != num_qubits:
            raise InputError(f"{where}: a label has {len(label)} letters, but there are {num_qubits} qubits")
        return dict(enumerate(reversed(label)))
    factors: dict[int, str] = {}
    for letter, digits in re.findall(r"([IXYZ])_?(\d+)", match["sparse"] or ""):
        qubit = int(digits[:30])
        if qubit >= num_qubits:
            raise InputError(f"{where}: there is no qubit {qubit}; they run from 0 to {num_qubits - 1}")
        if qubit in factors:
            raise InputError(f"{where}: qubit {qubit} appears twice in one term")
        factors[qubit] = letter
    return factors


def _assemble(terms: list[tuple[dict[int, str], float]], num_qubits: int, origin: str) -> SparsePauliOp:
    if not terms:
        raise InputError(f"{origin} has no terms")
    require_memory(6 * len(terms) * num_qubits, memory_budget(None), origin, "use fewer terms")
    x, z = np.zeros((2, len(terms), num_qubits), dtype=bool)
    for row, (factors, _) in enumerate(terms):
        for qubit, letter in factors.items():
            x[row, qubit], z[row, qubit] = letter in "XY", letter in "YZ"
    return pauli_sum(SparsePauliOp(PauliList.from_symplectic(z, x), [w for _, w in terms]), num_qubits)


def _from_json(text: str, num_qubits: int, origin: str) -> SparsePauliOp:
    try:
        pairs = json.loads(text)
        pairs = pairs.items() if isinstance(pairs, dict) else pairs
        operator = SparsePauliOp.from_list([(str(label), complex(weight)) for label, weight in pairs])
    except (ValueError, TypeError, OverflowError, RecursionError, QiskitError) as error:
        raise InputError(f'{origin}: expected JSON such as [["ZZI", 0.5]]: {error}') from error
    return pauli_sum(operator, num_qubits)
