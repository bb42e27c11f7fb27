"""The jobs of a run on a device: each is counted before it is sent, and its id is saved as soon as it has one."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quenc_tn.errors import DeviceError, QuencError
from quenc_tn.hardware.devices import Device, described
from quenc_tn.hardware.measurements import Measurement
from quenc_tn.support.checkpoints import Checkpoint
from quenc_tn.support.types import Array

JOB_EXECUTIONS = 10_000_000
"""IBM's limit on the parameter sets times the shots of one job."""


class OutOfShots(Exception):
    """The rest of a step would pass the budget."""


@dataclass
class Record:
    """All that a checkpoint holds. `collected` has the current step's rows so far, and `pending` its open job."""

    angles: Array
    moments: Array
    best_angles: Array
    best_row: Array = field(default_factory=lambda: np.zeros(0))
    history: Array = field(default_factory=lambda: np.zeros((0, 2)))
    collected: Array = field(default_factory=lambda: np.zeros(0))
    pending: str = ""
    spent: int = 0


@dataclass
class Ledger:
    record: Record
    checkpoint: Checkpoint
    device: Device
    measurement: Measurement
    shots: int
    max_shots: int

    @property
    def shots_per_set(self) -> int:
        return self.shots * self.measurement.bases

    @property
    def sets_per_job(self) -> int:
        return JOB_EXECUTIONS // self.shots_per_set

    def unpaid(self, sets: int) -> int:
        """How many of the current step's sets are still to be sent."""
        is_paid = self.record.pending and self.device.service is not None
        return max(sets - len(self.record.collected) - (self.sets_per_job if is_paid else 0), 0)

    def save(self) -> None:
        self.checkpoint.save_records([self.record], now=True)

    def measure(self, sets: Array, seed: int) -> Array:
        record = self.record
        while (done := len(record.collected)) < len(sets):
            if record.spent + self.unpaid(len(sets)) * self.shots_per_set > self.max_shots:
                raise OutOfShots
            job = None
            try:
                job = self._job(sets[done : done + self.sets_per_job], seed + done)
                rows = self.measurement.rows(job.result())
            except QuencError:
                raise
            except Exception as error:
                raise DeviceError(self._failure(job, error)) from None
            record.collected, record.pending = np.concatenate([record.collected, rows]) if done else rows, ""
            self.save()
        return record.collected

    def _job(self, sets: Array, seed: int) -> Any:
        record, measurement = self.record, self.measurement
        if record.pending and self.device.service is not None:
            return self.device.service.job(record.pending)
        record.spent += len(sets) * self.shots_per_set
        self.save()
        options: Any = {"is_estimator": measurement.is_estimator, "num_qubits": measurement.num_qubits}
        job = self.device.submit(measurement.pubs(sets), shots=self.shots, seed=seed, **options)
        record.pending = job.job_id()
        self.save()
        return job

    def _failure(self, job: Any, error: Exception) -> str:
        """A job is given up only if the service says that it failed: a lost connection may leave it running."""
        name = f"job {self.record.pending}" if self.record.pending else "a job"
        try:
            has_failed = job is not None and str(job.status()).rpartition(".")[2] in ("ERROR", "CANCELLED")
        except Exception:
            has_failed = False
        if has_failed:
            self.record.pending = ""
            self.save()
        kept = f"; {len(self.record.history)} steps are kept in {self.checkpoint.path}, and the same call resumes"
        return f"{name} gave no result ({described(error)}){kept if self.checkpoint.path else ''}"
