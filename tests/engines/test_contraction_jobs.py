import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from quenc_tn.engines import contraction_jobs
from tests.oracles import assert_close, brickwork

CIRCUIT, BITS, SLICED = brickwork(10, 8, 4), "0110100011", qt.Search(min_slices=64)


def amplitude(**options):
    return qt.amplitude(CIRCUIT, BITS, search=SLICED, **options)


def stop_at_ten(done, _):
    if done == 10:
        raise KeyboardInterrupt


def test_any_executor_gives_the_serial_value():
    with ThreadPoolExecutor(3) as executor:
        assert amplitude(executor=executor) == amplitude()
    assert_close(amplitude(), Statevector(CIRCUIT).data[int(BITS, 2)])


def test_dask_survives_a_killed_worker():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        assert amplitude(executor=cluster.scheduler_address) == pytest.approx(amplitude(), abs=1e-15)
        victims = [min(client.run(os.getpid).values())]

        def kill_midway(done, _):
            if done == 3:
                os.kill(victims.pop(), signal.SIGKILL)

        assert amplitude(executor=client, progress=kill_midway) == pytest.approx(amplitude(), abs=1e-15)
        assert not victims


def test_a_lost_scheduler_gives_one_line_and_the_run_resumes(tmp_path):
    distributed = pytest.importorskip("distributed")
    line = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--host=127.0.0.1", "--port=0", "--no-dashboard"]
    line += ["--dashboard-address=127.0.0.1:0", f"--scheduler-file={tmp_path / 'scheduler.json'}"]
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as scheduler:
        try:
            with distributed.Client(scheduler_file=tmp_path / "scheduler.json", set_as_default=False) as client:
                threading.Timer(1, scheduler.kill).start()
                with pytest.raises(qt.QuencError, match=r"scheduler .* went away.*checkpoint"):
                    amplitude(executor=client, checkpoint=tmp_path / "run.npz")
        finally:
            scheduler.kill()
    assert amplitude(checkpoint=tmp_path / "run.npz") == amplitude()


def test_a_resumed_run_repeats_no_slice(tmp_path, monkeypatch):
    expected, seen, original = amplitude(), [], contraction_jobs.contract_slices
    monkeypatch.setattr(contraction_jobs, "contract_slices", lambda *given: seen.extend(given[2]) or original(*given))
    with pytest.raises(KeyboardInterrupt):
        amplitude(checkpoint=tmp_path / "run.npz", progress=stop_at_ten)
    assert len(seen) == 10
    assert amplitude(checkpoint=tmp_path / "run.npz") == expected
    assert seen == list(range(qt.plan(CIRCUIT, BITS, search=SLICED).slices))


def test_another_runs_checkpoint_is_refused_and_kept(tmp_path):
    amplitude(checkpoint=(file := tmp_path / "run.npz"))
    saved = file.read_bytes()
    with pytest.raises(qt.QuencError, match=r"run\.npz"):
        qt.amplitude(CIRCUIT, "1" * 10, checkpoint=file)
    assert file.read_bytes() == saved


def test_a_long_contraction_is_refused_with_its_cost():
    with pytest.raises(qt.BudgetError, match=r"10\^.* multiplications"):
        qt.amplitude(brickwork(50, 100, 0), "0" * 50, "contract", search=qt.Search(repeats=1))
