"""Entanglement profiles of circuits with measurements or noise, as means over trajectories."""

import contextlib
import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from qiskit.transpiler import TranspileLayout

from quenc_tn.circuits.program import Apply, Measure, Noise, Program, ReadoutError, Reset, Save, Step
from quenc_tn.contraction.tasks import in_order
from quenc_tn.engines.mps.trajectory_averages import UNSEEN
from quenc_tn.engines.mps.trajectory_entropies import MpsTrajectories
from quenc_tn.engines.settings import Settings
from quenc_tn.engines.stabilizer.entropies import StabilizerTrajectories
from quenc_tn.engines.trajectory_records import Recording, Trajectory
from quenc_tn.errors import InputError, is_truncated
from quenc_tn.passes.feedback import guarded_steps
from quenc_tn.passes.measurements import mid_circuit_measurements, without_final_measurements
from quenc_tn.passes.scheduling import cuts_of
from quenc_tn.passes.step_layers import END_OF_LAYER, in_layers
from quenc_tn.support.checks import entropy_order
from quenc_tn.support.executors import open_executor
from quenc_tn.support.tables import Table
from quenc_tn.support.threads import core_count
from quenc_tn.support.types import Array, Progress

_RANDOM_STEPS = Measure, Reset, Noise, ReadoutError
_TASKS, _MOST_TASK_TRAJECTORIES = 64, 16


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MeanProfile:
    """Entropies by layer and cut, averaged over the pure states of a circuit's trajectories.

    `entanglement_profile` returns it for `trajectories`, or `method="stabilizer"`. It is not the entropy of the mixed
    state, and it depends on the Kraus operators that a channel is written in.

    Attributes:
        layers: the numbers of the recorded layers, counted from 1.
        regions: the qubits of each column, if regions were asked for. Otherwise None, and the columns are the cuts.
        num_qubits: the number of qubits in the circuit.
        trajectories: how many were run.
        is_exact: whether all trajectories are known to have the same entropies, so that one was enough.
        method: "mps" or "stabilizer".
        fidelity_estimates: for each row, the mean estimated fidelity of the truncated states with the exact ones.
        max_bond: the cap on the bond dimension, or None.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3, 1)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 1), circuit.cx(1, 2), circuit.h(2), circuit.measure(2, 0)
        >>> profile = qt.entanglement_profile(circuit, trajectories=200)
        >>> profile.entropies().round(3).tolist(), bool(profile.standard_errors().max() < 0.01)
        ([[0.778, 0.0]], True)
    """

    layers: list[int]
    regions: list[list[int]] | None
    num_qubits: int
    trajectories: int
    is_exact: bool
    method: str
    fidelity_estimates: Array
    max_bond: int | None
    _means: Array
    _errors: Array

    def __repr__(self) -> str:
        size = f"{self.num_qubits} qubits over {self.layers[-1]} layers"
        source = "exact" if self.is_exact else f"{self.trajectories:,} trajectories"
        mark = " (limited by max_bond)" if is_truncated(self.fidelity_estimates[-1]) else ""
        return f"<MeanProfile of {size}, {source}: largest entropy {self.entropies().max():.3g}{mark}>"

    def entropies(self, order: float = 1) -> Array:
        """The mean entropies in bits, with a row for each layer and a column for each cut or region.

        Args:
            order: the Renyi order: 1 for von Neumann's entropy, or 2; and for cuts also 0, 0.5, 3 or `math.inf`. The
                stabilizer method takes any, since all are equal.

        Raises:
            InputError: if that order was not recorded.
        """
        return np.array(self._means[self._index(order)])

    def standard_errors(self, order: float = 1) -> Array:
        """The standard errors of `entropies`. They leave out truncation, and are infinite for a single trajectory.

        From the first random step on, they leave room for a rare outcome that no trajectory met. That is for one bit,
        and one more for each gate in a branch. They can miss a rare outcome that controls many gates as a qubit.

        Args:
            order: as in `entropies`.

        Raises:
            InputError: if that order was not recorded.
        """
        return np.array(self._errors[self._index(order)])

    def table(self, order: float = 2) -> Table:
        """Tabulate the means and their standard errors.

        Args:
            order: the order of the Renyi entropy that is listed beside the von Neumann entropy.

        Returns:
            A `Table` with a row for each layer and cut. Its columns are "qubits", "layer", "cut", "trajectories",
            "entropy", "entropy_error", "renyi_2" and "renyi_2_error" (for order 2), and "fidelity_estimate".
            For regions, "region" has the number of each in place of "cut".

        Raises:
            InputError: if that order was not recorded.
        """
        columns: dict[str, Any] = {}
        for name, each in (("entropy", 1), (f"renyi_{entropy_order(order):g}", order)):
            columns |= {name: self.entropies(each).tolist(), f"{name}_error": self.standard_errors(each).tolist()}
        return Table(
            {
                "qubits": self.num_qubits,
                "layer": layer,
                "region" if self.regions else "cut": column,
                "trajectories": self.trajectories,
            }
            | {name: values[row][column] for name, values in columns.items()}
            | {"fidelity_estimate": float(self.fidelity_estimates[row])}
            for row, layer in enumerate(self.layers)
            for column in range(self._means.shape[2])
        )

    def _index(self, order: float) -> int:
        entropy_order(order)
        return 0 if len(self._means) == 1 else recorded_order(order, self.regions)


def recorded_order(order: float, regions: list[list[int]] | None) -> int:
    if order not in (orders := Recording([], regions).orders):
        listed = ", ".join(map(str, orders))
        raise InputError(f"trajectories record the entropies of order {listed}, and not {order!r}")
    return orders.index(order)


