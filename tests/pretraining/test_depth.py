"""With no start, a deeper ansatz of ours ends no worse, and no run ends on a saddle."""

import functools
import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from experiments.benchmarks.workloads import random_spin_chain, xxz_hamiltonian
from tests.oracles import assert_close, brickwork

FAMILIES = {
    "sequential": (functools.partial(qt.sequential_ansatz, 6), [1, 2, 3]),
    "simultaneous": (functools.partial(qt.simultaneous_ansatz, 6), [1, 2, 3]),
    "warm start": (functools.partial(qt.warm_start_ansatz, 6), [2, 4]),
    "device": (functools.partial(qt.device_ansatz, list(itertools.pairwise(range(6)))), [0, 1, 2]),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", FAMILIES)
def test_deeper_is_no_worse(name, seed):
    (build, depths), hamiltonian = FAMILIES[name], random_spin_chain(6, seed)
    found = [qt.pretrain(build(layers), hamiltonian, seed, steps=30) for layers in depths]
    assert all(deeper.value <= shallower.value + 1e-9 for shallower, deeper in itertools.pairwise(found))
    assert_close(Statevector(found[-1].circuit).expectation_value(hamiltonian).real, found[-1].value)


def test_nor_is_a_fidelity():
    target = brickwork(6, 2, 0)
    first, second = (qt.pretrain(qt.simultaneous_ansatz(6, layers), target, steps=10) for layers in (2, 3))
    assert_close(abs(Statevector(second.circuit).inner(Statevector(target))) ** 2, second.value)
    assert second.value >= first.value


@pytest.mark.filterwarnings("error")
def test_patterns_with_no_overlap_are_passed_over_and_progress_only_rises():
    target, seen = QuantumCircuit(4), []
    target.h(range(4))
    target.cz([0, 1, 2], [1, 2, 3])
    assert qt.pretrain(qt.sequential_ansatz(4, 2), target, progress=lambda done, _: seen.append(done)).value > 0.2
    assert seen == sorted(seen)


def test_one_layer_starts_from_singlets():
    assert qt.pretrain(qt.sequential_ansatz(20, 1), xxz_hamiltonian(20), steps=1).value < -0.75 * 10 + 0.01


def test_a_flat_saddle_is_left():
    """The energy is sin(a)^3. From above 0, a descent comes to rest there."""
    ansatz = QuantumCircuit(3)
    ansatz.ry(Parameter("a"), range(3))
    for seed in range(8):
        trained = qt.pretrain(ansatz, "XXX", seed)
        assert (trained.stop, trained.value) == ("converged", pytest.approx(-1))


def test_a_stop_during_growth_gives_a_true_value_and_resumes(tmp_path):
    def interrupt(done, total):
        seen.append(done / total)
        if 3 * done > total and not stops:
            stops.append(len(seen))
            raise KeyboardInterrupt

    given, seen, stops = (qt.sequential_ansatz(6, 3), random_spin_chain(6, 1)), [], []
    options = {"steps": 30, "progress": interrupt, "checkpoint": tmp_path / "run.npz"}
    for stopped in (qt.pretrain(*given, **options), qt.pretrain(*given, max_seconds=1e-9)):
        assert stopped.stop in ("interrupted", "time limit")
        assert_close(Statevector(stopped.circuit).expectation_value(given[1]).real, stopped.value)
    assert np.array_equal(qt.pretrain(*given, **options).parameters, qt.pretrain(*given, steps=30).parameters)
    assert (min(seen[stops[0] :]) >= 1 / 3, max(seen)) == (True, 1)
