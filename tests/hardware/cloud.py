"""Runtime's own service, backend, job and primitive classes, over a client that keeps its jobs in a folder."""

import json
import os
import signal
from pathlib import Path

from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import QiskitRuntimeService, fake_provider
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

NAME = "ibm_mock"


class Client:
    """`faults` maps an event and a job's number to what happens there, once: an error, a value, or "kill"."""

    def __init__(self, folder, device, instance="instance"):
        self.folder, self.faults, self._instance = Path(folder), {}, instance
        fake = getattr(fake_provider, device)
        self.configuration, self.properties = (
            json.loads(Path(fake.dirname, name).read_text()) for name in (fake.conf_filename, fake.props_filename)
        )
        self.configuration["backend_name"] = NAME

    @property
    def jobs(self):
        return [json.loads(file.read_text()) for file in sorted(self.folder.glob("job-*"))]

    def at(self, event, number, usual=None):
        fault = self.faults.pop((event, number), usual)
        if fault == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if isinstance(fault, BaseException):
            raise fault
        return fault() if callable(fault) else fault

    def backend_configuration(self, **_):
        return json.loads(json.dumps(self.configuration))

    def backend_properties(self, *_, **__):
        return json.loads(json.dumps(self.properties))

    def backend_status(self, name):
        return {
            "backend_name": name,
            "backend_version": "1.0.0",
            "operational": True,
            "pending_jobs": 0,
            "status_msg": "active",
        }

    def program_run(self, program_id, params, job_tags, **_):
        number = len(self.jobs)
        self.at("submit", number)
        job = {"id": f"job-{number:03}", "backend": NAME, "program": {"id": program_id}, "tags": job_tags}
        (self.folder / job["id"]).write_text(json.dumps(job | {"result": _result(params)}))
        self.at("reply", number)
        return job

    def job_get(self, job_id, **_):
        number = int(job_id[-3:])
        if number >= len(self.jobs) or self.faults.get(("forgotten", number)):
            raise RequestsApiError("not found", 404)
        return self.jobs[number] | {"state": {"status": self.at("status", number, "Completed")}}

    def jobs_get(self, job_tags, **_):
        self.at("list", len(self.jobs))
        found = [job for job in self.jobs if set(job_tags) <= set(job["tags"])]
        return {"jobs": found, "count": len(found)}

    def job_results(self, job_id):
        number = int(job_id[-3:])
        return self.faults.get(("always", number)) or self.at("result", number, self.jobs[number]["result"])


def _result(params):
    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[params["schema_version"]]
    program, options = converter.decoder(converter.model.model_validate(params))
    for item in program.items:
        if hasattr(item, "samplex"):
            item.samplex.finalize()
    options.simulator.seed_simulator = 1
    items = [
        schema.QuantumProgramResultItemModel(
            results={name: CompressedTensorModel.from_numpy(array) for name, array in item.items()}, metadata={}
        )
        for item in run_quantum_program(AerSimulator(), program, options.simulator)
    ]
    passed = {name: params["quantum_program"][name] for name in ("passthrough_data", "semantic_role")}
    return schema.QuantumProgramResultModel(data=items, metadata={"chunk_timing": []}, **passed).model_dump_json()


class Service(QiskitRuntimeService):
    """Only the account is replaced, so nothing can reach a network. A name means the `preferred` instance's device."""

    preferred = "instance"

    def __init__(self, folder, device="FakeManilaV2"):
        self.client = self._active_api_client = Client(folder, device)
        self._api_clients, self._channel = {"instance": self.client}, "ibm_quantum_platform"
        self._backend_configs, self._backends_info_per_instance, self._backend_instance_groups = {}, {}, []

    def switch_to_another_instance(self):
        """It has the same device, and jobs of its own."""
        (folder := self.client.folder / "other").mkdir()
        self._api_clients["other"] = self._active_api_client = Client(folder, "FakeManilaV2", "other")
        return self._active_api_client

    def usage(self):
        return {}

    def backend(self, name, use_fractional_gates=False):
        backend = self._create_backend_obj(name, self.preferred, use_fractional_gates)
        backend.options.use_fractional_gates = use_fractional_gates
        return backend
