"""`export`: transpiling a trained circuit for a device, and writing it to a file."""

import json
import math
import warnings
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit, qasm3
from qiskit.circuit import Parameter
from qiskit.exceptions import QiskitError

from quenc_tn.circuits.ansatz.device import NAME as DEVICE_ANSATZ
from quenc_tn.circuits.lowering import unmeasured_ansatz
from quenc_tn.circuits.pauli_evolution import warn_of_formulas
from quenc_tn.circuits.size_limits import check_circuit
from quenc_tn.errors import InputError
from quenc_tn.formats.observables import pauli_sum
from quenc_tn.formats.portable_qpy import to_qpy
from quenc_tn.formats.qasm.writing import portable_qasm2
from quenc_tn.hardware.devices import find_device
from quenc_tn.hardware.noisy_prediction import predicted_energy
from quenc_tn.hardware.placement import log_success, on_device, used_qubits
from quenc_tn.hardware.qubit_chains import error_rate
from quenc_tn.pretraining.pretrained import Pretrained
from quenc_tn.quenc.solution import Solution
from quenc_tn.simulation.estimates import estimate
from quenc_tn.simulation.shots import run
from quenc_tn.support.checks import one_of
from quenc_tn.support.files import as_path, atomic_write, check_writable, write_text
from quenc_tn.support.types import PathLike

_PREDICTED_SHOTS = 20_000
_SUFFIXES = {".qasm": "qasm2", ".qasm2": "qasm2", ".qasm3": "qasm3", ".qpy": "qpy"}


def export(
    trained: Pretrained | Solution,
    backend: Any = None,
    *,
    bound: bool = True,
    measure: bool = False,
    path: PathLike | None = None,
    format: str | None = None,
    predict: bool = False,
) -> QuantumCircuit:
    """Prepare a trained circuit for a device, by transpiling it onto the best qubits and writing it to a file.

    Args:
        trained: the result of `pretrain` or `solve`, or one of a solution's `blocks`.
        backend: a Qiskit backend, or a name such as "FakeKingston". With None, the circuit is not transpiled.
        bound: bind the trained angles. With False, the parameters stay free.
        measure: measure qubit i into bit i at the end. The idle qubits of a `device_ansatz`, or of an ansatz that
            is already transpiled, are not measured.
        path: if given, write the circuit here, and its metadata to the same name with .json added.
        format: "qasm2", "qasm3" or "qpy". By default it follows the suffix of `path`, where .qasm means OpenQASM 2
            for a bound circuit and OpenQASM 3 otherwise.
        predict: also simulate the circuit with the backend's noise, and no error mitigation.

    Returns:
        A `QuantumCircuit`, whose `metadata` has these keys.

        - Always: "depth", "two_qubit_gates", and "qubits", the final position of each qubit.
        - With a backend: "backend", "swaps" and "no_error_probability".
        - After training for an energy: "observable", on the final positions, for `SparsePauliOp.from_sparse_list`.
        - With `bound=False`: "parameters", the trained angles by name.
        - With `predict`: "ideal_value" and the noisy "predicted_value". An energy also has "ideal_error" and
          "predicted_error", as `estimate` gives them. For QuEnc, the prediction is the value of the answer decoded
          from "predicted_shots" shots.

    Raises:
        InputError: the arguments are invalid or conflict, the backend is unknown or needs the missing extra `ibm`,
            the circuit does not fit the device, or the format cannot express it.
        FileError: `path` or its .json file cannot be written.
        DeviceError: a real device was named and cannot be reached.
        BudgetError: the circuit is past a size limit, or the prediction is too costly to simulate.

    Example:
        >>> trained = qt.pretrain(qt.sequential_ansatz(3, 1), "-Z0 Z1 - Z1 Z2 - X0 - X1 - X2")
        >>> circuit = qt.export(trained, "FakeManilaV2", path="warm.qasm")
        >>> circuit.num_qubits, circuit.metadata["two_qubit_gates"], circuit.metadata["swaps"]
        (5, 2, 0)
    """
    check_trained(trained)
    if path is None and format is not None:
        raise InputError("a format needs a path to write to")
    if predict and (backend is None or (isinstance(trained, Pretrained) and trained.observable is None)):
        raise InputError("a prediction needs a backend, and a circuit that was trained for an energy or by QuEnc")
    file_format = "" if path is None else _checked_format(path, format, bound)
    circuit = (trained.circuit if bound else trained.ansatz).copy()
    qubits, count = list(range(circuit.num_qubits)), circuit.num_qubits
    read = _measured_qubits(circuit)
    if measure:
        circuit = with_measurements(circuit)
    report: dict[str, Any] = {}
    if backend is not None:
        device = find_device(backend, count).backend
        circuit, swaps = on_device(circuit, device)
        qubits = circuit.layout.final_index_layout() if circuit.layout else qubits
        readout = [] if measure else [1 - error_rate(device.target, "measure", (qubits[qubit],)) for qubit in read]
        chance = math.exp(log_success(circuit, device.target)) * math.prod(readout)
        report = {"backend": device.name, "no_error_probability": chance, "swaps": swaps}
        if predict:
            values = trained.parameters.tolist()
            by_name = {
                parameter.name: value for parameter, value in zip(trained.ansatz.parameters, values, strict=True)
            }
            placed = circuit.assign_parameters([by_name[parameter.name] for parameter in circuit.parameters])
            report |= _prediction(trained, unmeasured_ansatz(placed), qubits, device)
    report |= {"depth": circuit.depth(), "two_qubit_gates": circuit.num_nonlocal_gates(), "qubits": qubits}
    if isinstance(trained, Pretrained) and trained.observable is not None:
        terms = trained.observable.to_sparse_list()
        report["observable"] = [(paulis, [qubits[q] for q in on], float(weight.real)) for paulis, on, weight in terms]
    if not bound:
        values = dict(zip(trained.ansatz.parameters, trained.parameters.tolist(), strict=True))
        report["parameters"] = {parameter.name: values[parameter] for parameter in circuit.parameters}
    circuit.metadata = report
    if path is not None:
        _write(circuit, path, file_format)
    return circuit


