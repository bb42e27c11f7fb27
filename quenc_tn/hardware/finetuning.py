"""`finetune`: continuing to train a circuit on a real or fake device."""

import dataclasses
import functools
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from quenc_tn.circuits.lowering import lower
from quenc_tn.errors import BudgetError, FileError, InputError
from quenc_tn.formats.observables import as_observable, pauli_sum
from quenc_tn.hardware.devices import find_device
from quenc_tn.hardware.exporting import check_trained
from quenc_tn.hardware.job_ledger import JOB_EXECUTIONS, JobRecord, Ledger, OutOfShots
from quenc_tn.hardware.training_jobs import EnergyMeasurement, Measurement, ShotMeasurement
from quenc_tn.pretraining.pretrained import Pretrained
from quenc_tn.problems.storage import problem_contents
from quenc_tn.quenc.cost import shifted
from quenc_tn.quenc.solution import Solution
from quenc_tn.support.checkpoints import Checkpoint, fingerprint, locked, root_seed
from quenc_tn.support.checks import one_of, positive_number, whole_number
from quenc_tn.support.optimizers import adam_step
from quenc_tn.support.types import Array, PathLike, Progress, Seed

_MOST_SHIFT_ANGLES = 40
_SPSA_DIRECTIONS, _SPSA_DISTANCE = 2, 0.1
_RATES = {"shift": 0.05, "spsa": 0.01}
_FINGERPRINT_OFFSET, _FINGERPRINT_DECIMALS = 0.01, 8


@dataclasses.dataclass(frozen=True)
class Finetuned:
    """The result of `finetune`.

    Attributes:
        trained: a `Pretrained` or a `Solution`, whichever was passed in, at the best step that the device measured.
            Picking the best of noisy measurements makes its value a little optimistic.
        backend: the name of the device.
        gradient: the gradient method that was used, "shift" or "spsa".
        shots_per_step: the shots that one step takes, over all its parameter sets and measurement bases.
        shots_spent: the total shots, including failed jobs and earlier runs with the same checkpoint.

    Example:
        >>> trained = qt.pretrain(qt.sequential_ansatz(2, 1), "Z0 Z1")
        >>> tuned = qt.finetune(trained, "FakeManilaV2", steps=2, shots=100, gradient="spsa")
        >>> tuned.backend, tuned.shots_per_step, tuned.shots_spent
        ('fake_manila', 500, 1000)
    """

    trained: Any
    backend: str
    gradient: str
    shots_per_step: int
    shots_spent: int


