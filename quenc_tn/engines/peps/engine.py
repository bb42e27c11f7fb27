"""The PEPS as an engine."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from quenc_tn.circuits.program import Program
from quenc_tn.engines.interface import Answer, Offer, Request
from quenc_tn.engines.peps.edge_gates import edge_gates_of
from quenc_tn.engines.peps.final_state import build_lattice, is_cut, lattice_unitary, needs_weights, truncation_of
from quenc_tn.engines.peps.gate_by_gate_sampler import GateByGateSampler, plan_sampler
from quenc_tn.engines.peps.graph import Graph
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.peps.quantities import PepsQuantities
from quenc_tn.engines.peps.sampler_choice import ADVICE, sample
from quenc_tn.engines.peps.sampler_tensors import SharedTensors
from quenc_tn.engines.peps.shot_batches import Drawn, draw_exact
from quenc_tn.engines.questions import Amplitudes, Question, Shots
from quenc_tn.engines.readout import packed_as_clbits, sources_of
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.passes.light_cones import LightCones, measured_cone
from quenc_tn.passes.operations import unsupported_step
from quenc_tn.passes.unitary import Unitary
from quenc_tn.support.types import Array

_CALL_SECONDS, _GATE_SECONDS = 0.2, 1e-4
"""What shots cost in Python, however small the bonds."""

_SPARSE_DEGREE = 12


class PepsEngine:
    name, title = "peps", "the PEPS"

    def options(self, kind: type[Question]) -> set[str]:
        return {"max_bond or cutoff", "boundary_bond", "executor"} if kind is Shots else {"max_bond or cutoff"}

    def declines(self, request: Request) -> str | None:
        gates = request.program.gates
        if not isinstance(request.question, Shots):
            return "contraction does all that an exact PEPS could"
        is_inner = np.ones(len(gates.qubits) + 1, bool)
        is_inner[gates.starts] = False
        if (np.abs(np.diff(gates.qubits))[is_inner[1:-1]] == 1).all():
            return "the circuit is a chain"
        found = unsupported_step(request.program)
        return found and f"the circuit has {found}"

    def offers(self, request: Request) -> Iterator[Offer]:
        assert isinstance(request.question, Shots)
        least, shots = _CALL_SECONDS + _GATE_SECONDS * request.program.gates.size, request.question.shots
        yield Offer(least)
        try:
            unitary = _measured_part(request.program)
            graph = Graph.of(unitary.num_qubits, unitary.operations)
            if graph.is_chain or graph.degree > _SPARSE_DEGREE:
                yield Offer(least, obstacle="the circuit's graph is too like a chain, or too dense, for the PEPS")
            lattice = _zeros(unitary, request)
            for sampler in _stages(request, unitary, lattice):
                yield Offer(least + shots * sampler.shot_seconds)
        except (BudgetError, InputError) as error:
            yield Offer(least, obstacle=str(error), advice=ADVICE)
        yield Offer(least + shots * sampler.shot_seconds, functools.partial(_exact_shots, request, sampler, lattice))

    def answer(self, request: Request) -> Answer:
        question = request.question
        if isinstance(question, Shots):
            return _shots(request, question)
        unitary = lattice_unitary(request.program)
        if isinstance(question, Amplitudes):
            quantities = _quantities(request, unitary)
            return _answer(quantities.log_amplitudes(question.bits, request.contraction), quantities.contents.lattice)
        cone = LightCones(unitary.operations).of_all(question.strings)
        quantities = _quantities(request, dataclasses.replace(unitary, operations=cone))
        values, errors = np.reshape([quantities.expectation(each) for each in question.observables], (-1, 2)).T
        return dataclasses.replace(
            _answer(values, quantities.contents.lattice), loop_error=float(errors.max(initial=0))
        )


def _quantities(request: Request, unitary: Unitary) -> PepsQuantities:
    """`unitary` may lack gates that the question cannot see."""
    contents = build_lattice(unitary, request.program.gates, request.settings, request.report)
    return PepsQuantities(contents, request.settings.budget)


def _answer(values: Array, lattice: Lattice) -> Answer:
    discarded = float(sum(lattice.discarded.values()))
    return Answer(values, lattice.largest_bond, float(np.exp(lattice.log_fidelity)), discarded)


def _measured_part(program: Program) -> Unitary:
    unitary = lattice_unitary(program)
    return dataclasses.replace(unitary, operations=measured_cone(unitary.operations, sources_of(program).values()))


def _zeros(unitary: Unitary, request: Request) -> Lattice:
    lattice = Lattice.zeros(unitary.num_qubits, request.settings.dtype(unitary.is_real))
    graph, edge_gates = Graph.of(unitary.num_qubits, unitary.operations), edge_gates_of(unitary.operations)
    lattice.is_weighted = needs_weights(graph, lattice, edge_gates, request.settings)
    return lattice


def _stages(request: Request, unitary: Unitary, lattice: Lattice) -> Iterator[GateByGateSampler]:
    assert isinstance(request.question, Shots)
    truncation, shots = truncation_of(request.settings), request.question.shots
    return plan_sampler(unitary.operations, SharedTensors(lattice, truncation), shots, request.contraction.max_seconds)


def _shots(request: Request, question: Shots) -> Answer:
    settings, unitary = request.settings, _measured_part(request.program)
    if settings.boundary_bond is None:
        lattice = _zeros(unitary, request)
        if sampler := _exact_sampler(request, unitary, lattice):
            return _exact_shots(request, sampler, lattice)
    contents = dataclasses.replace(build_lattice(unitary, request.program.gates, settings, lambda _: None), gates=None)
    quantities, bond = PepsQuantities(contents, settings.budget), settings.boundary_bond
    drawn = sample(
        quantities, question.shots, question.rng, bond, request.contraction, request.progress, may_approximate=True
    )
    return _clbits(request.program, drawn, contents.lattice)


def _exact_sampler(request: Request, unitary: Unitary, lattice: Lattice) -> GateByGateSampler | None:
    """Nothing, where the options allow truncation and exact shots cannot be had within them."""
    sampler = None
    try:
        for sampler in _stages(request, unitary, lattice):  # noqa: B007  (the last one is wanted)
            if is_cut(lattice, request.settings):
                return None
    except BudgetError as error:
        if request.settings.truncates:
            return None
        raise BudgetError(f"{error}; {ADVICE}") from None
    return sampler


def _exact_shots(request: Request, sampler: GateByGateSampler, lattice: Lattice) -> Answer:
    question = request.question
    assert isinstance(question, Shots)
    drawn = draw_exact(sampler, question.shots, question.rng, request.contraction, request.progress)
    return _clbits(request.program, drawn, lattice)


def _clbits(program: Program, drawn: Drawn, lattice: Lattice) -> Answer:
    found = _answer(packed_as_clbits(program, drawn.packed), lattice)
    return dataclasses.replace(found, distance=drawn.distance, distance_error=drawn.distance_error)