def _prediction(
    trained: Pretrained | Solution, circuit: QuantumCircuit, qubits: list[int], device: Any
) -> dict[str, Any]:
    if isinstance(trained, Pretrained):
        assert trained.observable is not None
        observable = pauli_sum(trained.observable).apply_layout(qubits, circuit.num_qubits)
        value, error = predicted_energy(circuit, observable, device)
        ideal = estimate(trained.circuit, trained.observable)
        return {
            "ideal_value": ideal.value,
            "ideal_error": ideal.error,
            "predicted_value": value,
            "predicted_error": error,
        }
    measured, encoding = QuantumCircuit(circuit.num_qubits, len(qubits)).compose(circuit), trained._encoding
    measured.measure(qubits, range(len(qubits)))
    counts = run(measured, _PREDICTED_SHOTS, noise=device)
    value = trained.problem.value(encoding.substitution.expanded(encoding.decoded(encoding.weights_of(counts))))
    return {"ideal_value": trained.quenc_value, "predicted_value": value, "predicted_shots": _PREDICTED_SHOTS}


def check_trained(trained: Any) -> None:
    if not isinstance(trained, Pretrained | Solution):
        raise InputError(f"expected the result of pretrain or solve, not {type(trained).__name__}")
    if isinstance(trained, Solution) and trained.method == "blocks":
        advice = "the trained circuits are its blocks (solution.blocks, or --block)"
        warnings.warn(
            f"this solution came from blocks, so its own circuit only prepares the answer; {advice}", stacklevel=3
        )
    check_circuit(trained.ansatz)


def _measured_qubits(circuit: QuantumCircuit) -> list[int]:
    """All qubits, except the idle ones of a circuit for a device, which may be out of order there."""
    is_for_device = circuit.name == DEVICE_ANSATZ or circuit.layout is not None
    return used_qubits(circuit) if is_for_device else list(range(circuit.num_qubits))


def with_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """A copy that measures qubit i into bit i. The bits of a device's idle qubits stay 0."""
    measured, qubits = circuit.copy(), _measured_qubits(circuit)
    if len(qubits) == circuit.num_qubits:
        measured.measure_all()
        return measured
    measured.add_register(bits := ClassicalRegister(circuit.num_qubits, "meas"))
    measured.barrier()
    measured.measure(qubits, [bits[qubit] for qubit in qubits])
    return measured


def _checked_format(path: PathLike, format: str | None, bound: bool) -> str:
    suffix = as_path(path).suffix.lower()
    format = format or ("qasm3" if suffix == ".qasm" and not bound else _SUFFIXES.get(suffix))
    if format is None:
        raise InputError(f"the suffix of {path} names no format; use {', '.join(_SUFFIXES)}, or give the format")
    if one_of(format, "format", ("qasm2", "qasm3", "qpy")) == "qasm2" and not bound:
        raise InputError("OpenQASM 2 has no parameters; export a bound circuit, or use qasm3 or qpy")
    check_writable(path)
    check_writable(f"{as_path(path)}.json")
    return format


def _naming_qubit(circuit: QuantumCircuit, last: int) -> QuantumCircuit:
    """OpenQASM 3 declares no physical qubits, so a file ends at the last one it names. A barrier names an idle one."""
    if last <= max(used_qubits(circuit), default=-1):
        return circuit
    named = circuit.copy_empty_like()
    named.barrier(last)
    named.data = [*named.data, *circuit.data]
    return named


def _write(circuit: QuantumCircuit, path: PathLike, format: str) -> None:
    report = circuit.metadata
    if format != "qpy":
        warn_of_formulas(circuit, "is written")
    if format == "qasm3" and circuit.num_parameters:
        # OpenQASM 3 would alter a name such as theta[3], so use names that it keeps and that sort in the same order.
        digits, angles = len(str(circuit.num_parameters)), list(report["parameters"].values())
        names = [f"angle_{number:0{digits}}" for number in range(circuit.num_parameters)]
        circuit = circuit.assign_parameters([*map(Parameter, names)])
        report = report | {"parameters": dict(zip(names, angles, strict=True))}
    if format == "qasm3" and circuit.layout is not None:
        circuit = _naming_qubit(circuit, max(report["qubits"]))
    try:
        if format == "qpy":
            data = to_qpy(circuit)
        else:
            data = (portable_qasm2(circuit) if format == "qasm2" else qasm3.dumps(circuit)).encode()
    except QiskitError as error:
        raise InputError(f"the circuit cannot be written as {format}: {error}") from error
    with atomic_write(path) as file:
        file.write(data)
    write_text(f"{as_path(path)}.json", json.dumps({"version": 1, **report}) + "\n")
