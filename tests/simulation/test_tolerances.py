"""What a tolerance allows is used, reported and kept to; and a long run says so."""

import math
import time
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import noise
from quenc_tn.contraction.stopping import check_stop

import quenc_tn as qt
from experiments.benchmarks.workloads import driven_ising
from quenc_tn.engines.mps import loose_shots, noisy_engine
from quenc_tn.engines.mps.site_tensors import SiteTensors
from quenc_tn.provider import estimator
from quenc_tn.simulation import long_runs, shared_estimates, shot_options
from tests.lattices import grid, kicked, ring
from tests.noise import aer_density
from tests.oracles import assert_close, brickwork, random_observable, with_random_angles


def distance_of(counts, circuit, qubits):
    """On a few qubits, where the shots can resolve it."""
    seen = np.zeros(2**qubits)
    for outcome, count in counts.int_outcomes().items():
        seen[outcome % 2**qubits] += count
    return abs(seen / seen.sum() - Statevector(circuit).probabilities(range(qubits))).sum() / 2


@pytest.fixture
def nothing_is_quick(monkeypatch):
    monkeypatch.setattr(loose_shots, "EXACT_SECONDS", 1e-9)
    monkeypatch.setattr(loose_shots, "_LEAST_LOOSE_TRIAL", 0)
    monkeypatch.setattr(noisy_engine, "EXACT_SECONDS", 1e-9)
    monkeypatch.setattr(estimator, "_QUICK_SECONDS", 0)


@pytest.mark.parametrize("tolerance", [None, 0.02, 0.2])
def test_the_distance_of_loose_shots_covers_the_truth(nothing_is_quick, monkeypatch, tolerance):
    circuit, states = driven_ising(13, 10), []
    monkeypatch.setattr("quenc_tn.engines.mps.shots._read_out", lambda leaf, *_: states.append(leaf.evolution))
    counts = qt.run(circuit, 100, tolerance=tolerance, method="mps")
    state = qt.State(SiteTensors.of(states[-1]), 10**9)
    true = abs(abs(state.to_statevector()) ** 2 - Statevector(circuit).probabilities()).sum() / 2
    assert 0 < true <= counts.distance <= (tolerance or 0.01)
    assert counts.largest_bond < qt.run(circuit, 100, tolerance=0, method="mps").largest_bond


def test_quick_shots_and_those_with_no_tolerance_are_exact(request):
    circuit = driven_ising(13, 10)
    assert qt.run(circuit, tolerance=0.2).distance == 0
    request.getfixturevalue("nothing_is_quick")
    assert qt.run(circuit, tolerance=0).distance == 0


def test_noisy_shots_keep_to_their_tolerance(nothing_is_quick):
    circuit, model = driven_ising(7, 5), noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.amplitude_damping_error(0.03), "rx")
    counts = qt.run(circuit, 1500, noise=model, method="mps", tolerance=0.05)
    ones = sum(count for key, count in counts.items() if key[-4] == "1") / 1500
    assert 0 < counts.distance <= 0.05
    assert abs(ones - aer_density(circuit, model).probabilities([3])[1]) < counts.distance + 0.04


@pytest.mark.parametrize("method", ["auto", "mps", "peps"])
def test_shots_out_of_time_are_truncated(monkeypatch, method):
    def too_slow(*_):
        raise qt.BudgetError("too slow")

    monkeypatch.setattr(shot_options.Sampling, "_by_choice", too_slow)
    circuit = kicked(grid(3, 4), 4, 0.7)
    with warnings.catch_warnings(record=True) as heard:
        counts = qt.run(circuit, 300, tolerance=0.3, method=method, max_seconds=30)
    assert distance_of(counts, circuit, 2) < counts.distance + 0.08
    assert bool(heard) == (counts.distance > 0.3)
    assert method in ("auto", counts.method)


