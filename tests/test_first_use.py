"""With no kernel built, a run answers at once on NumPy, says what it started, and gets the same result."""

import json
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import psutil
import pytest

import quenc_tn as qt
from quenc_tn import compiling
from quenc_tn.engines.mps.kernels import canonical_form
from quenc_tn.support import kernel_cache
from tests.oracles import assert_close, brickwork, ising_chain, mixed_circuit, with_random_angles

DEMO = ["simulate", "sequential:12x2", "--shots", "50", "--json"]


def results():
    ladder, found = with_random_angles(qt.sequential_ansatz(9, 2)), []
    for circuit in (ladder, mixed_circuit(7, 6, 1), brickwork(10, 8, 0)):
        for options in ({}, {"max_bond": 4}, {"max_bond": 16, "build": "sweep"}):
            state = qt.simulate(circuit, **options)
            found += [
                *state.to_statevector(),
                state.fidelity_estimate,
                state.expectation(ising_chain(state.num_qubits)),
            ]
            found += [*state.sample(40, seed=1).array.ravel()]
    for ansatz in ("sequential", "simultaneous"):
        found += [*qt.solve(qt.Qubo(np.sin(np.arange(1600.0)).reshape(40, 40)), 2, steps=3, ansatz=ansatz).parameters]
    return [*found, *qt.pretrain(qt.simultaneous_ansatz(5, 1), ising_chain(5), steps=3, method="mps").parameters]


def use(monkeypatch, mode):
    monkeypatch.setattr(kernel_cache, "WATCH", kernel_cache.Watch())
    monkeypatch.setitem(os.environ, "QUENC_TN_KERNELS", mode)


def forget_folders():
    kernel_cache.kernel_folder.cache_clear()
    kernel_cache._read_only_folders.cache_clear()


@pytest.fixture
def places(monkeypatch, tmp_path):
    """Two empty places for kernels."""
    folders = [tmp_path / "first", tmp_path / "second"]
    monkeypatch.setattr(kernel_cache, "_places", lambda: folders)
    forget_folders()
    yield folders
    forget_folders()


@pytest.fixture
def builders(monkeypatch, places):
    """Those that were started, each with its families. They only sleep."""
    started = {}

    def start(folder, families, in_background):
        builder = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        started[builder] = families
        return builder

    use(monkeypatch, "auto")
    monkeypatch.setattr(kernel_cache, "_POLL_SECONDS", 0)
    monkeypatch.setattr(kernel_cache, "start_builder", start)
    yield started
    for builder in started:
        builder.kill()
        builder.wait()


def doubled(number):
    return 2 * number


def is_loaded():
    """Whether a small kernel's first call finds it on disk."""
    dispatcher = kernel_cache.cached(numba.njit(doubled))
    assert dispatcher(21) == 42
    return bool(dispatcher.stats.cache_hits)


def test_a_seed_gives_the_same_result_either_way(monkeypatch):
    expected = results()
    use(monkeypatch, "off")
    assert_close(results(), expected, 1e-7)


def test_single_precision_stays_single(form):
    circuit = mixed_circuit(6, 6, 3)
    state = qt.simulate(circuit, float_precision="single")
    assert {site.dtype for site in state._tensors.sites} == {np.dtype(np.complex64)}
    assert_close(state.to_statevector(), qt.simulate(circuit).to_statevector(), 1e-5)


def test_a_run_takes_up_machine_code_as_soon_as_it_is_built(monkeypatch):
    circuit, forms, original = brickwork(12, 12, 0), [], canonical_form.is_built_for
    expected = qt.simulate(circuit, reorder=False).to_statevector()
    use(monkeypatch, "off")
    monkeypatch.setattr("quenc_tn.engines.mps.gate_sweeps._PAUSE_SECONDS", 1e-3)

    def arrive(*_):
        forms.append(original(expected))
        use(monkeypatch, "wait")

    assert_close(qt.simulate(circuit, reorder=False, progress=arrive).to_statevector(), expected)
    assert forms[:2] == [False, True]


