"""Reading Aer's errors, and the instructions that it adds to Qiskit's. Nothing here imports Aer."""

import contextlib
import functools
import weakref
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, Pauli

from quenc_tn.circuits.channels import MOST_QUBITS, RESET, Channel, depolarizing, embedded
from quenc_tn.circuits.program import Noise, Save, SetState, Step
from quenc_tn.circuits.wide_paulis import BasisChange, gathered
from quenc_tn.errors import InputError
from quenc_tn.support.numbers import ROUNDING
from quenc_tn.support.types import Array

SAVES = (
    "save_amplitudes",
    "save_amplitudes_sq",
    "save_density_matrix",
    "save_expval",
    "save_expval_var",
    "save_matrix_product_state",
    "save_probabilities",
    "save_probabilities_dict",
    "save_state",
    "save_statevector",
)
SETS = ("set_statevector", "set_matrix_product_state")
CHANNELS = ("kraus", "quantum_channel", "roerror")

ErrorPart: TypeAlias = Noise | BasisChange

_TYPING_ERROR = 1e-8
_IDENTITY = Channel(kraus=np.eye(2, dtype=complex)[None])
_READ: dict[int, Sequence[ErrorPart]] = {}
"""By the identity of each error that is still alive. A device's model takes seconds to read."""


def is_aers(operation: Any) -> bool:
    is_extra = operation.name.startswith(("save_", "set_")) and type(operation).__module__.startswith("qiskit_aer")
    return is_extra or (operation.name in CHANNELS and not hasattr(operation, "to_matrix"))


def steps_of(operation: Any, qubits: Sequence[int], num_qubits: int) -> Sequence[Step | BasisChange]:
    name = operation.name
    if name == "kraus":
        return placed(_factored(_checked_kraus(operation.params, len(qubits))), qubits)
    if name == "quantum_channel":
        return placed(channels_of(operation._quantum_error), qubits)
    if name in SAVES:
        return [Save(operation, tuple(qubits))]
    if name not in SETS:
        raise InputError(f"'{name}' has no meaning for a matrix product state; use one of {', '.join(SAVES + SETS)}")
    if list(qubits) != list(range(num_qubits)):
        raise InputError(f"'{name}' must act on all the qubits, in their order")
    (state,) = operation.params
    return [SetState(_vector_sites(np.asarray(state)) if name == "set_statevector" else _vidal_sites(*state))]


def placed(parts: Sequence[ErrorPart], qubits: Sequence[int]) -> list[ErrorPart]:
    return [each._replace(qubits=tuple([qubits[operand] for operand in each.qubits])) for each in parts]


def readout_chances(probabilities: Any, width: int) -> Array:
    """The matrix of a readout error, with a row for each true value."""
    _check_width(width)
    if len(probabilities) != 2**width or any(np.shape(row) != (2**width,) for row in probabilities):
        raise InputError(f"a readout error on {width} bits must have {2**width} rows and columns")
    chances = np.array(probabilities, float)
    if not (chances.min() >= 0 and np.allclose(chances.sum(axis=1), 1)):
        raise InputError("each row of a readout error must have probabilities that add up to 1")
    return chances


def channels_of(error: Any) -> Sequence[ErrorPart]:
    """A `QuantumError`, `PauliError` or `PauliLindbladError`, as channels on its own operands."""
    if id(error) not in _READ:
        _READ[id(error)] = _channels_of(error)
        weakref.finalize(error, _READ.pop, id(error), None)
    return _READ[id(error)]


def _channels_of(error: Any) -> Sequence[ErrorPart]:
    if hasattr(error, "rates"):
        if (error.rates < 0).any():
            raise InputError("a PauliLindbladError with a negative rate is not a channel")
        flips = -np.expm1(-2 * error.rates) / 2
        pairs = zip(error.generators, flips.tolist(), strict=True)
        return [
            each for pauli, flip in pairs for each in _pauli_mixture([pauli.compose(pauli), pauli], [1 - flip, flip])
        ]
    if hasattr(error, "paulis"):
        return _pauli_mixture(error.paulis, error.probabilities)
    if error.num_qubits > MOST_QUBITS:
        with contextlib.suppress(QiskitError):  # unless each of its circuits is a Pauli string
            return _pauli_mixture([Pauli(circuit) for circuit in error.circuits], error.probabilities)
    return _factored(_error_kraus(error))


def _error_kraus(error: Any) -> Array:
    _check_width(error.num_qubits)
    error = error if hasattr(error, "circuits") else error.to_quantum_error()
    terms = zip(error.circuits, error.probabilities, strict=True)
    return np.concatenate([np.sqrt(chance) * _circuit_kraus(circuit) for circuit, chance in terms])


def circuit_channels(given: Any) -> list[Noise]:
    """What a noise pass adds: a circuit, or one instruction."""
    _check_width(given.num_qubits)
    circuit = QuantumCircuit(given.num_qubits).compose(given, range(given.num_qubits))
    return _factored(_circuit_kraus(circuit))


def _pauli_mixture(paulis: Any, chances: Any) -> list[ErrorPart]:
    """On just the qubits that it may change. If those are too many, between gates that gather it on a few."""
    if min(chances) < 0:
        raise InputError("a PauliError with a negative probability is not a channel")
    x, z = np.array([pauli.x for pauli in paulis]), np.array([pauli.z for pauli in paulis])
    gates: list[BasisChange] = []
    if (x | z).any(axis=0).sum() > MOST_QUBITS:
        gates, x, z = gathered(x, z)
    support = np.flatnonzero((x | z).any(axis=0)).tolist()
    if not support:
        return []
    _check_width(len(support))
    terms = zip(z[:, support], x[:, support], chances, strict=True)
    kraus = [np.sqrt(chance) * Pauli((z_bits, x_bits)).to_matrix() for z_bits, x_bits, chance in terms]
    return [*gates, *placed(_factored(_checked_kraus(kraus, len(support))), support), *reversed(gates)]


