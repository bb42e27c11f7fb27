"""Every method of every call, on seeded circuits of 1 to 11 qubits, against Qiskit's Statevector and DensityMatrix."""

import contextlib
import functools
import itertools
from typing import NamedTuple

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, Statevector
from qiskit_aer import noise
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import quenc_tn as qt
from quenc_tn.engines.choice import ENGINES
from tests.oracles import assert_close, assert_distribution, random_observable

METHODS = ["auto", *(ideal.name for ideal, _ in ENGINES if ideal.name != "stabilizer")]  # no case is Clifford
STATE_METHODS = [method for method in METHODS if method != "contract"]
ZERO, ONE, LOWER = np.diag([1, 0]), np.diag([0, 1]), np.array([[0, 1], [0, 0]])
READOUT = np.array([[0.96, 0.04], [0.15, 0.85]])
ERRORS = {
    "sx": noise.amplitude_damping_error(0.25),
    "cx": noise.pauli_error([("XZ", 0.15), ("II", 0.85)]),
    "delay": noise.amplitude_damping_error(0.05),
}
MOST_DENSE_QUBITS = 5


class Case(NamedTuple):
    num_qubits: int
    is_noisy: bool
    kind: str


CASES = [Case(*each) for each in itertools.product(range(1, 12), [False, True], ["unitary", "feedback"])]
CASES += [Case(width, is_noisy, "scheduled") for width in (1, 2, 4, 5) for is_noisy in (False, True)]
every_case = pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case)))


def body_of(case, rng):
    """From four qubits on, one is idle. Noisy gates are few, so that the oracle can follow every Kraus operator."""
    width = case.num_qubits
    circuit, active = QuantumCircuit(width, width), rng.permutation(width)[: width - (width > 3)].tolist()
    for qubit in active:
        circuit.u(*rng.uniform(0.3, 2.8, 3), qubit)
    events = (
        ["cz", "rzz", "swap", "cry"][: len(active) - 1] * 2
        + ["cx"] * (width > 1)
        + ["sx"] * (1 if case.kind == "feedback" else 2)
    )
    events += {
        "unitary": [],
        "scheduled": ["measure", "reset"],
        "feedback": ["feedback", ["measure", "reset"][width % 2]],
    }[case.kind]
    for event in rng.permutation(events):
        first, second = rng.choice(active, 2, replace=width == 1).tolist()
        if event in ("measure", "feedback"):
            circuit.measure(first, 0)
        elif event in ("sx", "reset"):
            getattr(circuit, event)(first)
        else:
            getattr(circuit, event)(*rng.uniform(0, 3, int(event in ("rzz", "cry"))), first, second)
        if event == "feedback":
            with circuit.if_test((circuit.clbits[0], 1)):
                circuit.ry(1.1, second)
        circuit.u(*rng.uniform(0.3, 2.8, 3), first)
    return circuit


@functools.cache
def circuit_of(case):
    """The final measurements are shuffled, and one of them reuses the bit of the earlier ones."""
    rng = np.random.default_rng([case.num_qubits, case.is_noisy, len(case.kind)])
    circuit = body_of(case, rng)
    circuit.measure(range(case.num_qubits), rng.permutation(case.num_qubits).tolist())
    if case.kind != "scheduled":
        return circuit
    schedule = "asap" if case.num_qubits % 2 == 0 else "alap"
    return transpile(circuit, FakeManilaV2(), scheduling_method=schedule, optimization_level=1, seed_transpiler=0)


def model_of(case):
    if not case.is_noisy:
        return None
    model = noise.NoiseModel(["u", "rz", "x", "ry", "cz", "rzz", "swap", "cry", *ERRORS])
    for name, error in ERRORS.items():
        model.add_all_qubit_quantum_error(error, name)
    model.add_all_qubit_quantum_error(noise.pauli_error([("X", 0.1), ("I", 0.9)]), "reset")
    model.add_all_qubit_readout_error(READOUT)
    return model


def through(kraus, qubits, branches):
    if isinstance(branches[0][1], DensityMatrix):
        return [(bits, state.evolve(Kraus(kraus), qubits)) for bits, state in branches]
    return [(bits, state.evolve(Operator(each), qubits)) for bits, state in branches for each in kraus]


def after(instruction, qubits, clbits, branches, is_noisy):
    """A branch is the clbits and a state whose weight is its probability."""
    operation, name = instruction.operation, instruction.name
    if name == "if_else":
        inner = Operator(operation.blocks[0].data[0].operation)
        return [(bits, state.evolve(inner, qubits) if bits & 1 else state) for bits, state in branches]
    if name == "measure":
        chances = READOUT if is_noisy else np.eye(2)
        return [
            (bits & ~(1 << clbits[0]) | read << clbits[0], state)
            for value, read in np.argwhere(chances).tolist()
            for bits, state in through([np.sqrt(chances[value, read]) * (ZERO, ONE)[value]], qubits, branches)
        ]
    if name == "reset":
        flips = [np.sqrt(0.9) * np.eye(2), np.sqrt(0.1) * (LOWER + LOWER.T)] if is_noisy else [np.eye(2)]
        return through(flips, qubits, through([ZERO, LOWER], qubits, branches))
    branches = through([Operator(operation).data], qubits, branches)
    return through(Kraus(ERRORS[name]).data, qubits, branches) if is_noisy and name in ERRORS else branches


