"""Exact contraction as an engine: each question as networks, and their values as its answer."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from quenc_tn.contraction.execution import Scaled
from quenc_tn.contraction.network import Network, stacked
from quenc_tn.engines.contraction_jobs import ContractionJob, refuse_if_hopeless
from quenc_tn.engines.contraction_options import ContractionOptions, TimeLimitError
from quenc_tn.engines.interface import Answer, Offer, Request
from quenc_tn.engines.networks.gate_tensors import amplitude_network, expectation_network
from quenc_tn.engines.questions import Amplitudes, Expectations, PauliString, Question, Shots, with_phase
from quenc_tn.passes.light_cones import LightCones
from quenc_tn.passes.operations import unsupported_step
from quenc_tn.passes.unitary import Unitary, unitary_of
from quenc_tn.support.memory import require_memory
from quenc_tn.support.types import Array

Networks: TypeAlias = tuple[list[Network], Callable[[list[Scaled]], Array]]
"""Networks, and the function that turns their values into the answer."""

_TENSOR_SECONDS, _TENSOR_BYTES = 6e-5, 600
"""What building, planning and contracting cost for each tensor, however small."""

_CALL_SECONDS, _GATE_SECONDS, _TERM_SECONDS = 2e-3, 1e-5, 5e-4
_PROBED_FROM, _PROBE_MARGIN = 8, 4
_ADVICE = "raise the limit, truncate with max_bond, or for an observable use estimate, which gives its error"


class ContractionEngine:
    name, title = "contract", "contraction"

    def options(self, kind: type[Question]) -> set[str] | None:
        return None if kind is Shots else {"search", "executor", "array_library", "checkpoint"}

    def declines(self, request: Request) -> str | None:
        found = unsupported_step(request.program)
        return found and f"the circuit has {found}"

    def offers(self, request: Request) -> Iterator[Offer]:
        networks = networks_for(request.question)
        yield Offer(networks.least_seconds(request.program.gates.size))
        unitary = unitary_of(request.program)
        setup = networks.setup_seconds(unitary)
        yield Offer(setup)
        try:
            built, combine = networks.build(unitary, request.contraction)
            refuse_if_hopeless(built)
            job = ContractionJob(built, request.contraction)
        except TimeLimitError as error:
            yield Offer(setup, obstacle=str(error), advice=_ADVICE)
        else:
            yield Offer(job.seconds, lambda: Answer(combine(job.run(request.progress))), None, job.obstacle(), _ADVICE)

    def answer(self, request: Request) -> Answer:
        built, combine = networks_for(request.question).build(unitary_of(request.program), request.contraction)
        return Answer(combine(ContractionJob(built, request.contraction).run(request.progress)))


@dataclass(frozen=True)
class AmplitudeNetworks:
    question: Amplitudes

    def least_seconds(self, gates: int) -> float:
        return _CALL_SECONDS + _TENSOR_SECONDS * gates / 3

    def setup_seconds(self, unitary: Unitary) -> float:
        return _TENSOR_SECONDS * len(unitary.operations)

    def build(self, unitary: Unitary, settings: ContractionOptions) -> Networks:
        bits = self.question.bits
        require_memory(400 * bits.size, settings.budget, f"{len(bits):,} bitstrings", "ask for fewer")
        network = amplitude_network(unitary, bits, settings.real_type)
        return [network], lambda results: with_phase(results[0].logarithms(), unitary.phase)


@dataclass(frozen=True)
class ConeNetworks:
    question: Expectations

    def least_seconds(self, gates: int) -> float:
        return _CALL_SECONDS + _GATE_SECONDS * gates + _TERM_SECONDS * sum(map(len, self.question.observables))

    def setup_seconds(self, unitary: Unitary) -> float:
        cones = LightCones(unitary.operations)
        sizes = [len(cones.of(dict(string)).operations) for string in self._some_strings()]
        return _TENSOR_SECONDS * len(self.question.strings) * float(np.mean(sizes))

    def _some_strings(self) -> list[PauliString]:
        strings = list(self.question.strings)
        return strings[len(strings) // 8 :: len(strings) // 4 + 1]

    def _probe(self, unitary: Unitary, settings: ContractionOptions) -> None:
        """Plan a few terms first, so that a hopeless job is given up before all its cones are built."""
        cones, some = LightCones(unitary.operations), self._some_strings()
        networks = [expectation_network(cones.of(dict(each)), unitary.is_real, settings.real_type) for each in some]
        share = min(_PROBE_MARGIN * len(some) / len(self.question.strings), 1)
        ContractionJob(
            [each for each in networks if each], settings.within(share * settings.max_seconds, settings.deadline)
        )

    def build(self, unitary: Unitary, settings: ContractionOptions) -> Networks:
        if settings.search_seconds is not None and len(self.question.strings) > _PROBED_FROM:
            self._probe(unitary, settings)
        cones, alike, tensors = LightCones(unitary.operations), defaultdict(list), 0
        for string, uses in self.question.strings.items():
            settings.check_time()
            cone = cones.of(dict(string))
            if network := expectation_network(cone, unitary.is_real, settings.real_type):
                alike[network.shape].append((network, cone.sign, uses))
                tensors += len(network.arrays)
                require_memory(_TENSOR_BYTES * tensors, settings.budget, "holding the light cones", "use method='mps'")

        def combine(results: list[Scaled]) -> Array:
            totals = np.zeros(len(self.question.observables))
            for members, result in zip(alike.values(), results, strict=True):
                for (_, sign, uses), value in zip(members, result.values().real, strict=True):
                    for observable, weight in uses:
                        totals[observable] += sign * weight * value
            return totals

        return [stacked([member[0] for member in members]) for members in alike.values()], combine


def networks_for(question: Question) -> AmplitudeNetworks | ConeNetworks:
    assert not isinstance(question, Shots)
    return AmplitudeNetworks(question) if isinstance(question, Amplitudes) else ConeNetworks(question)
