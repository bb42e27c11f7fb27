"""No event loses a job, pays for one twice, or blocks a checkpoint."""

import dataclasses
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

import quenc_tn as qt
from quenc_tn.hardware import job_ledger
from quenc_tn.support import files
from tests.hardware.cloud import NAME, Service

SAMPLES = Path(__file__).parents[1] / "samples"
STEP = 5 * 100


def run(service, backend=NAME, **options):
    options = {"steps": 3, "shots": 100, "confirm": True, "checkpoint": service.client.folder / "run.npz"} | options
    return qt.finetune(qt.load(SAMPLES / "solution-1.npz"), backend, gradient="spsa", service=service, **options)


def assert_finishes(service, history, jobs, **options):
    found = run(service, **options)
    assert (len(service.client.jobs), found.shots_spent) == (jobs, jobs * STEP)
    assert found.trained.history["cost"].tolist() == history


@pytest.fixture
def service(tmp_path):
    return Service(tmp_path)


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    return run(Service(tmp_path_factory.mktemp("calm"))).trained.history["cost"].tolist()


@pytest.mark.parametrize(
    ("faults", "jobs"),
    [
        ({("submit", 1): RequestsApiError("over quota", 403)}, 3),
        ({("reply", 1): RequestsApiError("timed out"), ("list", 2): RequestsApiError("timed out")}, 3),
        ({("status", 1): RequestsApiError("x" * 44)}, 3),
        ({("result", 1): RequestsApiError("unavailable", 503)}, 3),
        ({("status", 1): "Failed"}, 4),
        ({("status", 1): "Cancelled"}, 4),
        ({("result", 1): None}, 4),
        ({("result", 1): RequestsApiError("expired", 404)}, 4),
        ({("always", 1): "{}"}, 4),
    ],
)
def test_a_rerun_pays_only_for_a_failed_job(service, history, faults, jobs):
    service.client.faults = dict(faults)
    with pytest.raises(qt.DeviceError, match="1 steps are kept") as caught:
        run(service)
    assert "xxx" not in str(caught.value)
    assert_finishes(service, history, jobs, max_shots=jobs * STEP)


@pytest.mark.parametrize("fault", [{("reply", 1): RequestsApiError("timed out")}, {("result", 1): '{"cut": '}])
def test_a_lost_reply_does_not_stop_the_run(service, history, fault):
    service.client.faults = dict(fault)
    assert_finishes(service, history, 3)


def test_a_job_that_the_service_forgot_has_failed(service, history):
    service.client.faults = {("forgotten", 1): True}
    for message in ("gave no result", "failed"):
        with pytest.raises(qt.DeviceError, match=f"job-001 {message}"):
            run(service)
    assert_finishes(service, history, 4)


def test_nothing_is_sent_while_a_job_may_exist(service, history):
    service.client.faults = {("reply", 0): KeyboardInterrupt(), ("list", 1): RequestsApiError("down", 503)}
    with pytest.raises(KeyboardInterrupt), pytest.warns(UserWarning, match="tagged quenc-tn-"):
        run(service)
    with pytest.raises(qt.DeviceError, match="nothing was sent"):
        run(service)
    assert_finishes(service, history, 3)


@pytest.mark.parametrize("refusals", [1, 100])
def test_a_refused_rename_after_a_submission(service, history, refusals, monkeypatch):
    left, rename = [], os.replace

    def replace(*paths):
        if left:
            raise left.pop()
        rename(*paths)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(files, "_RENAME_PAUSES", (0, 0))
    service.client.faults = {("reply", 1): lambda: left.extend([PermissionError(13, "in use")] * refusals)}
    if refusals > 1:
        with pytest.raises(qt.FileError, match=r"in use.*job-001"):
            run(service)
        left.clear()
    assert_finishes(service, history, 3)


@pytest.mark.parametrize("event", ["submit", "reply", "status"])
def test_a_killed_process(service, history, event):
    code = "import sys; from tests.hardware.test_job_ledger import *; service = Service(sys.argv[1])\n"
    code += "service.client.faults = {(sys.argv[2], 1): 'kill'}; run(service)"
    killed = subprocess.run([sys.executable, "-c", code, service.client.folder, event], cwd=SAMPLES.parents[1])
    assert killed.returncode == -signal.SIGKILL
    assert_finishes(service, history, 3)


def test_a_second_run_on_one_checkpoint_is_refused(service, history):
    def second(*_):
        with pytest.raises(qt.FileError, match="in use by another run"):
            run(service)

    assert_finishes(service, history, 3, progress=second)


def test_ctrl_c_names_the_job_in_the_queue(service, history):
    service.client.faults = {("status", 1): KeyboardInterrupt()}
    with pytest.warns(UserWarning, match=r"job job-001 .* collects it.*\.cancel\(\)"):
        assert run(service).trained.stop == "interrupted"
    assert_finishes(service, history, 3)


def test_a_run_with_no_seed_resumes(service):
    service.client.faults = {("status", 1): RequestsApiError("timed out")}
    with pytest.raises(qt.DeviceError):
        run(service, seed=None)
    assert run(service, seed=None).shots_spent == len(service.client.jobs) * STEP == 3 * STEP


def test_an_energy_is_collected_by_a_rerun(service):
    trained = qt.pretrain(qt.sequential_ansatz(4, 2), "Z0 Z1 + Z2 Z3 - X1", steps=2)
    options = {"steps": 1, "gradient": "spsa", "confirm": True, "checkpoint": service.client.folder / "run.npz"}
    service.client.faults = {("status", 0): RequestsApiError("timed out")}
    with pytest.raises(qt.DeviceError):
        qt.finetune(trained, NAME, service=service, **options)
    assert qt.finetune(trained, NAME, service=service, **options).trained.value == pytest.approx(trained.value, abs=0.2)
    assert len(service.client.jobs) == 1


