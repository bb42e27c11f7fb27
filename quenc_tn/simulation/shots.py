"""`run`: the classical bits that a circuit measures."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.noise_models import NoiseSource, as_noise, measurement_steps
from quenc_tn.circuits.program import Measure, Program
from quenc_tn.engines.contraction_options import SHOT_SECONDS
from quenc_tn.engines.settings import make_settings
from quenc_tn.simulation.long_runs import announced_if_long
from quenc_tn.simulation.shot_options import Sampling, check_tolerance
from quenc_tn.support.checks import generator, shot_count
from quenc_tn.support.memory import require_memory
from quenc_tn.support.types import Array, Memory, Progress, Seed


class Counts(dict[str, int]):
    """What `run` returns: a dictionary of how often each outcome came, keyed as Qiskit keys it.

    Attributes:
        method: the engine that drew the shots.
        fidelity_estimate: what truncation left of the state's fidelity, as a mean over the shots.
        discarded_weight: the squared Schmidt values that truncation dropped, as a mean over the shots.
        largest_bond: the largest bond that the state reached.
        distance: about the most total variation between the shots' distribution and the exact one; 0 for exact shots.
            What your own `max_bond` or `cutoff` drops counts only if you gave a tolerance too.
        distance_error: the standard error of `distance`.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 2)
        >>> counts = qt.run(circuit, 1000)
        >>> sorted(counts.int_outcomes()), counts.method, counts.distance
        ([0, 5], 'mps', 0.0)
    """

    method = "mps"
    fidelity_estimate = 1.0
    discarded_weight = 0.0
    largest_bond = 1
    distance = 0.0
    distance_error = 0.0

    def most_frequent(self) -> str:
        """The outcome that came most often."""
        return max(self, key=self.__getitem__)

    def int_outcomes(self) -> dict[int, int]:
        """The same counts, keyed by whole numbers whose lowest bit is clbit 0."""
        return {int(key.replace(" ", ""), 2): count for key, count in self.items()}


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
    max_seconds: float | None = SHOT_SECONDS,
    executor: Any = None,
    noise: Any = None,
    tolerance: float | None = None,
) -> Counts:
    """Run a circuit with its measurements, resets and control flow, and count the outcomes.

    Args:
        circuit: a Qiskit circuit. If it has no measurement, every qubit is measured at its end.
        shots: how often to run it.
        seed: a whole number, a NumPy generator, or None for fresh randomness.
        parameters, max_bond, cutoff, max_memory, float_precision, progress: as in `simulate`.
        method: "mps", "peps", "stabilizer" for a Clifford circuit, or "auto" to choose by predicted cost. `max_bond`
            alone selects the MPS. With noise there is also "contract".
        boundary_bond: draw approximate shots from the PEPS, through a boundary MPS of this bond. Try 16.
        max_seconds: shots from the PEPS or by contraction are refused if they are predicted to take longer on one core.
            If you give this limit, any engine is also stopped once it has run for so long.
        executor: a `concurrent.futures.Executor`, a Dask client or a scheduler's address, for batches of shots.
        noise: an Aer `NoiseModel`, or a backend whose calibration gives one. Transpile the circuit for it first.
        tolerance: the total variation from the exact distribution that the shots may have; 0 demands exact shots. By
            default, shots that would take long may have 0.1 / sqrt(shots). If you give it, and it cannot be met in
            `max_seconds` (by default 100), a unitary circuit is truncated further, with a warning.

    Returns:
        The `Counts`, with the engine that ran and its error.

    Raises:
        InputError: an option is invalid, a parameter is unbound, or `method` cannot run this circuit.
        BudgetError: no engine can draw the shots within the memory and the time.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 2)
        >>> counts = qt.run(circuit, 1000)
        >>> sorted(counts), counts.most_frequent()
        (['000', '101'], '000')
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
    check_tolerance(tolerance, settings)
    program = lower(circuit, noise=source).bind(parameters)
    widths = [register.size for register in circuit.cregs]
    if not any(isinstance(step, Measure) for step in program.steps):
        program, widths = _with_all_measured(program, source), []
    sampling = Sampling(
        method, SHOT_SECONDS if max_seconds is None else max_seconds, executor, source is not None, tolerance
    )
    with announced_if_long(progress, sampling.advice(settings)) as reported:
        drawn = sampling.draw(program, settings, shots, rng, reported)
    sampling.warn_if_missed(drawn.distance)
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
    outcomes, tallies = np.unique(np.ascontiguousarray(packed).view(f"V{width}").ravel(), return_counts=True)
    require_memory(len(outcomes) * (5 * num_clbits + 200), budget, "counting the outcomes", "take fewer shots")
    digits = np.unpackbits(outcomes.view(np.uint8).reshape(-1, width), axis=1)[:, -num_clbits:] + ord("0")
    if len(widths) > 1 and sum(widths) == num_clbits:
        digits = np.insert(digits, np.cumsum(widths[:0:-1]), ord(" "), axis=1)
    return Counts(zip((row.tobytes().decode() for row in np.ascontiguousarray(digits)), tallies.tolist(), strict=True))
