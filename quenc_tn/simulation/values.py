"""`amplitude`, `expectation` and `plan`: single values, by any engine."""

import dataclasses
from typing import Any, TypedDict, Unpack

from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.noise_models import as_noise
from quenc_tn.circuits.size_limits import check_width
from quenc_tn.contraction.path_search import Search
from quenc_tn.engines.choice import answer
from quenc_tn.engines.contraction_options import MAX_SECONDS, ContractionOptions, PredictedSeconds
from quenc_tn.engines.interface import Answer, Request
from quenc_tn.engines.networks.gate_tensors import quimb_network
from quenc_tn.engines.questions import Amplitudes, Expectations, Question
from quenc_tn.engines.settings import make_settings
from quenc_tn.errors import InputError, warn_if_approximate, warn_if_truncated
from quenc_tn.formats.observables import as_observable
from quenc_tn.passes.unitary import unitary_of
from quenc_tn.simulation.exact_expectations import exact_values
from quenc_tn.simulation.long_runs import announced_if_long
from quenc_tn.simulation.plans import Comparison, compare
from quenc_tn.support.checks import one_of
from quenc_tn.support.numbers import from_logarithm
from quenc_tn.support.types import Array, Memory, PathLike, Progress

_QUICKER_VALUES = "estimate would be quicker, and gives a value with its error"
_QUICKER_AMPLITUDES = "a low max_bond would be quicker, and truncates"


class Options(TypedDict, total=False):
    """The keyword arguments that these functions share. `amplitude` describes them."""

    parameters: Any
    max_bond: int | None
    cutoff: float | None
    max_memory: Memory
    float_precision: str
    search: Search | None
    max_seconds: float
    executor: Any
    array_library: str
    checkpoint: PathLike | None
    progress: Progress


def amplitude(circuit: QuantumCircuit, bits: Any, method: str = "auto", **options: Unpack[Options]) -> Any:
    """The amplitude of a bitstring, with its phase. It warns if the state was truncated.

    Args:
        circuit: a Qiskit circuit with one final state. Final measurements are ignored.
        bits: a bitstring with qubit 0 on the right, or a list of them. `*` leaves a qubit open.
        method: "mps", "contract", "peps", or "auto" to choose by predicted cost.
        **options: any of these keywords.

            - `parameters`, `max_bond`, `cutoff`, `max_memory`, `float_precision`, `progress`: as in `simulate`.
            - `search`: a `Search`, which says how the contraction path is found.
            - `max_seconds`: a contraction that is predicted to take longer is refused. The default is an hour. If
              you give this limit, any engine is also stopped once it has run for so long.
            - `executor`: a `concurrent.futures.Executor`, a Dask client or a scheduler's address, for slices.
            - `array_library`: "numpy", or another that autoray knows, such as "jax".
            - `checkpoint`: a file that keeps finished slices. The same call resumes from it.

    Returns:
        A complex number; or an array, with an axis for a list of bitstrings, and one over the values of any open
        qubits, the lowest qubit as the lowest bit.

    Raises:
        InputError: an argument is invalid, a parameter is unbound, or `method` cannot run this circuit.
        BudgetError: no engine can answer within the memory and the time.
        FileError: the checkpoint cannot be read or written.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 2)
        >>> round(qt.amplitude(circuit, "101").real, 4)
        0.4794
        >>> abs(qt.amplitude(circuit, "*0*")).round(4).tolist()
        [0.8776, 0.0, 0.0, 0.4794]
    """
    check_width(circuit)
    question = Amplitudes(bits, circuit.num_qubits)
    return question.shaped(from_logarithm(_exact_or_warned(ask(circuit, question, method, options))))


def log_amplitude(circuit: QuantumCircuit, bits: Any, method: str = "auto", **options: Unpack[Options]) -> Any:
    """The natural logarithm of `amplitude`, which never underflows.

    Args:
        circuit, bits, method: as in `amplitude`.
        **options: as in `amplitude`.

    Returns:
        A complex number or an array, shaped as by `amplitude`. The real part is -inf for an amplitude of zero.

    Raises:
        InputError: an argument is invalid, a parameter is unbound, or `method` cannot run this circuit.
        BudgetError: no engine can answer within the memory and the time.
        FileError: the checkpoint cannot be read or written.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3000)
        >>> _ = circuit.h(range(3000))
        >>> round(qt.log_amplitude(circuit, "0" * 3000).real, 2)
        -1039.72
    """
    check_width(circuit)
    question = Amplitudes(bits, circuit.num_qubits)
    return question.shaped(_exact_or_warned(ask(circuit, question, method, options)))