def test_a_missed_tolerance_is_said():
    with pytest.warns(UserWarning, match="miss their tolerance of 0.01"):
        counts = qt.run(brickwork(30, 40, 0), 20, tolerance=0.01, max_seconds=1)
    assert counts.distance > 0.9
    circuit = brickwork(8, 8, 0).measure_all(inplace=False)
    with pytest.warns(UserWarning, match="miss their tolerance"):
        assert qt.MPSBackend(max_bond=2).run(circuit, tolerance=0.01).result().results[0].metadata["distance"] > 0.5


def kicks_and_truth(edges, count):
    circuit, angles = kicked(edges, 5, Parameter("angle")), [[0.3], [0.6]]
    width = circuit.num_qubits
    observables = [[SparsePauliOp.from_sparse_list([("Z", [q], 1), ("XY", [q, 7], -0.5)], width)] for q in range(count)]
    vectors = [Statevector(circuit.assign_parameters(each)) for each in angles]
    return (circuit, observables, angles), [
        [v.expectation_value(each).real for v in vectors] for (each,) in observables
    ]


@pytest.mark.parametrize("count", [2, 6])
@pytest.mark.parametrize("options", [{"method": "mps"}, {"method": "mps", "max_bond": 12}, {"method": "peps"}], ids=str)
@pytest.mark.filterwarnings("ignore:some values miss")
def test_the_estimators_errors_cover_the_truth(count, options):
    pub, truth = kicks_and_truth(ring(12), count)
    data = qt.MPSEstimator(tolerance=0.05, **options).run([pub]).result()[0].data
    assert (abs(data.evs - truth) <= data.stds + 1e-9).all()
    assert data.stds.max() <= (1 if "max_bond" in options else 0.05)


def test_the_chain_checks_shared_values_on_a_short_loop():
    circuit = QuantumCircuit(8)
    for _ in range(5):
        circuit.rx(0.61, range(8))
        circuit.rzz(0.79, range(8), [*range(1, 8), 0])
    labels = ["X" * 8, *["I" * qubit + "X" + "I" * (7 - qubit) for qubit in range(5)]]
    data = qt.MPSEstimator(method="peps", tolerance=0.1).run([(circuit, labels)]).result()[0].data
    truth = [Statevector(circuit).expectation_value(SparsePauliOp(label)).real for label in labels]
    assert (abs(data.evs - truth) <= data.stds + 1e-9).all()


def test_a_precision_is_leave_to_approximate_unless_the_tolerance_is_0(nothing_is_quick, monkeypatch):
    monkeypatch.setattr(shared_estimates, "exact_in_time", lambda *_: None)
    pub, truth = kicks_and_truth(ring(12), 2)
    data = qt.MPSEstimator().run([pub], precision=0.05).result()[0].data
    assert (abs(data.evs - truth) <= data.stds + 1e-9).all()
    assert 0 < data.stds.max() <= 0.05
    assert not qt.MPSEstimator(tolerance=0).run([pub], precision=0.05).result()[0].data.stds.any()


def test_values_that_are_quick_stay_exact():
    circuit, observable = brickwork(6, 5, 0), random_observable(6, 4, 0)
    data = qt.MPSEstimator(tolerance=0.1).run([(circuit, observable)]).result()[0].data
    assert_close([data.evs, data.stds], [Statevector(circuit).expectation_value(observable).real, 0])


def test_values_out_of_time_say_so():
    pub = brickwork(30, 40, 0), ["I" * qubit + "Z" + "I" * (29 - qubit) for qubit in range(10, 16)]
    with pytest.warns(UserWarning, match="some values miss their tolerance"):
        assert qt.MPSEstimator(tolerance=0.01, max_seconds=1).run([pub]).result()[0].data.stds.min() >= 1


@pytest.mark.parametrize("tolerance", [-0.1, math.nan, "0.1", True])
def test_a_bad_tolerance_is_named(tolerance):
    for call in (qt.MPSEstimator, qt.MPSSampler, qt.MPSBackend, lambda **given: qt.run(brickwork(2, 1, 0), **given)):
        with pytest.raises(qt.InputError, match="tolerance must be a number of at least 0"):
            call(tolerance=tolerance)


