import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2, StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from scipy.optimize import minimize

import quenc_tn as qt
from tests.oracles import (
    aer_counts,
    assert_close,
    assert_distribution,
    assert_same_distribution,
    brickwork,
    mixed_circuit,
    random_observable,
)

ANSATZ = efficient_su2(5, reps=1, entanglement="circular")
ANGLES = np.random.default_rng(0).uniform(0, 3, (3, 2, ANSATZ.num_parameters))
OBSERVABLES = [random_observable(5, 4, seed) for seed in range(4)]


def measured():
    circuit = ANSATZ.copy()
    circuit.add_register(ClassicalRegister(2, "low"), ClassicalRegister(9, "high"))
    circuit.measure([4, 0, 2, 1], [0, 1, 10, 3])
    return circuit


@pytest.mark.parametrize(
    ("observables", "angles"),
    [
        (OBSERVABLES[0], ANGLES[0, 0]),
        (OBSERVABLES[0], ANGLES),
        (OBSERVABLES, ANGLES[0, 0]),
        (OBSERVABLES[:2], ANGLES),
        ([[[each]] for each in OBSERVABLES], ANGLES),
        (["ZIIXY", {"IIXXZ": 2}], {tuple(ANSATZ.parameters)[::-1]: ANGLES[:, :1]}),
    ],
)
@pytest.mark.parametrize("precision", [0, 0.1])
def test_the_estimator_is_qiskits(observables, angles, precision):
    ours, theirs = (
        kind(seed=3).run([(ANSATZ, observables, angles)], precision=precision).result()[0]
        for kind in (qt.MPSEstimator, StatevectorEstimator)
    )
    assert ours.data.shape == theirs.data.shape
    assert_close(ours.data.evs, theirs.data.evs)
    assert_close(ours.data.stds, theirs.data.stds)
    assert ours.metadata.items() >= theirs.metadata.items()


def test_projectors_in_an_observable():
    value = qt.MPSEstimator().run([(ANSATZ, SparseObservable("1I+IZ"), ANGLES[0, 0])]).result()[0].data.evs
    operator = SparsePauliOp.from_sparse_observable(SparseObservable("1I+IZ"))
    assert_close(value, Statevector(ANSATZ.assign_parameters(ANGLES[0, 0])).expectation_value(operator).real)


def test_the_sampler_is_qiskits():
    pubs = [(measured(), ANGLES), (measured(), ANGLES[2, 1], 3000)]
    ours, theirs = (kind(seed=3).run(pubs, shots=2000).result() for kind in (qt.MPSSampler, StatevectorSampler))
    for mine, reference in zip(ours, theirs, strict=True):
        assert mine.metadata.items() >= reference.metadata.items()
        for name in ("low", "high"):
            assert mine.data[name].array.shape == reference.data[name].array.shape
        for index in np.ndindex(mine.data.shape):
            assert_same_distribution(mine.join_data()[index].get_counts(), reference.join_data()[index].get_counts())


@pytest.mark.parametrize("threshold", [0, 100])
def test_each_set_is_as_it_would_be_alone(threshold, monkeypatch):
    monkeypatch.setattr("quenc_tn.provider.parameter_sets._WORTH_THREADS", threshold)
    together, alone = qt.MPSSampler(seed=1).run([(measured(), ANGLES), (measured(), ANGLES[1, 1])]).result()
    assert together.data.high[1, 1] == alone.data.high


def test_truncation_shows_in_the_metadata():
    circuit = brickwork(8, 6, 0)
    expected = qt.simulate(circuit, max_bond=3).fidelity_estimate
    estimated = qt.MPSEstimator(max_bond=3).run([(circuit, "Z" * 8)]).result()[0]
    circuit.measure_all()
    for result in (estimated, qt.MPSSampler(max_bond=3).run([circuit]).result()[0]):
        assert result.metadata["largest_bond"] == 3
        assert result.metadata["fidelity_estimate"] == pytest.approx(expected)


def test_transpiling_and_the_backend_primitives():
    backend, circuit = qt.MPSBackend(), mixed_circuit(6, 5, 2)
    vector, observable = Statevector(circuit), random_observable(6, 3, 0)
    value = BackendEstimatorV2(backend=backend, options={"seed_simulator": 1}).run([(circuit, observable)]).result()
    assert_close(value[0].data.evs, vector.expectation_value(observable).real, 0.15)
    circuit.measure_all()
    compiled = transpile(circuit, backend)
    assert compiled.num_qubits == 6
    sampled = BackendSamplerV2(backend=backend, options={"seed_simulator": 1}).run([compiled], shots=4000).result()
    assert_distribution(sampled[0].data.meas.get_counts(), vector.probabilities_dict())


def test_the_backend_runs_as_aer_does():
    circuit = measured()
    binds = [dict(zip(circuit.parameters, ANGLES[0].T, strict=True))]
    result = qt.MPSBackend(shots=3000).run(circuit, binds, memory=True, seed_simulator=2).result()
    assert len(result.get_memory(1)) == 3000
    assert_same_distribution(result.get_counts(1), aer_counts(circuit.assign_parameters(ANGLES[0, 1]), 3000))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_bnod": 2}, "max_bnod"),
        ({"matrix_product_state_max_bond_dimension": 2, "max_bond": 3}, "give only one"),
        ({"method": "superop"}, "'superop' is not supported; use method='matrix_product_state'"),
        ({"device": "GPU"}, "use 'CPU'"),
        ({"mps_log_data": True}, "mps_log_data.*largest_bond"),
        ({"blocking_enable": True}, "blocking_enable.*executor"),
        ({"coupling_map": 5}, "list of edges"),
        ({"seed": 5}, "use seed_simulator"),
        ({"mps_swap_direction": "up"}, "mps_swap_left"),
    ],
)
def test_unknown_backend_options(options, cause):
    with pytest.raises(qt.InputError, match=cause):
        qt.MPSBackend(**options)
    with pytest.raises(qt.InputError, match=cause):
        qt.MPSBackend().run(QuantumCircuit(1), **options)


def test_a_scipy_vqe_loop_converges_at_50_qubits():
    """Two angles, for the field and the bonds: far from critical, one layer is nearly exact."""
    field, bond = ParameterVector("angle", 2)
    ansatz, estimator = QuantumCircuit(50), qt.MPSEstimator()
    ansatz.ry(field, range(50))
    for qubit in range(49):
        ansatz.sx(qubit + 1)
        ansatz.rzz(bond, qubit, qubit + 1)
        ansatz.sxdg(qubit + 1)
    terms = [("ZZ", [q, q + 1], -0.3) for q in range(49)] + [("X", [q], -1) for q in range(50)]
    hamiltonian = SparsePauliOp.from_sparse_list(terms, 50)

    def energy(angles):
        return estimator.run([(ansatz, hamiltonian, angles)]).result()[0].data.evs

    result = minimize(energy, [0.8, 0.1], method="BFGS", tol=1e-3)
    exact = -np.linalg.svd(np.eye(50) + 0.3 * np.eye(50, k=1), compute_uv=False).sum()
    assert result.success
    assert exact < result.fun < 0.998 * exact