def finetune(
    trained: Pretrained | Solution,
    backend: Any = None,
    *,
    observable: Any = None,
    steps: int = 10,
    shots: int = 4096,
    max_shots: int | None = None,
    gradient: str = "auto",
    learning_rate: float | None = None,
    seed: Seed = 0,
    checkpoint: PathLike | None = None,
    confirm: bool | Callable[[str], bool] | None = None,
    service: Any = None,
    progress: Progress = None,
) -> Finetuned:
    """Continue training a circuit with Adam, on the shots of a real or fake device.

    A real device is reached through qiskit-ibm-runtime. A fake one is simulated here, with its noise. Once a step has
    finished, Ctrl-C or running out of shots returns the best step so far.

    Args:
        trained: the result of `pretrain` or `solve`, or one of a solution's `blocks`.
        backend: a Qiskit backend or its name. Only a name that starts with `ibm_` means a real device. By default, a
            fake device of 5, 16 or 156 qubits is chosen by the circuit's width.
        observable: an energy to minimise instead of the pre-trained one. A circuit trained for fidelity needs one,
            and a `Solution` takes none. With another energy, the result has no `problem`.
        steps: the number of Adam steps, including those that the checkpoint already has.
        shots: the shots for each parameter set and measurement basis.
        max_shots: a cap on the total shots, including resumed runs and failed jobs. By default, what the steps need.
        gradient: "shift" for the parameter-shift rule, "spsa", or "auto" for SPSA above 40 angles.
        learning_rate: Adam's step size. By default, 0.05 with "shift" and 0.01 with "spsa".
        seed: seeds SPSA's directions and the shots of a simulated device.
        checkpoint: a file for the steps and job ids, from which the same call resumes. A real device needs one. Only
            one run at a time may use it.
        confirm: for a real device, True to go ahead, or a function that is given the cost as text and returns
            whether to go ahead. By default, you are asked on the terminal.
        service: a `QiskitRuntimeService` to use instead of Qiskit's saved account.
        progress: called after each step with the steps done and `steps`.

    Returns:
        A `Finetuned`, with the best step and the shots that were spent.

    Raises:
        InputError: an argument is invalid, the extra `ibm` is missing, the circuit does not fit the device, or a run
            on a real device has no checkpoint or was not confirmed.
        BudgetError: `max_shots` does not cover the first step, one parameter set needs more shots than a job or
            the device takes, or the circuit is past a size limit.
        DeviceError: the device cannot be reached, or a job cannot be sent or gives no result.
        FileError: the checkpoint cannot be read or written, belongs to another job, or is in use.

    Example:
        >>> trained = qt.pretrain(qt.sequential_ansatz(2, 1), "Z0 Z1")
        >>> tuned = qt.finetune(trained, "FakeManilaV2", steps=2, shots=200).trained
        >>> tuned.method, len(tuned.history), tuned.value < -0.5
        ('device', 2, True)
    """
    check_trained(trained)
    steps, shots = whole_number(steps, "steps"), whole_number(shots, "shots")
    one_of(gradient, "gradient", ("auto", *_RATES))
    if observable is not None:
        if isinstance(trained, Solution):
            raise InputError("a QuEnc solution is trained on its problem, and takes no observable")
        trained = _with_observable(trained, observable)
    if isinstance(trained, Pretrained) and trained.observable is not None:
        trained = dataclasses.replace(trained, observable=pauli_sum(trained.observable))
    device = find_device(backend, trained.ansatz.num_qubits, service)
    if device.service is not None and checkpoint is None:
        raise InputError("a real device needs a checkpoint file, so that no job is paid for twice")
    measurement = (
        ShotMeasurement(trained, device.backend)
        if isinstance(trained, Solution)
        else EnergyMeasurement(trained, device.backend)
    )
    if gradient == "auto":
        gradient = "shift" if measurement.num_angles <= _MOST_SHIFT_ANGLES else "spsa"
    rate = _RATES[gradient] if learning_rate is None else positive_number(learning_rate, "learning_rate")
    if shots * measurement.bases > JOB_EXECUTIONS:
        raise BudgetError(f"one parameter set would take more than a job's {JOB_EXECUTIONS:,} shots")
    if shots > device.max_shots:
        raise BudgetError(f"{device.backend.name} takes at most {device.max_shots:,} shots, not shots={shots:,}")
    sets = 1 + 2 * (measurement.num_angles if gradient == "shift" else _SPSA_DIRECTIONS)
    with locked(checkpoint):
        root, start = root_seed(seed, checkpoint), trained.parameters
        job = [device.backend.name, shots, gradient, rate, root]
        saver = Checkpoint(checkpoint, "finetune", lambda: fingerprint(*_job_identity(trained), *job), root)
        (record,) = saver.records(JobRecord) or [JobRecord(start, np.zeros((2, len(start))), start)]
        if checkpoint is not None:
            circuit = _circuit_fingerprint(trained)
            if record.circuit not in ("", circuit):
                raise FileError(f"{checkpoint} is a checkpoint of another circuit; give that one, or name another file")
            record.circuit = circuit
        ledger = Ledger(record, saver, device, measurement, shots, 0)
        ledger.recover()
        _set_budget(ledger, steps, sets, max_shots, confirm)
        stop = _train(ledger, steps, sets, functools.partial(_take_step, ledger, gradient, rate, root), progress)
    best = measurement.outcome(record.best_angles, record.best_row, record.history, stop)
    return Finetuned(best, device.backend.name, gradient, sets * ledger.shots_per_set, record.spent)


def _with_observable(trained: Pretrained, observable: Any) -> Pretrained:
    """Replace the objective. The problem stays only if this is still its Hamiltonian."""
    new, old = pauli_sum(as_observable(observable, trained.ansatz.num_qubits)), trained.observable
    is_same = old is not None and not (new - pauli_sum(old)).simplify(atol=0).coeffs.any()
    return dataclasses.replace(trained, observable=new, problem=trained.problem if is_same else None)


