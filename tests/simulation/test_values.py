"""One suite over all engines."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_clifford_circuit
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from tests.oracles import assert_close, brickwork, mixed_circuit, random_observable, tilted, with_random_angles

ENGINES = {
    "auto": {},
    "mps": {"method": "mps"},
    "contract": {"method": "contract"},
    "peps": {"method": "peps"},
    "sliced": {"search": qt.Search(min_slices=4)},
    "opt_einsum": {"search": qt.Search("opt_einsum")},
}
engines = pytest.mark.parametrize("engine", ENGINES.values(), ids=ENGINES)
seeds = st.integers(0, 10**6)


@engines
@given(seed=seeds, width=st.integers(1, 6), depth=st.integers(0, 5))
def test_amplitudes(engine, seed, width, depth):
    circuit, rng = mixed_circuit(width, depth, seed), np.random.default_rng(seed)
    vector, indices = Statevector(circuit).data, rng.integers(2**width, size=3)
    bitstrings = [f"{index:0{width}b}" for index in indices]
    assert_close(qt.amplitude(circuit, bitstrings[0], **engine), vector[indices[0]])
    assert_close(qt.amplitude(circuit, bitstrings, **engine), vector[indices])
    pattern = "".join(rng.choice([bit, "*"]) for bit in bitstrings[0])
    chosen = vector.reshape([2] * width)[tuple(slice(None) if bit == "*" else int(bit) for bit in pattern)]
    assert_close(np.ravel(qt.amplitude(circuit, pattern, **engine)), chosen.ravel())


@engines
@given(seed=seeds, kind=st.sampled_from(["mixed", "real", "clifford"]))
def test_expectations(engine, seed, kind):
    if kind == "clifford":
        circuit = tilted(5, seed).compose(random_clifford_circuit(5, 15, seed=seed))
    else:
        circuit = mixed_circuit(5, 4, seed) if kind == "mixed" else with_random_angles(qt.sequential_ansatz(5, 2), seed)
    observable = random_observable(5, 4, seed)
    assert_close(qt.expectation(circuit, observable, **engine), Statevector(circuit).expectation_value(observable).real)


@pytest.mark.parametrize("method", ["mps", "contract"])
def test_nothing_underflows(method):
    circuit = QuantumCircuit(3000)
    circuit.h(range(3000))
    circuit.cz(range(2999), range(1, 3000))
    logarithm = qt.log_amplitude(circuit, "0" * 2998 + "11", method)
    assert logarithm.real == pytest.approx(-1500 * math.log(2))
    assert abs(logarithm.imag) == pytest.approx(math.pi)


def test_many_controls_stay_small():
    circuit = QuantumCircuit(40)
    circuit.h(range(39))
    circuit.mcx(list(range(39)), 39, ctrl_state=5)
    values = qt.amplitude(circuit, "*" + f"{5:039b}", "contract")
    assert_close(values * 2**19.5, [0, 1])


def test_single_precision():
    circuit = brickwork(8, 6, 1)
    value = qt.amplitude(circuit, "01101000", "contract", float_precision="single")
    assert 1e-12 < abs(value - Statevector(circuit).data[0b01101000]) < 1e-6


def test_jax():
    jax = pytest.importorskip("jax")
    circuit = brickwork(5, 3, 2)
    with pytest.raises(qt.InputError, match="64-bit"):
        qt.amplitude(circuit, "00110", array_library="jax")
    with jax.enable_x64():
        assert_close(qt.amplitude(circuit, "00110", array_library="jax"), Statevector(circuit).data[6])


@given(seeds)
def test_the_quimb_network_is_the_state(seed):
    circuit = mixed_circuit(4, 3, seed)
    dense = qt.to_network(circuit).to_dense([f"k{qubit}" for qubit in (3, 2, 1, 0)])
    assert_close(np.ravel(dense), Statevector(circuit).data)


def test_a_plan_can_be_handed_back():
    circuit = brickwork(7, 5, 3)
    search = qt.Search(qt.plan(circuit).paths[0])
    assert_close(qt.amplitude(circuit, "0" * 7, search=search), Statevector(circuit).data[0])


def test_a_truncated_number_warns():
    with pytest.warns(UserWarning, match="fidelity estimate"):
        qt.expectation(brickwork(8, 8, 0), "Z3", max_bond=2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "fast"}, "method"),
        ({"method": "contract", "max_bond": 2}, "exact"),
        ({"method": "mps", "search": qt.Search(seed=1)}, "for contraction"),
        ({"search": qt.Search(objective="size")}, "objective"),
        ({"search": qt.Search([(0, 99)])}, "step 0"),
        ({"search": qt.Search([(0, 1)])}, "apart"),
        ({"search": qt.Search(repeats=0)}, "repeats"),
        ({"array_library": "no_such_library"}, "no_such_library"),
        ({"executor": 3}, "executor"),
        ({"max_bound": 3}, "max_bound"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(qt.InputError, match=cause):
        qt.amplitude(brickwork(4, 3, 0), "0000", **options)


def test_the_commands_say_what_they_chose(command, tmp_path):
    file = tmp_path / "grid.qsim"
    layers = [[("h", q) for q in range(64)]]
    for step in (1, 8):
        layers += [[("cz", q, q + step) for q in range(64 - step) if q // step % 2 == odd] for odd in (0, 1)]
    layers += [[("rx", q, 0.1 * q) for q in range(64)]]
    lines = [" ".join(map(str, (time, *gate))) for time, layer in enumerate(layers) for gate in layer]
    file.write_text("\n".join(["64", *lines]))
    assert command.json("plan", file, "--observable", "X27 Z19 Z26 Z28 Z35")["method"] == "contract"
    found = command.json("expect", file, "X27 Z19 Z26 Z28 Z35")
    assert (found["method"], bool(found["reason"])) == ("contract", True)
    assert found["value"] == pytest.approx(math.prod(math.cos(0.1 * q) for q in (19, 26, 28, 35)), abs=1e-9)
    assert "S = 2^" in command.text("plan", "sequential:30x3")
    rows = command.json("amplitude", "sequential:3x2", "*1*", "--method", "contract")["amplitudes"]
    assert [row["bits"] for row in rows] == ["010", "011", "110", "111"]
    assert rows[2]["real"] == pytest.approx(command.json("amplitude", "sequential:3x2", "110")["amplitudes"][0]["real"])
