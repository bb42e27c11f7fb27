"""Tracking the jobs of a fine-tuning run in its checkpoint, so that none is lost or paid for twice.

A job's tag is saved before the job is sent, and its id and cost as soon as it exists. A rerun that finds a tag with no
id asks the service whether that job was created.
"""

import contextlib
import secrets
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quenc_tn.errors import DeviceError, FileError, QuencError
from quenc_tn.hardware.devices import UNREADABLE, Device, JobFailed, redacted
from quenc_tn.hardware.training_jobs import Measurement
from quenc_tn.support.checkpoints import Checkpoint
from quenc_tn.support.types import Array

JOB_EXECUTIONS = 10_000_000
"""IBM's limit on the parameter sets times the shots of one job."""


class OutOfShots(Exception):
    """Finishing the current step would exceed the shot budget."""


@dataclass
class JobRecord:
    """The state of a fine-tuning run, as its checkpoint stores it.

    `collected` has the current step's results so far, with a row for each parameter set. `pending`, `tag` and `price`
    are the id, tag and shots of the job in progress, which went to `instance`. Those shots are added to `spent` once
    the job has an id. `circuit` is the fingerprint of the ansatz's gates. An older file lacks it and `instance`.
    """

    angles: Array
    moments: Array
    best_angles: Array
    best_row: Array = field(default_factory=lambda: np.zeros(0))
    history: Array = field(default_factory=lambda: np.zeros((0, 2)))
    collected: Array = field(default_factory=lambda: np.zeros(0))
    pending: str = ""
    spent: int = 0
    tag: str = ""
    price: int = 0
    instance: str = ""
    circuit: str = ""

    def change(self, **values: Any) -> None:
        """Update several fields at once, so that Ctrl-C cannot leave only some of them changed."""
        vars(self).update(values)


@dataclass
class Ledger:
    """Sends each step's parameter sets as jobs, within `max_shots`, and saves the record after every change."""

    record: JobRecord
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

    @property
    def _has_open_job(self) -> bool:
        return bool(self.record.pending) and self.device.service is not None

    def unsent(self, sets: int) -> int:
        """How many of the current step's sets are still to be sent."""
        return max(sets - len(self.record.collected) - (self.sets_per_job if self._has_open_job else 0), 0)

    def save(self) -> None:
        self.checkpoint.save_records([self.record], now=True)

    def recover(self) -> None:
        """Find the job of a run that ended between sending it and saving its id."""
        if self.device.service is None or self.record.pending or not self.record.tag:
            return
        try:
            job = self.device.find_by_tag(self.record.tag, self.record.instance)
        except Exception as error:
            raise DeviceError(
                f"cannot ask whether the job tagged {self.record.tag} exists ({redacted(error)}); nothing was sent"
            ) from None
        if job is not None:
            self._mark_sent(job)

    def open_job_note(self) -> str | None:
        record = self.record
        if self.device.service is None or not (record.pending or record.tag):
            return None
        if not record.pending:
            return f"a job tagged {record.tag} may have been sent; the same call finds and collects it"
        return (
            f"job {record.pending} is still on {self.device.backend.name}; the same call collects it, and "
            f"QiskitRuntimeService().job({record.pending!r}).cancel() cancels it"
        )

    def measure(self, sets: Array, seed: int) -> Array:
        record = self.record
        while (done := len(record.collected)) < len(sets):
            if record.spent + self.unsent(len(sets)) * self.shots_per_set > self.max_shots:
                raise OutOfShots
            batch = sets[done : done + self.sets_per_job]
            job = None if self._has_open_job else self._send(batch, seed + done)
            rows = self._collect(job, len(batch))
            record.change(collected=np.concatenate([record.collected, rows]) if done else rows, pending="", tag="")
            self.save()
        return record.collected

    def _send(self, sets: Array, seed: int) -> Any:
        """Submit a job. A tag whose job was never found is reused, so that the job is recognised if it shows up."""
        record, measurement = self.record, self.measurement
        tag = record.tag or f"quenc-tn-{secrets.token_hex(10)}"
        record.change(pending="", tag=tag, price=len(sets) * self.shots_per_set, instance=self.device.instance)
        self.save()
        try:
            pubs = measurement.pubs(sets)
            job = self.device.submit(pubs, is_estimator=measurement.is_estimator, shots=self.shots, seed=seed, tag=tag)
        except QuencError:
            raise
        except Exception as error:
            with contextlib.suppress(DeviceError):
                self.recover()  # the job may exist, with only the reply lost
            if not record.pending:
                raise DeviceError(f"a job could not be sent ({redacted(error)}){self._resume_note()}") from None
            return None
        self._mark_sent(job)
        return job

    def _mark_sent(self, job: Any) -> None:
        record = self.record
        record.change(pending=job.job_id(), spent=record.spent + record.price, instance=self.device.active_instance)
        try:
            self.save()
        except FileError as error:
            raise FileError(f"{error}; {self.open_job_note() or 'its last job is not saved'}") from error

    def _collect(self, job: Any, count: int) -> Array:
        """Fetch a job's rows. Forget the job only if it has failed for good, since it may outlive a connection."""
        name = f"job {self.record.pending}"
        try:
            job = job or self.device.job(self.record.pending, self.record.tag, self.record.instance)
            return self._rows(self.device.result(job), count)
        except JobFailed as error:
            self.record.change(pending="", tag="")
            self.save()
            raise DeviceError(f"{name} failed ({error}){self._resume_note()}") from None
        except Exception as error:
            raise DeviceError(f"{name} gave no result ({redacted(error)}){self._resume_note()}") from None

    def _rows(self, result: Any, count: int) -> Array:
        try:
            rows = self.measurement.rows(result)
        except UNREADABLE as error:
            raise JobFailed(f"its result is empty or malformed: {redacted(error)}") from None
        if len(rows) != count or not np.isfinite(rows).all():
            raise JobFailed("its result is incomplete")
        return rows

    def _resume_note(self) -> str:
        if not self.checkpoint.path:
            return ""
        return f"; {len(self.record.history)} steps are kept in {self.checkpoint.path}, and the same call resumes"
