from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import quenc_tn as qt
from quenc_tn.hardware import ledger
from quenc_tn.hardware.devices import Device
from tests.oracles import ising_chain

GRAPH = qt.MaxCut([[0, 1, 0.2, 0], [0, 0, 0.7, 0.1], [0, 0, 0, 0.9], [0, 0, 0, 0]])
STEP = 7 * 100


class Killed(BaseException):
    pass


class StandIn:
    """A service that keeps its jobs, whose results fail where `faults` says so."""

    def __init__(self, monkeypatch):
        self.jobs, self.faults, real = [], {}, Device.submit

        def submit(*given, **options):
            result, number = real(*given, **options).result(), len(self.jobs)

            def collect():
                if number in self.faults:
                    raise self.faults.pop(number)
                return result

            status = "ERROR" if isinstance(self.faults.get(number), RuntimeError) else "DONE"
            self.jobs.append(SimpleNamespace(job_id=lambda: str(number), result=collect, status=lambda: status))
            return self.jobs[-1]

        monkeypatch.setattr(Device, "submit", submit)

    def backend(self, _):
        return FakeManilaV2()

    def job(self, job_id):
        return self.jobs[int(job_id)]


@pytest.fixture
def service(monkeypatch):
    return StandIn(monkeypatch)


@pytest.fixture
def run(service, tmp_path):
    def run(file="run.npz", **options):
        options = {"steps": 3, "shots": 100, "confirm": True, "checkpoint": tmp_path / file} | options
        return qt.finetune(qt.solve(GRAPH, 1, steps=0), "ibm_stand_in", service=service, **options)

    return run


@pytest.mark.parametrize(("fault", "jobs"), [(Killed(), 3), (ConnectionError("lost"), 3), (RuntimeError("x" * 44), 4)])
def test_a_resumed_run_pays_only_for_a_failed_job(service, run, fault, jobs):
    service.faults[1] = fault
    with pytest.raises((Killed, qt.DeviceError)) as caught:
        run()
    assert "xxx" not in str(caught.value)
    resumed = run()
    assert (len(service.jobs), resumed.shots_spent) == (jobs, jobs * STEP)
    assert resumed.trained.history["cost"].tolist() == run("other.npz").trained.history["cost"].tolist()


def test_the_budget_and_the_job_limit_hold(service, run, monkeypatch):
    monkeypatch.setattr(ledger, "JOB_EXECUTIONS", 400)
    found = run(max_shots=3 * STEP - 1)
    assert (found.trained.stop, found.shots_spent) == ("shot budget", 2 * STEP)
    assert [job.result()[0].data.meas.array.size for job in service.jobs] == [400, 300] * 2


def test_nothing_is_sent_without_consent(service, run):
    shown = []
    for options in ({"confirm": shown.append}, {"confirm": None}, {"checkpoint": None}, {"max_shots": 5}):
        with pytest.raises(qt.QuencError):
            run(**options)
    assert shown == ["This sends up to 3 jobs and 2,100 shots to fake_manila."]
    assert not service.jobs


def test_quenc_trains_with_a_constraint():
    found = qt.finetune(
        qt.solve(GRAPH, 2, constraints=[(0, 2)], steps=0), steps=8, shots=500, learning_rate=0.2
    ).trained
    assert found.bits[0] != found.bits[2]
    assert found.history["cost"][-1] > found.history["cost"][0]
    assert 0 < found.pass_probability < 1


@pytest.mark.parametrize("gradient", ["shift", "spsa"])
def test_an_energy_falls_with_shared_parameters(gradient):
    ansatz = qt.sequential_ansatz(3, 1)
    ansatz = ansatz.assign_parameters({ansatz.parameters[2]: 2 * ansatz.parameters[0]})
    start = qt.pretrain(ansatz, ising_chain(3), start=[1.3, -2], steps=0)
    found = qt.finetune(start, steps=8, shots=500, gradient=gradient, learning_rate=0.15).trained
    exact = Statevector(found.circuit).expectation_value(ising_chain(3)).real
    assert exact < start.value - 1
    assert np.abs(found.value - exact) < 0.6