class Sampling(NamedTuple):
    trajectories: int | None
    regions: list[list[int]] | None
    rng: np.random.Generator
    executor: Any
    progress: Progress


def mean_profile(
    program: Program, method: str, settings: Settings, cutoff: float, every: int, sampling: Sampling
) -> MeanProfile:
    """`program` is `monitored`."""
    program = in_layers(program)
    unseen_bits = _unseen_bits(program, sampling.regions)
    layers = sorted({*range(every, len(unseen_bits) + 1, every), len(unseen_bits)})
    workers = min(sampling.trajectories or 1, core_count()) if sampling.executor is None else 1
    settings = dataclasses.replace(settings, budget=settings.budget // workers)
    engine = _engine(program, method, Recording(layers, sampling.regions), settings, cutoff)
    is_exact = engine.is_exact or not any(isinstance(step, _RANDOM_STEPS) for step in program.steps)
    if not is_exact and sampling.trajectories is None:
        raise InputError("this circuit's entropies depend on its random outcomes; give trajectories (try 200)")
    count = 1 if is_exact else sampling.trajectories or 1
    means, squares, fidelities = _averaged(engine, count, workers, sampling)
    spread = np.sqrt(squares / (count - 1) / count) if count > 1 else np.full_like(means, math.inf)
    unseen_bits = unseen_bits[np.array(layers) - 1] * (not is_exact)
    errors = np.where(unseen_bits, np.hypot(spread, UNSEEN * unseen_bits / count), 0.0)
    columns = sampling.regions, program.num_qubits
    return MeanProfile(layers, *columns, count, is_exact, engine.method, fidelities, settings.max_bond, means, errors)


def monitored(program: Program, layout: TranspileLayout | None) -> Program:
    """Its measurements collapse at once, but for a readout of all qubits. Its channels are as the user wrote them."""
    program = program.rewritten([] if isinstance(step, Save) else [step] for step in program.steps)
    mid_circuit, steps = mid_circuit_measurements(program), enumerate(program.steps)
    read_out = {step.qubit for number, step in steps if isinstance(step, Measure) and number not in mid_circuit}
    in_use = set(program.gates.qubits.tolist())
    if layout is not None:  # routing also touches spare qubits, which nobody reads
        in_use &= set(layout.final_index_layout())
    if read_out.issuperset(in_use):
        program = without_final_measurements(program)
    return dataclasses.replace(program, steps=tuple(map(_monitored_step, program.steps)))


def _monitored_step(step: Step) -> Step:
    if isinstance(step, Noise) and step.channel.as_written:
        return step._replace(channel=step.channel.as_written)
    return step._replace(must_collapse=True) if isinstance(step, Measure) else step


def _unseen_bits(program: Program, regions: list[list[int]] | None) -> Array:
    """By layer and column, about how far an outcome can move the entropy: a bit, and one for each gate in a branch."""
    sizes = np.array([len(region) for region in regions] if regions else range(1, program.num_qubits))
    rows, bits, has_outcomes = [], np.ones(len(sizes)), False
    for step, is_guarded in zip(program.steps, guarded_steps(program), strict=True):
        has_outcomes = has_outcomes or isinstance(step, _RANDOM_STEPS)
        if is_guarded and isinstance(step, Apply):
            for qubits in program.gates.between(*step).qubit_lists():
                bits[_crossed(qubits, regions)] += 1
        elif step is END_OF_LAYER:
            rows.append(bits * has_outcomes)
    return np.minimum(rows, np.minimum(sizes, program.num_qubits - sizes))


def _crossed(qubits: list[int], regions: list[list[int]] | None) -> list[int]:
    if not regions:
        return list(cuts_of(qubits))
    return [column for column, region in enumerate(regions) if 0 < len(set(qubits).intersection(region)) < len(qubits)]


def _engine(
    program: Program, method: str, recording: Recording, settings: Settings, cutoff: float
) -> MpsTrajectories | StabilizerTrajectories:
    if method != "mps":
        try:
            return StabilizerTrajectories(program, recording, settings.budget)
        except InputError as cause:
            if method == "stabilizer":
                advice = "use method='auto' with trajectories"
                raise InputError(f"the stabilizer method cannot run this circuit, since {cause}; {advice}") from None
    return MpsTrajectories(program, recording, settings, cutoff)


def _averaged(
    engine: MpsTrajectories | StabilizerTrajectories, count: int, workers: int, sampling: Sampling
) -> tuple[Array, Array, Array]:
    """The mean entropies, the sums of their squared deviations (Welford), and the mean fidelities."""
    size, root = min(-(-count // _TASKS), _MOST_TASK_TRAJECTORIES), int(sampling.rng.integers(2**62))
    tasks = ((engine, range(root + start, root + min(start + size, count))) for start in range(0, count, size))
    means = squares = fidelities = np.zeros(1)
    with (
        open_executor(sampling.executor, min(workers, count)) as pool,
        contextlib.closing(in_order(_run, tasks, pool)) as batches,
    ):
        for done, trajectory in enumerate((each for batch in batches for each in batch), 1):
            deviations = trajectory.entropies - means
            means = means + deviations / done
            squares = squares + deviations * (trajectory.entropies - means)
            fidelities = fidelities + (trajectory.fidelities - fidelities) / done
            if sampling.progress:
                sampling.progress(done, count)
    return means, squares, fidelities


def _run(engine: MpsTrajectories | StabilizerTrajectories, seeds: range) -> list[Trajectory]:
    return [engine(seed) for seed in seeds]