def test_a_new_install_answers_and_names_its_builders(tmp_path, command):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "QUENC_TN_KERNELS": "auto"}
    done = subprocess.run([sys.executable, "-m", "quenc_tn", *DEMO], env=environment, capture_output=True, text=True)
    (numbers,) = re.findall(r"in the background.*\(process ([^)]*)\)", done.stderr)
    builders = [psutil.Process(int(number)) for number in numbers.split(" and ")]
    lines = [builder.cmdline() for builder in builders]
    for builder in builders:
        builder.kill()
    assert {family for line in lines for family in line[4:]} == set(kernel_cache.USUAL)
    assert json.loads(done.stdout)["counts"] == command.json(*DEMO)["counts"]


def test_a_builder_that_fails_leaves_the_compiling_to_the_run(monkeypatch, places):
    failed = subprocess.Popen([sys.executable, "-c", "raise SystemExit(1)"])
    failed.wait()
    use(monkeypatch, "auto")
    monkeypatch.setattr(kernel_cache, "start_builder", lambda *_, **__: failed)
    monkeypatch.setattr(kernel_cache, "_POLL_SECONDS", 0)
    assert [kernel_cache.is_ready("float32") for _ in range(2)] == [False, True]


def test_workers_share_two_builders_and_replace_one_that_dies(builders):
    workers = [kernel_cache.Watch() for _ in range(4)]

    def look_for_all():
        with ThreadPoolExecutor(4) as pool:
            for family in kernel_cache.FAMILIES:
                assert not any(pool.map(kernel_cache.Watch.look, workers, [family] * 4))

    look_for_all()
    assert len(builders) == 2
    first, families = next(iter(builders.items()))
    workers = [kernel_cache.Watch() for _ in range(4)]
    look_for_all()
    first.kill()
    first.wait()
    look_for_all()
    (replacement,) = list(builders.values())[2:]
    assert set(replacement) <= set(families)  # one that another worker is just looking at waits for the next builder


@pytest.mark.parametrize("read_only", [[0], [1], [0, 1]], ids=str)
def test_kernels_in_a_read_only_folder_are_used(read_only, places, builders, monkeypatch):
    assert not is_loaded()
    for family in kernel_cache.FAMILIES:
        kernel_cache.stamp(places[0], family).touch()
    places[0].rename(places[read_only[-1]])
    usual = tempfile.TemporaryFile

    def temporary_file(dir):
        if places.index(dir) in read_only:
            raise PermissionError
        return usual(dir=dir)

    monkeypatch.setattr(tempfile, "TemporaryFile", temporary_file)
    forget_folders()
    assert is_loaded()
    assert kernel_cache.is_ready("gates")
    assert compiling.build_all() == (places[read_only[-1]], [])
    assert not builders


@pytest.mark.parametrize("damage", [lambda old: b"", lambda old: old[:-9], lambda old: old[:900] + b"??" + old[902:]])
def test_a_damaged_kernel_is_rebuilt(damage, places):
    is_loaded()
    (file,) = places[0].glob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


def test_compile_looks_for_damage(places, monkeypatch):
    for family in kernel_cache.FAMILIES:
        kernel_cache.stamp(kernel_cache.kernel_folder(), family).touch()
    (places[0] / "draw.nbc").write_bytes(b"damaged")
    monkeypatch.setattr(kernel_cache, "start_builder", lambda *_, **__: subprocess.Popen([sys.executable, "-c", ""]))
    assert compiling.build_all()[1] == list(kernel_cache.FAMILIES)
    assert not any(places[0].glob("*.nbc"))


def test_without_jit_it_runs_on_numpy(command):
    line, environment = [sys.executable, "-m", "quenc_tn", *DEMO], os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(line, env=environment, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["counts"] == command.json(*DEMO)["counts"]


def test_compile_leaves_nothing_to_build(command):
    command.json("compile")
    assert command.json("compile")["built"].startswith("nothing")
    code = "from tests.test_first_use import *; results(); qt.run(mixed_circuit(5, 5, 0), float_precision='single')"
    environment = os.environ | {"QUENC_TN_KERNELS": "auto"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert "compiling" not in done.stderr


def test_a_wrong_mode_is_named(monkeypatch):
    use(monkeypatch, "numpy")
    with pytest.raises(qt.InputError, match="QUENC_TN_KERNELS"):
        qt.simulate(brickwork(2, 1, 0))