def _set_budget(ledger: Ledger, steps: int, sets: int, max_shots: int | None, confirm: Any) -> None:
    """Set the cap on shots and, on a real device, ask the user to confirm the shots that remain to be sent."""
    record, per_step = ledger.record, sets * ledger.shots_per_set
    left = steps - len(record.history)
    needed = (left - 1) * per_step + ledger.unsent(sets) * ledger.shots_per_set if left > 0 else 0
    ledger.max_shots = record.spent + needed if max_shots is None else whole_number(max_shots, "max_shots")
    if ledger.device.service is not None and (most := min(needed, ledger.max_shots - record.spent)) > 0:
        jobs = -(-most // per_step) * -(-sets // ledger.sets_per_job)
        _get_consent(confirm, f"This sends up to {jobs:,} jobs and {most:,} shots to {ledger.device.backend.name}.")


def _train(ledger: Ledger, steps: int, sets: int, take_step: Callable[[], None], progress: Progress) -> str:
    """Take the remaining steps, and return the reason for stopping."""
    try:
        while len(ledger.record.history) < steps:
            take_step()
            if progress:
                progress(len(ledger.record.history), steps)
    except OutOfShots:
        if not len(ledger.record.history):
            cost = f"one step takes {sets * ledger.shots_per_set:,} shots"
            raise BudgetError(f"{cost}, more than is left of max_shots={ledger.max_shots}") from None
        return "shot budget"
    except KeyboardInterrupt:
        if note := ledger.open_job_note():
            warnings.warn(note, stacklevel=3)
        if not len(ledger.record.history):
            raise
        return "interrupted"
    return "steps"


def _job_identity(trained: Pretrained | Solution) -> list[Any]:
    """The start and the objective, which identify a checkpoint. Saved files depend on these exact values."""
    if isinstance(trained, Solution):
        objective = [*problem_contents(trained.problem)[1].values(), *trained._encoding.substitution]
    else:
        objective = [] if trained.observable is None else [trained.observable.to_sparse_list()]
    return [trained.parameters, sorted(trained.ansatz.count_ops().items()), *objective]


def _circuit_fingerprint(trained: Pretrained | Solution) -> str:
    """A digest of each gate's qubits and matrix. Each angle is moved by its own amount, to tell equal ones apart."""
    offsets = _FINGERPRINT_OFFSET * np.sin(1 + np.arange(len(trained.parameters)))
    gates = lower(trained.ansatz).bind(trained.parameters + offsets).gates
    entries = gates.entries.round(_FINGERPRINT_DECIMALS) + 0j  # the sum turns -0.0 into 0.0
    return fingerprint(gates.starts, gates.qubits, gates.roles, entries)


def _get_consent(confirm: Any, cost: str) -> None:
    if confirm is None and not sys.stdin.isatty():
        raise InputError(f"{cost} There is no terminal to ask; pass --yes, or confirm=True")
    if confirm is None:
        print(f"{cost} Go ahead? [y/N] ", end="", file=sys.stderr, flush=True)
        confirm = sys.stdin.readline().strip().lower() in ("y", "yes")
    if not (confirm(cost) if callable(confirm) else confirm is True):
        raise InputError("the run was declined, and nothing was sent")


def _take_step(ledger: Ledger, gradient: str, rate: float, root: int) -> None:
    record, measurement = ledger.record, ledger.measurement
    rng = np.random.default_rng([root, len(record.history)])
    directions = rng.choice([-1.0, 1.0], (_SPSA_DIRECTIONS, len(record.angles)))
    rows = ledger.measure(_parameter_sets(measurement, record.angles, gradient, directions), int(rng.integers(2**30)))
    cost, slope, energy = measurement.evaluate(rows[0])
    halves = (rows[1::2] - rows[2::2]) @ slope / (2 * measurement.scale)
    if gradient == "shift":
        slopes = measurement.angles.pull_back(record.angles, halves)
    else:
        slopes = halves @ directions / (_SPSA_DIRECTIONS * _SPSA_DISTANCE)
    moments, is_best = record.moments.copy(), all((energy, cost) <= (e, c) for c, e in record.history)
    angles = record.angles - rate * adam_step(slopes, moments, len(record.history))
    best = {"best_angles": record.angles, "best_row": rows[0]} if is_best else {}
    history = np.vstack([record.history, [cost, energy]])
    record.change(**best, angles=angles, moments=moments, history=history, collected=np.zeros(0))
    ledger.save()


def _parameter_sets(measurement: Measurement, angles: Array, gradient: str, directions: Array) -> Array:
    """The rotation angles to measure in one step: the current ones, then pairs shifted up and down."""
    if gradient == "shift":
        return np.array(list(shifted(measurement.angles.evaluate(angles))))
    moved = [angles + sign * _SPSA_DISTANCE * direction for direction in directions for sign in (1, -1)]
    return np.array([measurement.angles.evaluate(each) for each in [angles, *moved]])