def expectation(
    circuit: QuantumCircuit, observable: Any, method: str = "auto", *, noise: Any = None, **options: Unpack[Options]
) -> float:
    """The expectation value of an observable. It warns if the value is not exact.

    It is the mean over the outcomes of mid-circuit measurements and of the noise. Final measurements are ignored, and
    so are their readout errors.

    Args:
        circuit: a Qiskit circuit.
        observable: a Hermitian `SparsePauliOp` or `SparseObservable`, or text such as "0.5 Z0 Z1 - X2".
        method: "mps", "contract", "peps", "stabilizer" for a Clifford circuit, or "auto" to choose by predicted cost.
        noise: as in `run`.
        **options: as in `amplitude`.

    Returns:
        A real number.

    Raises:
        InputError: an argument is invalid, a parameter is unbound, or `method` cannot run this circuit.
        BudgetError: no engine can answer within the memory and the time.
        FileError: the checkpoint cannot be read or written.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 2)
        >>> round(qt.expectation(circuit, "X0 X2 + 2 Z1"), 4)
        2.8415
    """
    check_width(circuit)
    question = Expectations([as_observable(observable, circuit.num_qubits)])
    return float(_exact_or_warned(ask(circuit, question, method, options, noise))[0])


def plan(circuit: QuantumCircuit, bits: Any = None, observable: Any = None, **options: Unpack[Options]) -> Comparison:
    """Predict what the MPS and contraction would cost, for amplitudes or for an observable. Nothing is run.

    Args:
        circuit: a unitary Qiskit circuit. Final measurements are ignored.
        bits: as in `amplitude`. The default is all zeros.
        observable: as in `expectation`, in place of `bits`.
        **options: as in `amplitude`.

    Returns:
        A `Comparison`.

    Raises:
        InputError: an argument is invalid, both `bits` and `observable` are given, or the circuit is not unitary.
        BudgetError: even the networks or their results would not fit the memory.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 2)
        >>> qt.plan(circuit, observable="Z2").bond_bound
        2
    """
    check_width(circuit)
    if observable is None:
        question: Question = Amplitudes("0" * circuit.num_qubits if bits is None else bits, circuit.num_qubits)
    elif bits is None:
        question = Expectations([as_observable(observable, circuit.num_qubits)])
    else:
        raise InputError("a plan is for bits or for an observable, not both")
    return compare(_request(circuit, question, options))


def to_network(circuit: QuantumCircuit, parameters: Any = None) -> Any:
    """The circuit's final state as an uncontracted tensor network.

    Args:
        circuit: a unitary Qiskit circuit. Final measurements are ignored.
        parameters: as in `simulate`.

    Returns:
        A quimb `TensorNetworkGenVector`, with the outer index `k{i}` for qubit `i`.

    Raises:
        InputError: a parameter is unbound, or the circuit is not unitary.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 2)
        >>> sorted(qt.to_network(circuit).outer_inds())
        ['k0', 'k1', 'k2']
    """
    return quimb_network(unitary_of(lower(circuit).bind(parameters)))


def ask(circuit: QuantumCircuit, question: Question, method: str, options: Options, noise: Any = None) -> Answer:
    request = _request(circuit, question, options, noise)
    advice = _QUICKER_VALUES if isinstance(question, Expectations) else _QUICKER_AMPLITUDES
    is_unlimited = isinstance(request.contraction.max_seconds, PredictedSeconds)
    with request.contraction.time_limit(), announced_if_long(request.progress, advice * is_unlimited) as progress:
        request = dataclasses.replace(request, progress=progress)
        return exact_values(request, method) if isinstance(question, Expectations) else answer(request, method)


def _request(circuit: QuantumCircuit, question: Question, options: Options, noise: Any = None) -> Request:
    for name in options:
        one_of(name, "option", Options.__annotations__)
    settings = make_settings(
        max_bond=options.get("max_bond"),
        cutoff=options.get("cutoff"),
        max_memory=options.get("max_memory"),
        float_precision=options.get("float_precision", "double"),
    )
    contraction = ContractionOptions(
        settings.budget,
        settings.float_precision,
        options.get("search") or Search(),
        options.get("max_seconds", MAX_SECONDS),
        options.get("executor"),
        options.get("array_library", "numpy"),
        options.get("checkpoint"),
    )
    program = lower(circuit, noise=as_noise(noise)).bind(options.get("parameters"))
    return Request(program, question, settings, contraction, options.get("progress"))


def _exact_or_warned(found: Answer) -> Array:
    """A bare number cannot carry its error."""
    warn_if_truncated(found.fidelity_estimate, stacklevel=3)
    warn_if_approximate(found.loop_error, stacklevel=3)
    return found.values