def test_a_tolerance_of_0_takes_no_cap():
    for call in (qt.MPSEstimator, qt.MPSSampler, lambda **given: qt.run(brickwork(2, 1, 0), **given)):
        with pytest.raises(qt.InputError, match="demands exact results"):
            call(tolerance=0, max_bond=2)


@pytest.mark.parametrize("tolerance", [0, 1e-6])
def test_with_a_tolerance_a_precision_adds_no_noise(tolerance):
    assert qt.MPSEstimator(tolerance=tolerance).run([(QuantumCircuit(1), "Z")], precision=0.1).result()[0].data.evs == 1


def test_feedback_is_deferred_for_the_peps_with_a_tolerance_too():
    circuit = QuantumCircuit(2, 1)
    circuit.ry(0.7, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    found = qt.MPSEstimator(method="peps", tolerance=0.05).run([(circuit, "ZI")]).result()[0].data.evs
    assert_close([found, qt.estimate(circuit, "Z1", method="peps").value], math.cos(0.7))


def test_feedback_on_a_wide_lattice_is_deferred_unasked():
    plain = kicked(grid(7, 7), 2, 0.4, 0.7)
    circuit = QuantumCircuit(49, 1).compose(plain)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    result = qt.MPSEstimator(tolerance=0.01).run([(circuit, "I" * 47 + "ZI")]).result()[0]
    assert_close([result.data.evs, result.data.stds], [qt.expectation(plain, "Z0 Z1"), 0])


def test_noisy_shots_with_a_tolerance_are_announced_too(monkeypatch):
    monkeypatch.setattr(long_runs, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(long_runs, "_SOON_SECONDS", 0)
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.01, 1), "rx")
    with pytest.warns(UserWarning, match="this run has taken.*max_bond"):
        qt.run(driven_ising(4, 2), noise=model, tolerance=0.05, method="mps")


def test_a_long_run_says_how_long_and_what_is_quicker(monkeypatch):
    monkeypatch.setattr(long_runs, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(long_runs, "_SOON_SECONDS", 0)
    with pytest.warns(UserWarning, match="this run has taken.*tolerance=0.05"):
        qt.run(brickwork(4, 2, 0))
    pace, moments = long_runs._Pace(None), iter(time.monotonic() + np.array([2, 8, 10, 10]))
    monkeypatch.setattr(time, "monotonic", lambda: next(moments))
    for done in (42, 48, 50):
        pace.report(done, 100)
    assert pace.seconds_left() == pytest.approx(50)


def test_a_run_that_seems_about_to_end_is_announced_once_if_it_does_not(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    with warnings.catch_warnings(record=True) as heard, long_runs.announced_if_long(None, "hurry") as report:
        warnings.simplefilter("always")
        said = []
        for now[0], done in [(10.5, 98), (14, 99), (60, 99)]:
            report(done, 100)
            check_stop()
            said.append(len(heard))
    assert said == [0, 1, 1]


def test_the_estimators_refusal_advises_what_then_works():
    pub = with_random_angles(qt.device_ansatz(grid(6, 6), 6)), "Z" + "I" * 35
    with pytest.raises(qt.BudgetError, match=r"set tolerance=0\.01"):
        qt.MPSEstimator(max_memory="2MB").run([pub]).result()
    with warnings.catch_warnings(action="ignore"):
        assert qt.MPSEstimator(max_memory="2MB", tolerance=0.01, max_seconds=1).run([pub]).result()[0].data.stds <= 2


def test_the_command_takes_a_tolerance(command):
    assert command.json("simulate", "sequential:6x2", "--shots", 10, "--tolerance", 0)["shots"] == 10
    assert "for --shots" in command.error("simulate", "sequential:6x2", "--tolerance", 0.1)


def test_many_quick_parameter_sets_stay_exact_under_a_tolerance():
    ansatz = qt.sequential_ansatz(8, 6)
    ansatz.measure_all()
    angles = np.random.default_rng(0).uniform(0, 6, (60, ansatz.num_parameters))
    result = qt.MPSSampler(tolerance=0.01, max_seconds=2).run([(ansatz, angles, 50)]).result()[0]
    assert result.metadata["distance"] == 0
