"""`MPSSampler`: shots through Qiskit's sampler primitive."""

import dataclasses
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from quenc_tn.circuits.lowering import lower, with_a_qubit
from quenc_tn.engines.contraction_options import SHOT_SECONDS
from quenc_tn.engines.interface import Answer
from quenc_tn.engines.settings import Settings
from quenc_tn.provider.jobs import StoppableJob
from quenc_tn.provider.options import RunOptions, SamplerOptions, primitive_options, with_backend
from quenc_tn.provider.parameter_sets import (
    SetProgress,
    map_sets,
    parameter_sets,
    seeds_for,
    shot_metadata,
    simulator_metadata,
)
from quenc_tn.simulation.long_runs import announced_if_long
from quenc_tn.support.bits import select_bits
from quenc_tn.support.checks import generator, shot_count
from quenc_tn.support.memory import require_memory
from quenc_tn.support.threads import thread_limit
from quenc_tn.support.types import Memory, Seed


class MPSSampler(BaseSamplerV2):
    """Qiskit's `SamplerV2` primitive, simulated with tensor networks.

    Each result's metadata has the `method` that ran. It also has `largest_bond`, `fidelity_estimate`,
    `discarded_weight`, `distance` and `distance_error`, as in `Counts`, for the worst of the parameter sets.

    Args:
        default_shots: the shots for a PUB (a circuit with its parameter values) that does not give its own.
        seed: an integer seeds every parameter set alike, as in Qiskit's reference sampler. A NumPy `Generator`
            gives each set its own seed. With None, every run differs.
        max_bond, cutoff, max_memory, float_precision: the truncation, memory budget and precision, as in `simulate`.
        method, boundary_bond, max_seconds, tolerance, executor, noise: as in `quenc_tn.run`.
        options: as in Aer's sampler, a dictionary with "backend_options" and "run_options". Each holds options of
            `MPSBackend`.

    Raises:
        InputError: an argument or option is unknown, invalid or unsupported, or conflicts with another.
        BudgetError: `default_shots` is past the limit.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.h(0), circuit.cx(0, 1)
        >>> circuit.measure_all()
        >>> result = qt.MPSSampler(seed=1).run([circuit], shots=100).result()[0]
        >>> sorted(result.data.meas.get_counts())
        ['00', '11']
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
        max_seconds: float | None = SHOT_SECONDS,
        executor: Any = None,
        noise: Any = None,
        options: dict[str, Any] | None = None,
        tolerance: float | None = None,
    ) -> None:
        self._default_shots = shot_count(default_shots)
        self._own = {
            "seed_simulator": seed,
            "max_bond": max_bond,
            "cutoff": cutoff,
            "max_memory": max_memory,
            "float_precision": float_precision,
            "method": method,
            "boundary_bond": boundary_bond,
            "max_seconds": max_seconds,
            "executor": executor,
            "noise": noise,
            "tolerance": tolerance,
        }
        self._options = primitive_options(SamplerOptions, options)
        self._choices()

    @classmethod
    def from_backend(cls, backend: Any, **arguments: Any) -> "MPSSampler":
        """Make a sampler with a device's noise, or with the options of an `MPSBackend`.

        Args:
            backend: a Qiskit backend. Transpile circuits for it before you run them.
            **arguments: as for the constructor.

        Returns:
            An `MPSSampler`.

        Raises:
            InputError: the backend or an argument is invalid.
        """
        return cls(**with_backend(backend, arguments))

    @property
    def options(self) -> SamplerOptions:
        """The `backend_options` and `run_options`. Changes to them apply from the next run."""
        return self._options

    @property
    def default_shots(self) -> int:
        """The number of shots when neither the PUB nor `run` gives one."""
        return self._default_shots

    @property
    def seed(self) -> Seed:
        """The `seed` argument or, if that was None, `seed_simulator` from the options, as in Aer."""
        own: Any = self._own["seed_simulator"]
        return self._choices().given["seed_simulator"] if own is None else own

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> Any:
        """Start sampling the circuits' classical registers.

        Args:
            pubs: circuits, or tuples of a circuit, its parameter values and optionally its shots.
            shots: the shots for PUBs that do not give their own. By default, `default_shots`.

        Returns:
            A job. Its `result()` has a `SamplerPubResult` for each PUB, with a `BitArray` for each register.

        Raises:
            InputError: an option is invalid. The job's `result()` raises it for an unsupported circuit.
            BudgetError: from the job's `result()`, if the run would exceed the memory budget, `max_seconds` or a
                size limit.
        """
        coerced = [SamplerPub.coerce(pub, self._default_shots if shots is None else shots) for pub in pubs]
        if any(not pub.circuit.cregs for pub in coerced):
            warnings.warn("a circuit has no classical register, so its result is empty", stacklevel=2)
        chosen, seed = self._choices(), self.seed

        def results() -> Any:
            with thread_limit(chosen.threads):
                return PrimitiveResult([_run_pub(pub, chosen, seed) for pub in coerced], metadata={"version": 2})

        return StoppableJob(results)

    def _choices(self) -> RunOptions:
        chosen = self._options.choices(self._own)
        chosen.sampling.check(chosen.settings)
        return chosen


def _run_pub(pub: Any, chosen: RunOptions, seed: Seed) -> Any:
    circuit, shots, sets = pub.circuit, shot_count(pub.shots), parameter_sets(pub)
    needed = 3 * len(sets) * shots * (circuit.num_clbits // 8 + 1)
    require_memory(needed, chosen.settings.budget, f"{len(sets) * shots:,} shots", "take fewer")
    template, seeds = lower(with_a_qubit(circuit), noise=chosen.noise), seeds_for(seed, len(sets))
    sampling = dataclasses.replace(chosen.sampling, sets=len(sets))

    def draw(index: int, settings: Settings) -> Answer:
        program, rng = template.bind(sets[index]), generator(seeds[index])
        found = sampling.draw(program, settings, shots, rng, progress.of(index))
        progress.finish(index)
        return found

    with announced_if_long(None, chosen.sampling.advice(chosen.settings)) as reported:
        progress = SetProgress(reported, len(sets))
        drawn, registers = map_sets(draw, len(sets), chosen.settings), {}
    chosen.sampling.warn_if_missed(max((each.distance for each in drawn), default=0))
    for register in circuit.cregs:
        clbits = [circuit.find_bit(clbit).index for clbit in register]
        packed = np.array([select_bits(each.values, circuit.num_clbits, clbits) for each in drawn], np.uint8)
        registers[register.name] = BitArray(packed.reshape(*pub.shape, shots, -(-len(clbits) // 8)), len(clbits))
    metadata = {"shots": shots, "circuit_metadata": circuit.metadata, **simulator_metadata(shot_metadata(drawn))}
    return SamplerPubResult(DataBin(**registers, shape=pub.shape), metadata=metadata)
