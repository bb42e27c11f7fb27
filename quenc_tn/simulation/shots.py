"""`run`: the classical bits that a circuit measures."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.noise_models import NoiseSource, as_noise, measurement_steps
from quenc_tn.circuits.program import Measure, Program
from quenc_tn.contraction.path_search import Search
from quenc_tn.engines.choice import ENGINES, NOISY_ENGINES, answer, candidates
from quenc_tn.engines.contraction_options import SHOT_SECONDS, ContractionOptions
from quenc_tn.engines.interface import Answer, Request
from quenc_tn.engines.mps.shots import OnSave, draw_shots
from quenc_tn.engines.questions import Shots
from quenc_tn.engines.settings import Settings, make_settings
from quenc_tn.errors import InputError
from quenc_tn.passes.measurements import for_shots, with_readout_errors
from quenc_tn.support.checks import generator, shot_count
from quenc_tn.support.memory import require_memory
from quenc_tn.support.types import Array, Memory, Progress, Seed


class Counts(dict[str, int]):
    """How often each outcome came, keyed as Qiskit keys it, with the engine and the error of the run.

    `fidelity_estimate` and `discarded_weight` are what truncation cost the state, as means over the shots. `distance`
    is the measured total variation between the distribution that was drawn from and the state's, and
    `distance_error` its standard error; both are 0 for exact shots.
    """

    method = "mps"
    fidelity_estimate = 1.0
    discarded_weight = 0.0
    largest_bond = 1
    distance = 0.0
    distance_error = 0.0

    def most_frequent(self) -> str:
        return max(self, key=self.__getitem__)

    def int_outcomes(self) -> dict[int, int]:
        return {int(key.replace(" ", ""), 2): count for key, count in self.items()}


@dataclass(frozen=True)
class Sampling:
    """How shots are drawn, apart from the state's own settings."""

    method: str
    max_seconds: float
    executor: Any
    has_noise: bool

    def check(self, settings: Settings) -> None:
        among = NOISY_ENGINES if self.has_noise and self.method == "contract" else ENGINES
        candidates(self.method, Shots, settings, self._contraction_options(settings), among)

    def draw(
        self, program: Program, settings: Settings, shots: int, rng: np.random.Generator, progress: Progress = None
    ) -> Answer:
        program, readout_errors = for_shots(program)
        request = self._request(program, settings, shots, rng, progress)
        is_noisy = program.is_noisy or (self.has_noise and self.method == "contract")
        drawn = answer(request, self.method, NOISY_ENGINES if is_noisy else ENGINES)
        return (
            replace(drawn, values=with_readout_errors(drawn.values, readout_errors, rng)) if readout_errors else drawn
        )

    def draw_saving(
        self,
        program: Program,
        settings: Settings,
        shots: int,
        rng: np.random.Generator,
        on_save: OnSave,
    ) -> Answer:
        """Only the MPS has a state to save at each step."""
        if self.method not in ("auto", "mps") or settings.boundary_bond is not None:
            raise InputError("an instruction that saves the state needs method='mps'")
        request = self._request(program, settings, shots, rng)
        return replace(draw_shots(request, Shots(shots, rng), on_save), method="mps")

    def _request(
        self, program: Program, settings: Settings, shots: int, rng: np.random.Generator, progress: Progress = None
    ) -> Request:
        width = -(-program.num_clbits // 8)
        require_memory(3 * shots * (width + 8), settings.budget, f"{shots:,} shots", "take fewer")
        return Request(program, Shots(shots, rng), settings, self._contraction_options(settings), progress)

    def _contraction_options(self, settings: Settings) -> ContractionOptions:
        return ContractionOptions(settings.budget, settings.float_precision, Search(), self.max_seconds, self.executor)


def run(
    circuit: QuantumCircuit,
    shots: int = 1024,
    seed: Seed = 0,
    *,
    parameters: Any = None,
    max_bond: int | None = None,
    cutoff: float | None = None,
    max_memory: Memory = None,
    float_precision: str = "double",
    progress: Progress = None,
    method: str = "auto",
    boundary_bond: int | None = None,
    max_seconds: float = SHOT_SECONDS,
    executor: Any = None,
    noise: Any = None,
) -> Counts:
    """Run a circuit with its measurements, resets and control flow, and count the outcomes.

    A circuit with no measurement has every qubit measured at its end.

    Args:
        parameters, max_bond, cutoff, max_memory, float_precision, progress: as in `simulate`.
        method: "mps", "peps", or "auto" to choose by predicted cost. "auto" never approximates, and `max_bond` alone
            selects the MPS. With noise there is also "contract".
        boundary_bond: draw approximate shots from the PEPS, through a boundary of this bond. Try 16.
        max_seconds: shots from the PEPS that are predicted to take longer on one core are refused.
        executor: a `concurrent.futures.Executor`, a Dask client or a scheduler's address, for batches of shots.
        noise: an Aer `NoiseModel`, or a backend whose calibration gives one. Transpile the circuit for it first.
    """
    settings = make_settings(
        max_bond=max_bond,
        cutoff=cutoff,
        max_memory=max_memory,
        float_precision=float_precision,
        boundary_bond=boundary_bond,
    )
    shots, rng = shot_count(shots), generator(seed)
    source = as_noise(noise)
    program = lower(circuit, noise=source).bind(parameters)
    widths = [register.size for register in circuit.cregs]
    if not any(isinstance(step, Measure) for step in program.steps):
        program, widths = _with_all_measured(program, source), []
    drawn = Sampling(method, max_seconds, executor, source is not None).draw(program, settings, shots, rng, progress)
    counts = _count(drawn.values, program.num_clbits, widths, settings.budget)
    for name in ("method", "fidelity_estimate", "discarded_weight", "largest_bond", "distance", "distance_error"):
        setattr(counts, name, getattr(drawn, name))
    return counts


def _with_all_measured(program: Program, noise: NoiseSource | None) -> Program:
    final = [step for qubit in range(program.num_qubits) for step in measurement_steps(noise, qubit, qubit)]
    return Program(program.num_qubits, program.num_qubits, program.gates, (*program.steps, *final))


def _count(packed: Array, num_clbits: int, widths: list[int], budget: int) -> Counts:
    """Registers are set apart by spaces, the last one first, if they make up all the clbits."""
    width = packed.shape[1]
    outcomes, tallies = np.unique(packed.view(f"V{width}").ravel(), return_counts=True)
    require_memory(len(outcomes) * (5 * num_clbits + 200), budget, "counting the outcomes", "take fewer shots")
    digits = np.unpackbits(outcomes.view(np.uint8).reshape(-1, width), axis=1)[:, -num_clbits:] + ord("0")
    if len(widths) > 1 and sum(widths) == num_clbits:
        digits = np.insert(digits, np.cumsum(widths[:0:-1]), ord(" "), axis=1)
    return Counts(zip((row.tobytes().decode() for row in np.ascontiguousarray(digits)), tallies.tolist(), strict=True))
