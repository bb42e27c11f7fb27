"""Finding a device by name, and sending it jobs through qiskit-ibm-runtime."""

import contextlib
import math
import struct
import zlib
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any

from qiskit.primitives import BackendEstimatorV2

from quenc_tn.errors import DeviceError, InputError
from quenc_tn.hardware.noisy_prediction import estimating_job, sampling_job
from quenc_tn.support.extras import import_extra, is_instance

_DEFAULTS = {5: "FakeManilaV2", 12: "FakeGuadalupeV2"}
_WIDE_DEFAULT = "FakeKingston"
_ALL_MEASURED_QUBITS = 16
"""Runtime's estimator measures every qubit of a device, so on Aer a wider circuit uses Qiskit's estimator instead."""

UNREADABLE = (TypeError, ValueError, LookupError, AttributeError, EOFError, OverflowError, struct.error, zlib.error)
"""The exceptions that reading a malformed result can raise."""


class JobFailed(Exception):
    """A job will never give a result."""


def _runtime(part: str = "") -> Any:
    return import_extra(f"qiskit_ibm_runtime{part}", "ibm")


@dataclass(frozen=True)
class Device:
    """A backend, and the Runtime `service` that can find its jobs again by id. A local backend has no service."""

    backend: Any
    service: Any = None

    @property
    def instance(self) -> str:
        """The backend's instance of the account. A local backend has none."""
        return getattr(self.backend, "_instance", None) or ""

    @property
    def active_instance(self) -> str:
        """The instance of the job that was last sent or found."""
        return self.service.active_instance() if self.instance else ""

    @property
    def max_shots(self) -> float:
        """The most shots that a real device takes for one circuit."""
        is_real = is_instance(self.backend, "IBMBackend")
        return (is_real and getattr(self.backend.configuration(), "max_shots", None)) or math.inf

    def submit(self, pubs: list[Any], *, is_estimator: bool, shots: int, seed: int, tag: str) -> Any:
        """Send a job. A fake device is simulated here, while a real device or an Aer backend goes through Runtime.

        Twirling and error mitigation are off, since they spend shots that the budget would not count.
        """
        backend = self.backend
        if not is_instance(backend, "IBMBackend", "AerBackend"):
            return (estimating_job if is_estimator else sampling_job)(pubs, backend, shots, seed)
        options: dict[str, Any] = {"default_shots": shots, "twirling": {"enable_gates": False, "enable_measure": False}}
        options["environment"], runtime = {"job_tags": [tag]}, _runtime()
        if not isinstance(backend, runtime.IBMBackend):
            if is_estimator and pubs[0][0].num_qubits > _ALL_MEASURED_QUBITS:
                own = {"default_precision": (shots - 0.5) ** -0.5, "seed_simulator": seed}
                return BackendEstimatorV2(backend=backend, options=own).run(pubs)
            options["simulator"] = {"seed_simulator": seed}
        if is_estimator:
            return runtime.EstimatorV2(backend, options=options | {"resilience_level": 0}).run(pubs)
        return runtime.SamplerV2(backend, options=options).run(pubs, shots=shots)

    def find_by_tag(self, tag: str, instance: str) -> Any:
        """The job with this tag, or None. `instance` is where it was meant to go.

        Runtime sends a job by its backend's name, which may stand for the same device on yet another instance.
        """
        by_name = self.service.backend(self.backend.name)._instance if self.instance else ""
        for each in dict.fromkeys([instance or self.instance, self.instance, by_name]):
            for job in self.service.jobs(limit=1, job_tags=[tag], instance=each or None):
                return job
        return None

    def job(self, job_id: str, tag: str, instance: str) -> Any:
        """Ask the job's own instance first, since Runtime takes any error of another one for a missing job."""
        if (instance := instance or self.instance) != self.active_instance:
            self.service.jobs(limit=1, job_tags=[tag or job_id], instance=instance)  # which makes it the active one
        try:
            return self.service.job(job_id)
        except _runtime(".exceptions").RuntimeJobNotFound:
            raise JobFailed("the service does not know it") from None

    def result(self, job: Any) -> Any:
        """Wait for a job's result.

        Raises `JobFailed` if the job failed or was cancelled, or if its result is gone or cannot be decoded in two
        tries. Any other error may be temporary, and is raised as it is.
        """
        try:
            with contextlib.suppress(*UNREADABLE):
                return job.result()
            return job.result()
        except Exception as error:
            status = str(job.status()).rpartition(".")[2]
            is_lost = isinstance(error, UNREADABLE) or getattr(error, "status_code", None) == HTTPStatus.NOT_FOUND
            if status in ("ERROR", "CANCELLED") or (status == "DONE" and is_lost):
                raise JobFailed(redacted(error)) from None
            raise


def find_device(backend: Any, num_qubits: int, service: Any = None) -> Device:
    """Resolve a backend or its name. Only a name that starts with ibm_ contacts IBM, with Qiskit's saved account."""
    if backend is None:
        backend = next((name for size, name in _DEFAULTS.items() if num_qubits <= size), _WIDE_DEFAULT)
    if not isinstance(backend, str):
        if not hasattr(backend, "target"):
            raise InputError(f"backend must be a Qiskit backend or the name of one, not {type(backend).__name__}")
        return Device(backend, service or getattr(backend, "service", None))
    if backend.startswith("ibm_"):
        try:
            service = service or _runtime().QiskitRuntimeService()
            return Device(service.backend(backend), service)
        except InputError:
            raise
        except Exception as error:
            raise DeviceError(f"cannot reach {backend} with Qiskit's saved account: {redacted(error)}") from None
    fakes, wanted = _runtime(".fake_provider"), backend.lower().replace("_", "").removesuffix("v2")
    for name, kind in vars(fakes).items():
        if name.startswith("Fake") and name.lower().removesuffix("v2") == wanted and hasattr(kind, "target"):
            return Device(kind(), service)
    raise InputError(f"unknown backend {backend!r}; name a fake one, such as FakeManilaV2, or a real one, as ibm_NAME")


def redacted(error: Exception) -> str:
    """An error's text, with every word removed that is long enough to be an API token."""
    return " ".join("..." if len(word) >= 32 else word for word in f"{type(error).__name__}: {error}".split())[:300]
