"""`MPSSampler`."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveJob, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from quenc_tn.circuits.lowering import lower
from quenc_tn.engines.contracting import SHOT_SECONDS
from quenc_tn.engines.interface import Answer
from quenc_tn.engines.settings import Settings, make_settings
from quenc_tn.provider.sets import map_sets, parameter_sets, seeds_for, shot_metadata
from quenc_tn.simulation.shots import Sampling
from quenc_tn.support.bits import select_bits
from quenc_tn.support.checks import generator, shot_count
from quenc_tn.support.memory import require_memory
from quenc_tn.support.types import Memory, Seed


class MPSSampler(BaseSamplerV2):
    """Qiskit's sampler interface. The options from `max_bond` on are those of `run`.

    Each result's metadata has the `method` that ran; and `largest_bond`, `fidelity_estimate`, `discarded_weight`,
    `distance` and `distance_error`, at their worst over the parameter sets.
    """

    def __init__(
        self,
        *,
        default_shots: int = 1024,
        seed: Seed = None,
        max_bond: int | None = None,
        cutoff: float | None = None,
        max_memory: Memory = None,
        float_precision: str = "double",
        method: str = "auto",
        boundary_bond: int | None = None,
        max_seconds: float = SHOT_SECONDS,
        executor: Any = None,
    ) -> None:
        generator(seed)
        self._default_shots, self._seed = shot_count(default_shots), seed
        self._settings = make_settings(
            max_bond=max_bond,
            cutoff=cutoff,
            max_memory=max_memory,
            float_precision=float_precision,
            boundary_bond=boundary_bond,
        )
        self._sampling = Sampling(method, max_seconds, executor)
        self._sampling.check(self._settings)

    @property
    def default_shots(self) -> int:
        return self._default_shots

    @property
    def seed(self) -> Seed:
        return self._seed

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> Any:
        coerced = [SamplerPub.coerce(pub, self._default_shots if shots is None else shots) for pub in pubs]
        if any(not pub.circuit.cregs for pub in coerced):
            warnings.warn("a circuit has no classical register, so its result is empty", stacklevel=2)
        job = PrimitiveJob(lambda: PrimitiveResult([self._run_pub(pub) for pub in coerced], metadata={"version": 2}))
        job._submit()
        return job

    def _run_pub(self, pub: Any) -> Any:
        circuit, shots, sets = pub.circuit, shot_count(pub.shots), parameter_sets(pub)
        needed = 3 * len(sets) * shots * (circuit.num_clbits // 8 + 1)
        require_memory(needed, self._settings.budget, f"{len(sets) * shots:,} shots", "take fewer")
        template, seeds = lower(circuit), seeds_for(self._seed, len(sets))

        def draw(index: int, settings: Settings) -> Answer:
            return self._sampling.draw(template.bind(sets[index]), settings, shots, generator(seeds[index]))

        drawn, registers = map_sets(draw, len(sets), self._settings), {}
        for register in circuit.cregs:
            clbits = [circuit.find_bit(clbit).index for clbit in register]
            packed = np.array([select_bits(each.values, circuit.num_clbits, clbits) for each in drawn], np.uint8)
            registers[register.name] = BitArray(packed.reshape(*pub.shape, shots, -(-len(clbits) // 8)), len(clbits))
        metadata = {"shots": shots, "circuit_metadata": circuit.metadata, **shot_metadata(drawn)}
        return SamplerPubResult(DataBin(**registers, shape=pub.shape), metadata=metadata)
