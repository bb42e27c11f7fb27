"""Records the entanglement after each layer: at each cut or on each edge, of a state or of an operator."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple, TypedDict, Unpack, overload

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.analysis.mean_profiles import MeanProfile, Sampling, mean_profile, monitored
from quenc_tn.analysis.profile_results import EdgeProfile, OperatorProfile, Profile
from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.noise_models import as_noise
from quenc_tn.circuits.program import Apply, Program
from quenc_tn.engines.entanglement import Region, as_region
from quenc_tn.engines.mps.entanglement_by_layer import CutRecorder
from quenc_tn.engines.operators.entanglement_by_layer import OperatorRecorder
from quenc_tn.engines.peps.entanglement_by_layer import EdgeRecorder
from quenc_tn.engines.questions import weighted_strings
from quenc_tn.engines.settings import DEFAULT_CUTOFF, Settings, make_settings
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.formats.observables import as_observable
from quenc_tn.passes.clifford_form import clifford_form
from quenc_tn.passes.measurements import without_final_measurements
from quenc_tn.support.checks import fraction, generator, one_of, whole_number
from quenc_tn.support.executors import check_executor
from quenc_tn.support.types import Array, Memory, Progress, Seed

RANK_CUTOFF = 1e-10


class _Row(NamedTuple):
    layer: int
    spectra: list[Array]
    discarded: Array
    fidelity: float


class _Options(TypedDict, total=False):
    cutoff: float
    every: int
    max_memory: Memory
    progress: Progress
    noise: Any
    seed: Seed
    executor: Any
    regions: Iterable[Region] | None


@overload
def entanglement_profile(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    method: Literal["peps"],
    **options: Unpack[_Options],
) -> EdgeProfile: ...
@overload
def entanglement_profile(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    method: Literal["stabilizer"],
    **options: Unpack[_Options],
) -> MeanProfile: ...
@overload
def entanglement_profile(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    trajectories: int,
    method: str = "auto",
    **options: Unpack[_Options],
) -> MeanProfile: ...
@overload
def entanglement_profile(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    operator: Any,
    method: str = "auto",
    **options: Unpack[_Options],
) -> OperatorProfile: ...
@overload
def entanglement_profile(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    method: str = "auto",
    **options: Unpack[_Options],
) -> Profile: ...
def entanglement_profile(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    cutoff: float = RANK_CUTOFF,
    every: int = 1,
    max_memory: Memory = None,
    progress: Progress = None,
    method: str = "auto",
    trajectories: int | None = None,
    operator: Any = None,
    noise: Any = None,
    seed: Seed = 0,
    executor: Any = None,
    regions: Iterable[Region] | None = None,
) -> Profile | MeanProfile:
    """Record the entanglement at every cut after each layer of a circuit: of its state, or of an evolved observable.

    A layer crosses each cut at most once, and each gate goes in the earliest layer that it can. So a CNOT ladder is one
    layer, and so are the even and odd gates of a brickwork together.

    Args:
        circuit: a circuit on at least two qubits. Final measurements are ignored; but for a `MeanProfile`, only if they
            read out every qubit that the circuit uses.
        parameters: the values of its free parameters, as a sequence or a mapping.
        max_bond: truncate the state to this bond dimension after each layer, or for trajectories and operators
            after each gate. By default there is no cap.
        cutoff: a rank counts the Schmidt values above this fraction of the largest. The state keeps those above 1e-12
            of the largest, even at a higher cutoff.
        every: record only every so many layers, and the last.
        max_memory: the memory budget, as a size such as "2GB" or a share of free memory such as "25%". By default, half
            of the free memory.
        progress: a function that is called with the layers or trajectories done and the total.
        method: "mps" for the cuts of the chain of qubits, or "peps" for the edges of the circuit's graph. A layer then
            uses each edge at most once. "stabilizer" gives the cuts of a Clifford circuit at any depth. "auto" is
            "mps", or with `trajectories` the stabilizer method where it applies.
        trajectories: average over so many runs, each with its own outcomes of measurements, resets and noise.
        operator: an observable such as "Z10", to take back through the circuit from its end.
        noise: for trajectories or an operator, an Aer `NoiseModel` or a backend, as in `run`.
        seed: for the trajectories. The result does not depend on the workers.
        executor: where the trajectories run, as in `profile_sweep`. By default, on this machine's cores.
        regions: for trajectories, lists of qubits whose entropies to record in place of the cuts'.

    Returns:
        A `Profile`; an `EdgeProfile` for "peps"; an `OperatorProfile` for an `operator`; or a `MeanProfile` with
        `trajectories` or "stabilizer".

    Raises:
        InputError: if the circuit has random outcomes and no `trajectories`, does not suit the method, or has fewer
            than two qubits; if `parameters` does not fit it; or if an option is invalid.
        BudgetError: if the state or the operator is too entangled, or the circuit past a size limit.
        QuencError: if the executor's scheduler or workers are lost.

    Example:
        >>> circuit = qt.sequential_ansatz(6, 3)
        >>> angles = [0.1 * number for number in range(1, 19)]
        >>> qt.entanglement_profile(circuit, angles).ranks.tolist()
        [[2, 2, 2, 2, 2], [2, 4, 4, 4, 2], [2, 4, 8, 4, 2]]
    """
    one_of(method, "method", ("auto", "mps", "peps", "stabilizer"))
    cutoff, every = fraction(cutoff, "cutoff"), whole_number(every, "every")
    settings = make_settings(max_bond=max_bond, cutoff=min(cutoff, DEFAULT_CUTOFF["double"]), max_memory=max_memory)
    count = None if trajectories is None else whole_number(trajectories, "trajectories")
    is_mean = count is not None or method == "stabilizer"
    if operator is not None and (is_mean or method == "peps"):
        raise InputError("an operator is evolved on the chain, and takes no trajectories and no other method than mps")
    if is_mean and method == "peps":
        raise InputError("trajectories are for the cuts of the chain; use method='auto'")
    if (executor is not None or regions is not None) and not is_mean:
        raise InputError("an executor and regions are for trajectories; for a unitary circuit, give trajectories=1")
    check_executor(executor)
    program = lower(circuit, from_zeros=operator is None, noise=as_noise(noise)).bind(parameters)
    if program.num_qubits < 2:
        raise InputError("a circuit needs two qubits to have a cut")
    if is_mean:
        sampling = Sampling(count, _checked_regions(regions, program.num_qubits), generator(seed), executor, progress)
        return mean_profile(monitored(program, circuit.layout), method, settings, cutoff, every, sampling)
    program = without_final_measurements(program)
    if operator is not None:
        return _operator_profile(program, operator, settings, cutoff, every, progress)
    if not all(isinstance(step, Apply) for step in program.steps):
        raise InputError(
            "one entanglement profile needs a unitary circuit, with measurements only at its end; for means over the "
            "outcomes, give trajectories (try 200)"
        )
    if method == "peps":
        recorder = EdgeRecorder(program, settings)
        rows = _columns(list(_rows(recorder, every, progress)))
        return EdgeProfile(*rows, cutoff, settings.max_bond, edges=recorder.edges, _num_qubits=program.num_qubits)
    return _cut_profile(program, settings, cutoff, every, progress)


def _checked_regions(regions: Any, num_qubits: int) -> list[list[int]] | None:
    if regions is None:
        return None
    listed = list(regions) if np.iterable(regions) else []
    if not listed or not all(map(np.iterable, listed)):
        raise InputError(f"regions must be lists of qubits, such as [[0, 1], [4]], not {regions!r:.80}")
    return [as_region(region, num_qubits) for region in listed]


def _cut_profile(program: Program, settings: Settings, cutoff: float, every: int, progress: Progress) -> Profile:
    try:
        rows = list(_rows(CutRecorder(program, settings, cutoff), every, progress))
    except BudgetError as error:
        with contextlib.suppress(InputError):
            clifford_form(program)
            raise BudgetError(f"{error}; this is a Clifford circuit, so method='stabilizer' is exact") from None
        raise
    return Profile(*_columns(rows), cutoff, settings.max_bond)


def _operator_profile(
    program: Program, operator: Any, settings: Settings, cutoff: float, every: int, progress: Progress
) -> OperatorProfile:
    recorder = OperatorRecorder(program, weighted_strings(as_observable(operator, program.num_qubits)), settings)
    rows, weights, norms = [], [], []
    for row in _rows(recorder, every, progress):
        rows.append(row)
        weights.append(recorder.weights())
        norms.append(math.exp(recorder.log_norm))
    return OperatorProfile(*_columns(rows), cutoff, settings.max_bond, weights=np.array(weights), norms=np.array(norms))


def _rows(recorder: CutRecorder | EdgeRecorder | OperatorRecorder, every: int, progress: Progress) -> Iterator[_Row]:
    layer_of = recorder.layer_of
    groups = np.split(np.argsort(layer_of, kind="stable"), np.cumsum(np.bincount(layer_of))[1:-1])
    unrecorded, fidelity = [], 1.0
    for layer, members in enumerate(groups, 1):
        lost, kept = recorder.apply(members)
        unrecorded.append(lost)
        fidelity *= kept
        if layer % every == 0 or layer == len(groups):
            yield _Row(layer, recorder.spectra(), np.sum(unrecorded, axis=0), fidelity)
            unrecorded.clear()
        if progress:
            progress(layer, len(groups))


def _columns(rows: list[_Row]) -> tuple[list[int], list[list[Array]], Array, Array]:
    layers, spectra, discarded, fidelities = zip(*rows, strict=True)
    return list(layers), list(spectra), np.array(discarded), np.array(fidelities)