@functools.cache
def truth_of(case):
    """The branches before the final measurements, and the distribution of the counts."""
    circuit, final, branches = circuit_of(case), {}, []
    steps = [
        (each, *([circuit.find_bit(bit).index for bit in bits] for bits in (each.qubits, each.clbits)))
        for each in circuit
    ]
    for number, (instruction, qubits, clbits) in enumerate(steps):
        later = [other.name for other, own, _ in steps[number + 1 :] if qubits[0] in own]
        if not branches:
            kind = DensityMatrix if case.is_noisy and circuit.num_qubits <= MOST_DENSE_QUBITS else Statevector
            branches = [(0, kind.from_int(0, 2**circuit.num_qubits))]
        if instruction.name == "measure" and set(later) <= {"delay"}:
            final[qubits[0]] = clbits[0]
        elif qubits[0] not in final:
            branches = after(instruction, qubits, clbits, branches, case.is_noisy)
    chances = sum(state.probabilities(sorted(final, key=final.get)) for _, state in branches)
    if case.is_noisy:
        chances = chances @ functools.reduce(np.kron, [READOUT] * len(final))
    return [state for _, state in branches], {f"{key:0{len(final)}b}": chance for key, chance in enumerate(chances)}


def observable_of(case):
    """With one-qubit terms, which a measurement that is wrongly kept would change."""
    width = circuit_of(case).num_qubits
    observable = random_observable(width, 3, width)
    for qubit in range(width):
        observable += random_observable(1, 4, qubit).apply_layout([qubit], width)
    return observable.simplify(), sum(state.expectation_value(observable).real for state in truth_of(case)[0])


def may_refuse(case, method):
    """The MPS runs everything. The other engines take what their pages say, and must name what they cannot."""
    is_bound = method in ("auto", "mps") or (case.kind == "unitary" and (method == "contract" or not case.is_noisy))
    return contextlib.nullcontext() if is_bound else contextlib.suppress(qt.InputError)


@every_case
def test_shots(case):
    circuit, model, chances = circuit_of(case), model_of(case), truth_of(case)[1]
    for method in STATE_METHODS:
        with may_refuse(case, method):
            assert_distribution(qt.run(circuit, 3000, method=method, noise=model), chances)
    assert_distribution(qt.MPSBackend(noise_model=model).run(circuit, seed_simulator=1).result().get_counts(), chances)
    sampled = (
        qt.MPSSampler(seed=0, default_shots=3000, options={"backend_options": {"noise_model": model}})
        .run([circuit])
        .result()
    )
    assert_distribution(sampled[0].join_data().get_counts(), chances)


@every_case
def test_values(case, recwarn):
    circuit, model, (observable, value) = circuit_of(case), model_of(case), observable_of(case)
    for method in [*STATE_METHODS, "operator"]:
        with may_refuse(case, method):
            found = qt.estimate(
                circuit, observable, 1e-7 if case[1:] == (False, "unitary") else 0.3, method=method, noise=model
            )
            assert abs(found.value - value) <= 2 * found.error + 1e-8, method
    for method in METHODS:
        if method == "mps" and case.is_noisy and case.kind != "unitary":
            continue  # with feedback it is what "auto" takes, and the delays of a schedule make too many branches
        with may_refuse(case, method):
            assert_close(qt.expectation(circuit, observable, method, noise=model), value, 1e-8)
    estimator = qt.MPSEstimator(options={"backend_options": {"noise_model": model}})
    assert_close(estimator.run([(circuit, observable)]).result()[0].data.evs, value, 1e-8)


@pytest.mark.parametrize("width", range(1, 12))
def test_states_amplitudes_and_gradients(width):
    case = Case(width, False, "unitary")
    circuit, ((vector,), _), (observable, value) = circuit_of(case), truth_of(case), observable_of(case)
    likeliest = int(np.argmax(abs(vector.data)))
    for method in METHODS:
        assert_close(qt.amplitude(circuit, "*" * width, method), vector.data)
        assert_close(np.exp(qt.log_amplitude(circuit, f"{likeliest:0{width}b}", method)), vector.data[likeliest])
    for method in ("mps", "peps"):
        assert_close(qt.simulate(circuit, method=method).to_statevector(), vector.data)
    ansatz = circuit.remove_final_measurements(inplace=False)
    ansatz.ry(Parameter("a"), 0)
    plus, minus = (
        Statevector(ansatz.assign_parameters([a])).expectation_value(observable) for a in (np.pi / 2, -np.pi / 2)
    )
    for method in METHODS:
        found, gradient = qt.Objective(ansatz, observable, method=method)([0.0])
        assert_close([found, *gradient], [value, (plus - minus).real / 2], 1e-6)