def _check_width(width: int) -> None:
    if width > MOST_QUBITS:
        raise InputError(f"a channel on {width} qubits is wider than the limit of {MOST_QUBITS}; split it into factors")


def _checked_kraus(operators: Any, width: int) -> Array:
    _check_width(width)
    if any(np.shape(operator) != (2**width, 2**width) for operator in operators):
        raise InputError(f"the Kraus operators of a channel on {width} qubits must have {2**width} rows and columns")
    kraus = np.array(operators, complex).reshape(-1, 2**width, 2**width)
    if not np.abs((kraus.conj().mT @ kraus).sum(axis=0) - np.eye(2**width)).max() < _TYPING_ERROR:
        raise InputError("the Kraus operators of a channel do not preserve the trace")
    return kraus


def _circuit_kraus(circuit: QuantumCircuit) -> Array:
    width = circuit.num_qubits
    kraus = np.eye(2**width, dtype=complex)[None]
    for instruction in circuit.data:
        if instruction.name != "id":
            operands = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
            own = embedded(_instruction_kraus(instruction), operands, width)
            kraus = (own[:, None] @ kraus).reshape(-1, 2**width, 2**width)
        if len(kraus) > 4**width:
            kraus = Channel(transfer=Channel(kraus=kraus).transfer).kraus
    return kraus


def _instruction_kraus(instruction: Any) -> Array:
    if instruction.is_standard_gate():
        return instruction.matrix[None]
    if instruction.name == "reset":
        return RESET.kraus
    if instruction.name == "kraus":
        return np.array(instruction.params, complex)
    if instruction.name == "quantum_channel":
        return _error_kraus(instruction.operation._quantum_error)
    if instruction.name == "pauli":
        return _pauli_matrix(instruction.params[0])
    try:
        return Operator(instruction.operation).data[None]
    except QiskitError:
        return _circuit_kraus(instruction.operation.definition)


@functools.lru_cache(maxsize=1024)
def _pauli_matrix(label: str) -> Array:
    return Operator.from_label(label).data[None]


def _factored(kraus: Array) -> list[Noise]:
    """Outcomes that act on each qubit apart keep the bonds small, so those are kept or found."""
    channel, width = Channel(kraus=kraus[np.abs(kraus).max(axis=(1, 2)) > 0]), kraus.shape[1].bit_length() - 1
    if channel.pauli_chances is not None or (width == 1 and len(channel.fixed_chances) < len(channel.kraus)):
        channel = Channel(transfer=channel.transfer, as_written=channel)
    elif width == 2 and len(kraus) > 1 and (factors := _device_factors(channel.transfer)):
        for factor, as_written in zip(factors, [channel, _IDENTITY, _IDENTITY], strict=True):
            factor.channel.as_written = as_written
        return factors
    return [Noise(channel, tuple(range(width)))]


def _device_factors(transfer: Array) -> list[Noise] | None:
    """A depolarizing channel and then one on each qubit, if that is what it is. Aer's device errors all are."""
    legs = transfer.reshape(4, 4, 4, 4)
    high, low, both = legs[1:, 0, 1:, 0], legs[0, 1:, 0, 1:], legs[1:, 1:, 1:, 1:]
    product = np.einsum("ac,bd->abcd", high, low)
    if not (overlap := np.sum(product * both)) > ROUNDING:
        return None
    survival = min(np.sum(product * product) / overlap, 1)
    unshrunk = np.array([1, *[1 / survival] * 3])
    singles = [Channel(transfer=each * unshrunk) for each in (legs[0, :, 0, :], legs[:, 0, :, 0])]
    joint = depolarizing(2, survival)
    is_same = np.abs(np.kron(singles[1].transfer, singles[0].transfer) @ joint.transfer - transfer).max() < ROUNDING
    if not is_same or any(np.linalg.eigvalsh(each.choi())[0] < -ROUNDING for each in singles):
        return None
    return [Noise(joint, (0, 1)), Noise(singles[0], (0,)), Noise(singles[1], (1,))]


def _vector_sites(vector: Array) -> list[Array]:
    count = len(vector).bit_length() - 1
    rest, sites = vector.reshape([2] * count).T.reshape(1, -1), []
    for _ in range(count - 1):
        isometry, rest = np.linalg.qr(rest.reshape(2 * len(rest), -1))
        sites.append(isometry.reshape(-1, 2, len(rest)))
    return [*sites, rest.reshape(-1, 2, 1)]


def _vidal_sites(gammas: Any, lambdas: Any) -> list[Array]:
    """Aer has two matrices for each qubit, and the Schmidt values between them."""
    try:
        sites = [
            np.stack(pair, axis=1) * np.asarray(values) for pair, values in zip(gammas, [*lambdas, 1], strict=True)
        ]
        lefts, rights = ([site.shape[axis] for site in sites] for axis in (0, 2))
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"'set_matrix_product_state' has a malformed state: {error}") from None
    if [*lefts, 1] != [1, *rights] or not all(site.shape[1] == 2 and np.isfinite(site).all() for site in sites):
        raise InputError("'set_matrix_product_state' has a malformed state: its matrices do not fit together")
    return sites
