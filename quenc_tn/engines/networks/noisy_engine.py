"""Exact contraction of a noisy circuit's density matrix in the Pauli basis, in the cheapest of three orders.

They are by time, for a few qubits; along the chain, for a shallow circuit on one; and by light cones, for values.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from quenc_tn.contraction.network import stacked
from quenc_tn.engines.contraction_jobs import ContractionJob, refuse_if_hopeless
from quenc_tn.engines.contraction_options import ContractionOptions, TimeLimitError
from quenc_tn.engines.interface import Answer, Offer, Request
from quenc_tn.engines.networks.noisy_chain import NoisyChain
from quenc_tn.engines.networks.noisy_cones import NoisyConeNetworks
from quenc_tn.engines.networks.noisy_dense import DenseMixedState
from quenc_tn.engines.questions import Expectations, PauliString, Question, Shots
from quenc_tn.engines.readout import as_clbits, sources_of
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.passes.light_cones import measured_cone, region_cone
from quenc_tn.passes.merging import merge_gates
from quenc_tn.passes.operations import Operation, noisy_operations, unsupported_step
from quenc_tn.passes.qubit_order import along_a_chain
from quenc_tn.support.executors import open_executor
from quenc_tn.support.memory import require_memory
from quenc_tn.support.threads import blas_threads_for
from quenc_tn.support.types import Array

_PART_SECONDS, _CONE_SECONDS, _QUICK_SECONDS = 1e-5, 3e-3, 0.5
_TENSOR_BYTES = 600
_SHOTS_PER_WORKER = 1024
_ADVICE = "use method='mps', which draws trajectories"

_Route = tuple[float, Callable[[], Array]]
"""Predicted seconds, and what gives the answer."""


class NoisyContractionEngine:
    name, title = "contract", "contraction"

    def options(self, kind: type[Question]) -> set[str] | None:
        return {"executor"} if kind is Shots else {"search", "executor", "array_library", "checkpoint"}

    def declines(self, request: Request) -> str | None:
        found = unsupported_step(request.program, takes_channels=True)
        return found and f"the circuit has {found}"

    def offers(self, request: Request) -> Iterator[Offer]:
        least = _PART_SECONDS * (request.program.gates.size + len(request.program.steps))
        yield Offer(least)
        try:
            seconds, run = _route(request)
        except BudgetError as error:
            yield Offer(least, obstacle=str(error))
        else:
            yield Offer(seconds, functools.partial(_answer, run))

    def answer(self, request: Request) -> Answer:
        if found := self.declines(request):
            raise InputError(f"contraction needs one fixed channel, but {found}; {_ADVICE}")
        return _answer(_route(request)[1])


def _answer(run: Callable[[], Array]) -> Answer:
    return Answer(run())


def _route(request: Request) -> _Route:
    question = request.question
    if isinstance(question, Shots):
        return _shots_route(request, question)
    assert isinstance(question, Expectations)
    return _values_route(request, question)


def _cheapest(
    routes: Iterable[tuple[float, float, Callable[[], Array]]], settings: ContractionOptions
) -> _Route | None:
    """Of those that fit the time and the memory."""
    fitting = [(seconds, run) for seconds, size, run in routes if size <= settings.budget]
    return min([each for each in fitting if each[0] <= settings.max_seconds], key=lambda each: each[0], default=None)


def _shots_route(request: Request, question: Shots) -> _Route:
    program, shots, rng = along_a_chain(request.program)[0], question.shots, question.rng
    measured = sorted(set(sources_of(program).values()))
    operations = merge_gates(measured_cone(noisy_operations(program), measured), joins_pairs=False)
    dense, chain = DenseMixedState(operations, measured), NoisyChain(operations, program.num_qubits)

    def from_dense() -> Array:
        with blas_threads_for(1):
            return np.concatenate([as_clbits(program, bits, measured) for bits in dense.sample(measured, shots, rng)])

    def along_chain() -> Array:
        parts, everyone = [], range(program.num_qubits)
        with blas_threads_for(1), open_executor(request.contraction.executor, -(-shots // _SHOTS_PER_WORKER)) as pool:
            for bits in chain.sample(shots, rng, pool):
                parts.append(as_clbits(program, bits, everyone))
                request.report(sum(map(len, parts)) / shots)
        return np.concatenate(parts)

    along = chain.table_seconds + shots * chain.shot_seconds, chain.table_bytes, along_chain
    if route := _cheapest([(dense.seconds, dense.nbytes, from_dense), along], request.contraction):
        return route
    raise BudgetError(f"the noisy state is too large to contract for shots; {_ADVICE}")


def _values_route(request: Request, question: Expectations) -> _Route:
    settings = request.contraction
    observed = sorted({qubit for string in question.strings for qubit, _ in string})
    program, qubit_at = along_a_chain(request.program, observed)
    place = dict(zip(qubit_at.tolist(), range(len(qubit_at)), strict=True))
    strings = [tuple([(place[qubit], pauli) for qubit, pauli in string]) for string in question.strings]
    wanted = [place[qubit] for qubit in observed]
    operations = merge_gates(region_cone(noisy_operations(program), wanted), joins_pairs=False)
    dense, chain = DenseMixedState(operations, wanted), NoisyChain(operations, program.num_qubits)

    def from_dense() -> Array:
        with blas_threads_for(1):
            return question.weighted(dense.values(strings))

    def along_chain() -> Array:
        with blas_threads_for(1):
            return chain.values(question.observables, qubit_at, settings.budget)

    along = len(question.observables) * chain.value_seconds, 4 * chain.state_bytes, along_chain
    whole = None if settings.is_customised else _cheapest([(dense.seconds, dense.nbytes, from_dense), along], settings)
    if whole and whole[0] < _QUICK_SECONDS + _CONE_SECONDS * len(strings):
        return whole
    try:
        limits = settings.within(whole[0], settings.deadline) if whole else settings
        seconds, run = _by_cones(operations, strings, limits, request)
    except BudgetError:
        if whole is None:
            raise
        return whole
    return seconds, lambda: question.weighted(run())


def _by_cones(
    operations: Sequence[Operation], strings: Sequence[PauliString], settings: ContractionOptions, request: Request
) -> _Route:
    cones, alike, tensors = NoisyConeNetworks(operations, settings.real_type), defaultdict(list), 0
    for number, string in enumerate(strings):
        settings.check_time()
        network = cones.network(string)
        if number == len(strings) // 2:
            refuse_if_hopeless([network])
        alike[network.shape].append((number, network))
        tensors += len(network.arrays)
        require_memory(_TENSOR_BYTES * tensors, settings.budget, "holding the light cones", _ADVICE)
    job = ContractionJob([stacked([network for _, network in members]) for members in alike.values()], settings)
    if found := job.obstacle():
        raise TimeLimitError(found)

    def run() -> Array:
        values = np.zeros(len(strings))
        for members, result in zip(alike.values(), job.run(request.progress), strict=True):
            values[[number for number, _ in members]] = result.values().real
        return values

    return job.seconds, run
