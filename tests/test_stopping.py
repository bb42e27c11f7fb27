"""Ctrl-C and `max_seconds` stop every engine, on every thread. Each run here would take minutes or more."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from qiskit import QuantumCircuit
from qiskit_aer import noise
from quenc_tn.contraction.stopping import Stopped, check_stop, stopping_at
from quenc_tn.contraction.tasks import in_order

import quenc_tn as qt
from quenc_tn.engines import contraction_options
from quenc_tn.engines.mps import compiled_shots, long_calls
from quenc_tn.support.threads import map_on_cores, thread_limit
from tests.lattices import grid, ry_cz
from tests.oracles import brickwork


def damping(gate="unitary"):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(
        noise.amplitude_damping_error(0.01).expand(noise.depolarizing_error(0.01, 1)), gate
    )
    return model


def dynamic(num_qubits, depth, repeats):
    circuit, block = QuantumCircuit(num_qubits, num_qubits), brickwork(num_qubits, depth, 0)
    for _ in range(repeats):
        circuit.compose(block, inplace=True)
        circuit.measure(0, 0)
    circuit.measure(range(num_qubits), range(num_qubits))
    return circuit


def distant_gates():
    """Each takes seconds, in one call of a kernel."""
    start, circuit = qt.simulate(brickwork(150, 7, 0)), QuantumCircuit(150)
    for qubit in range(20):
        circuit.append(brickwork(2, 1, qubit).data[0].operation, [qubit, 149 - qubit])
    return lambda: qt.simulate(circuit, initial_state=start, max_bond=512, reorder=False)


def work_after_ctrl_c(run):
    """The processor time until all threads have ended, which a busy machine does not stretch."""
    sent = []

    def interrupt(after=time.process_time() + 1.5):  # noqa: B008
        while time.process_time() < after:
            time.sleep(0.02)
        sent.append(time.process_time())
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        run()
    for thread in set(threading.enumerate()) - {threading.current_thread()}:
        thread.join()
    return time.process_time() - sent[0]


def interrupt_each():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    circuit, options = dynamic(24, 20, 10), {"noise": damping(), "max_bond": 96}
    qt.run(dynamic(4, 2, 2), 50, **options)

    def on_the_users_threads():
        with ThreadPoolExecutor(2) as pool:
            qt.run(circuit, 100, executor=pool, **options)

    def in_a_job():
        qt.MPSSampler(max_bond=96).run([circuit]).result()

    def in_short_calls():
        with thread_limit(1):
            qt.run(dynamic(10, 4, 30), 10**7)

    runs = [lambda: qt.run(circuit, 1, **options), on_the_users_threads, distant_gates(), in_a_job, in_short_calls]
    print(json.dumps([work_after_ctrl_c(run) for run in runs]))


@pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals")
def test_ctrl_c_stops_compiled_loops_on_every_thread():
    line = [sys.executable, "-c", "from tests.test_stopping import *; interrupt_each()"]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(line, capture_output=True, text=True, timeout=300, env=environment)
    assert done.returncode == 0, done.stderr
    assert max(json.loads(done.stdout)) < 3


RUNS = {
    "ideal shots": lambda **limit: qt.run(brickwork(50, 60, 0), max_bond=256, **limit),
    "noisy shots": lambda **limit: qt.run(brickwork(12, 10, 0), 10**7, method="mps", noise=damping(), **limit),
    "dynamic shots": lambda **limit: qt.run(dynamic(10, 4, 30), 10**7, **limit),
    "amplitude": lambda **limit: qt.amplitude(brickwork(50, 60, 0), "0" * 50, max_bond=256, **limit),
    "lattice value": lambda **limit: qt.expectation(ry_cz(grid(8, 8), 40), "Z9", "peps", max_bond=16, **limit),
}


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_max_seconds_stops_a_run_that_no_prediction_refuses(run, monkeypatch):
    monkeypatch.setattr(contraction_options, "_LOADING_SECONDS", 0)
    with pytest.raises(qt.BudgetError, match=r"went past max_seconds=0\.3"):
        run(max_seconds=0.3)


def test_max_seconds_stops_a_contraction_that_is_slower_than_predicted(monkeypatch):
    monkeypatch.setattr(contraction_options, "_LOADING_SECONDS", 0)
    slowly = {"search": qt.Search(min_slices=4), "progress": lambda *_: time.sleep(0.3)}
    with pytest.raises(qt.BudgetError, match="went past max_seconds"):
        qt.amplitude(brickwork(6, 6, 0), "0" * 6, max_seconds=0.3, **slowly)


def test_the_default_limit_stops_nothing(monkeypatch):
    hours = iter(range(0, 10**9, 3600))
    monkeypatch.setattr(time, "monotonic", lambda: next(hours))
    assert sum(qt.run(dynamic(4, 2, 2), 20).values()) == 20
    assert abs(qt.expectation(brickwork(4, 2, 0), "Z0", "mps")) < 1


def test_pauses_and_threads_do_not_change_the_shots(form, monkeypatch):
    def shots():
        return qt.run(dynamic(5, 2, 2), 30, method="mps", noise=damping())

    expected = shots()
    monkeypatch.setattr(compiled_shots, "_PAUSE_SECONDS", 1e-9)
    monkeypatch.setattr(long_calls, "_LONG_WORK", 0)
    assert shots() == expected


def test_tasks_stop_with_a_caller_that_leaves_them_behind():
    def task(number):
        while number:
            check_stop()
            time.sleep(0.001)

    with ThreadPoolExecutor(2) as pool:
        with stopping_at(float("inf"), Stopped()):
            results = in_order(lambda number: list(map_on_cores(task, [number] * 2)), [(0,), (1,), (2,)], pool)
            next(results)
        with pytest.raises(Stopped):
            next(results)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_worker_does_not_keep_the_limit_of_the_call_that_started_it():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        with stopping_at(time.monotonic() - 1, TimeoutError()):
            first = pool.submit(check_stop)
        assert (first.result(), pool.submit(check_stop).result()) == (None, None)