def test_the_budget_and_the_job_limit_hold(service, monkeypatch):
    monkeypatch.setattr(job_ledger, "JOB_EXECUTIONS", 300)
    found = run(service, max_shots=3 * STEP - 1)
    assert (found.trained.stop, found.shots_spent) == ("shot budget", 2 * STEP)
    assert [service.job(job["id"]).result()[0].data.meas.array.size for job in service.client.jobs] == [300, 200] * 2


def test_nothing_is_sent_without_consent(service):
    shown = []
    for options in ({"confirm": shown.append}, {"confirm": None}, {"checkpoint": None}, {"max_shots": 5}):
        with pytest.raises(qt.QuencError):
            run(service, **options)
    assert shown == ["This sends up to 3 jobs and 1,500 shots to ibm_mock."]
    assert not service.client.jobs


@pytest.mark.parametrize("event", ["reply", "status"])
def test_a_job_is_looked_for_on_the_backends_instance(service, history, event):
    backend, service.client.faults = service.backend(NAME), {(event, 1): KeyboardInterrupt()}
    with pytest.warns(UserWarning, match="the same call"):
        run(service, backend)
    service.switch_to_another_instance().faults = {("list", 0): RequestsApiError("down", 503)}
    assert_finishes(service, history, 3, backend=backend, max_shots=3 * STEP)


def test_a_job_is_collected_when_the_name_now_means_another_instance(service, history):
    service.client.faults = {("reply", 1): KeyboardInterrupt()}
    with pytest.warns(UserWarning, match="tagged"):
        run(service)
    other, service.preferred = service.switch_to_another_instance(), "other"
    assert run(service).trained.history["cost"].tolist() == history
    assert (len(service.client.jobs), len(other.jobs)) == (2, 1)


def test_a_job_that_runtime_sent_to_another_instance_is_found(service, history):
    backend, other, service.preferred = service.backend(NAME), service.switch_to_another_instance(), "other"
    other.faults = {("reply", 1): RequestsApiError("timed out")}
    assert run(service, backend).trained.history["cost"].tolist() == history
    assert (len(service.client.jobs), len(other.jobs)) == (0, 3)


def test_an_outage_of_the_jobs_instance_is_not_taken_for_a_lost_job(service, history):
    backend, service.client.faults = service.backend(NAME), {("status", 1): RequestsApiError("down", 503)}
    with pytest.raises(qt.DeviceError):
        run(service, backend)
    service.switch_to_another_instance()
    service.client.faults = {("status", 1): RequestsApiError("down", 503)}
    with pytest.raises(qt.DeviceError, match="gave no result"):
        run(service, backend)
    assert_finishes(service, history, 3, backend=backend)


def test_a_result_that_does_not_decompress_is_sent_again(service, history):
    def damage():
        text = service.client.jobs[1]["result"]
        service.client.faults["always", 1] = re.sub(r'("data":")eJ', r"\1AA", text)

    service.client.faults = {("reply", 1): damage}
    with pytest.raises(qt.DeviceError, match=r"job-001 failed.*decompress"):
        run(service)
    assert_finishes(service, history, 4)


def small_ansatz(pair=(0, 1), order=(0, 1), fixed=0.3):
    ansatz, angles = QuantumCircuit(3), ParameterVector("angle", 2)
    for qubit, number in enumerate(order):
        ansatz.ry(angles[number], qubit)
    ansatz.rx(fixed, 2)
    ansatz.cx(*pair)
    return ansatz


@pytest.mark.parametrize("change", [{"pair": (1, 0)}, {"order": (1, 0)}, {"fixed": 0.4}])
def test_the_checkpoint_of_another_circuit_is_refused(change, tmp_path):
    trained = qt.pretrain(small_ansatz(), "Z1", start=[0.5, 0.5], steps=0)
    options = {"steps": 1, "shots": 20, "checkpoint": tmp_path / "run.npz"}
    first = qt.finetune(trained, **options)
    with pytest.raises(qt.FileError, match="another circuit"):
        qt.finetune(dataclasses.replace(trained, ansatz=small_ansatz(**change)), **options)
    trained.save(tmp_path / "trained.npz")
    assert qt.finetune(qt.load(tmp_path / "trained.npz"), **options).trained.value == first.trained.value


@pytest.mark.parametrize("extra", [[("IIX", 0)], [("IYI", 0.5), ("IYI", -0.5), ("IXI", 1e-12)]])
def test_a_term_with_no_weight_is_not_measured(service, extra):
    observable = SparsePauliOp.from_list([("IZZ", 2), *extra])
    trained = qt.pretrain(small_ansatz(), observable, start=[0.5, 0.9], steps=0)
    options = {"steps": 1, "shots": 2000, "confirm": True, "checkpoint": service.client.folder / "run.npz"}
    found = qt.finetune(trained, NAME, service=service, **options)
    assert found.shots_spent == 5 * 2000
    assert abs(found.trained.value - Statevector(trained.circuit).expectation_value(observable)) < 0.15


def test_more_shots_than_the_device_takes_are_refused_first(service):
    service.client.configuration["max_shots"] = 99
    with pytest.raises(qt.BudgetError, match="at most 99 shots"):
        run(service)
    assert not service.client.jobs
    assert run(service, shots=99, steps=1).shots_spent == 5 * 99
