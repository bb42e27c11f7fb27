"""Runs keep to `max_memory`, and a share of free memory respects the limits of the process and of its cgroup."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import noise

import quenc_tn as qt
from quenc_tn.support import memory_limits
from quenc_tn.support.memory import memory_budget
from quenc_tn.support.random_parts import random_parts
from tests.lattices import grid, ry_cz
from tests.oracles import brickwork


def flips(chance):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.pauli_error([("X", chance), ("I", 1 - chance)]), ["x", "ry"])
    model.add_basis_gates(["cz"])
    return model


def many_channels(width, count):
    circuit = QuantumCircuit(width)
    circuit.ry(0.3, range(width))
    for _ in range(count):
        circuit.x(range(width))
        for qubit in range(1, width):
            circuit.cx(0, qubit)
    return circuit


def one_outcome(width):
    circuit = QuantumCircuit(width)
    circuit.x(range(width))
    return circuit


@pytest.mark.parametrize(
    ("method", "circuit", "shots", "model", "budget"),
    [
        ("peps", ry_cz(grid(2, 3), 3), 512, flips(1e-2), 2e6),
        ("mps", many_channels(3, 40), 5000, flips(1e-5), 4e6),
        ("mps", one_outcome(600), 1024, None, 4e6),
    ],
    ids=["noisy peps", "noisy mps", "wide mps"],
)
def test_shots_keep_to_a_small_budget_and_stay_the_same(method, circuit, shots, model, budget):
    expected = qt.run(circuit, shots, method=method, noise=model)
    tracemalloc.start()
    try:
        counts = qt.run(circuit, shots, method=method, noise=model, max_memory=budget)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert counts == expected
    assert peak < budget


def test_trajectories_take_a_bond_that_fits():
    circuit = brickwork(14, 10, 0)
    circuit.x(range(14))
    with pytest.warns(UserWarning, match="cannot tell"):
        found = qt.estimate(circuit, "Z3", 1, method="mps", noise=flips(0.01), max_memory="3MB")
    assert (found.largest_bond < 32, found.stopped_by) == (True, "memory")


@pytest.mark.parametrize("most", [0, 3, 7, np.inf])
def test_random_numbers_are_the_same_in_parts(most):
    assert (np.hstack(list(random_parts(5, 4, 7, most))) == np.random.default_rng(5).random((4, 7))).all()


@pytest.mark.skipif(sys.platform != "linux", reason="the limits need Linux")
def test_a_share_is_of_what_the_limits_of_the_process_leave():
    code = """if True:
        import psutil, resource
        from quenc_tn.support.memory import memory_budget
        from quenc_tn.support.threads import core_count
        for limit, used, room in ((resource.RLIMIT_AS, "vms", 2e8), (resource.RLIMIT_DATA, "data", 1e8)):
            cap = getattr(psutil.Process().memory_info(), used) + int(room)
            resource.setrlimit(limit, (cap, resource.getrlimit(limit)[1]))
            print(memory_budget("100%"))
        assert core_count() == 1"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert [int(each) for each in printed.split()] == pytest.approx([2e8, 1e8], rel=0.1)


VERSIONS = {
    1: ("4:cpu,memory:{}\n0::/\n", "cgroup cgroup rw,cpu,memory", "limit_in_bytes", "usage_in_bytes", "total_", 2**63),
    2: ("0::{}\n", "cgroup2 cgroup2 rw", "max", "current", "", "max"),
}


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("own", "root", "expected"),
    [("/job/step/task", "/", 600), ("/pod/job/step", "/pod", 600), ("/other", "/", 300), ("/pod", "/pod", 8800)],
)
def test_a_share_is_of_the_least_room_in_the_cgroups(version, own, root, expected, tmp_path, monkeypatch):
    row, kind, limit_name, used_name, prefix, unlimited = VERSIONS[version]
    mount = tmp_path / "cgroup files"
    levels = {"": (9900, 1400), "job": (1500, 1200), "job/step": (1000, 400), "job/step/task": (unlimited, 400)}
    for path, (limit, used) in (levels | {"other": (500, 500)}).items():
        (folder := mount / path).mkdir()
        (folder / f"memory.{limit_name}").write_text(f"{limit}\n")
        (folder / f"memory.{used_name}").write_text(f"{used}\n")
        (folder / "memory.stat").write_text(f"shmem 50\n{prefix}inactive_file 200\n{prefix}active_file 100\n")
    escaped = str(mount).replace(" ", r"\040")
    (tmp_path / "cgroup").write_text(row.format(own))
    (tmp_path / "mountinfo").write_text(
        f"1 0 0:1 / / rw - ext4 disk rw\n2 1 0:2 {root} {escaped} rw shared:9 - {kind}\n"
    )
    monkeypatch.setattr(memory_limits, "_OWN_PROCESS", tmp_path)
    assert memory_budget("100%") == expected
