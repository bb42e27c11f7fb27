"""Observables as text, and projectors on every engine."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector

import quenc_tn as qt
from quenc_tn.engines.peps import quantities
from quenc_tn.formats.pauli_text import parse_terms
from tests.oracles import assert_close, mixed_circuit, with_random_angles

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
EXPECTED = SparsePauliOp(["XIZ", "IYI", "III"], [-0.5, 1, -2])


@pytest.mark.parametrize(
    "text",
    [
        "-0.5 Z0 X2 + Y1 - 2",
        "-5e-1*Z0*X2+Y1-2",
        "# energy\n-.5 XIZ\n\nIYI\n-2 III",
        "-0.5 Z0X2 + Y_1 + -2",
        '[["XIZ", -0.5], ["IYI", 1], ["III", -2]]',
        '{"XIZ": -0.5, "IYI": 1, "III": -3, "III": 1}',
        '[[-0.5, "Z0 X2"], [-1, "-IYI"], [-2, ""]]',
        repr(EXPECTED.to_list()),
        "XIZ -0.5\nIYI 1\nIII -2",
        "pauli weight\nXIZ -0.5\nIYI +1\nIII -2",
        "-0.5\tXIZ\t+\nIYI\t-\t2",
        "XIZ\t-0,5\nIYI\t1\nIII\t-2",
        "Z0 X2 * -0.5\nY1 1.0\n-2",
        'pauli,coeff\n"XIZ",-0.5\nIYI,1\nIII,-2',
        ",label,coefficient\n0,XIZ,(-0.5+0j)\n1,IYI,(1+0j)\n2,III,(-2+0j)",
        "-0,5;XIZ\n1;IYI\n-2;III",
        "(-0.5+0j) XIZ\n+ (1-0j) * IYI\n- (2+0j) III",
        "QubitOperator:\n(-2+0j) [] +\n-0.5 [Z0 X2] +\n(1+0j) [Y1]",
        "[Y1] - 2 [] - 0.5 [Z0 X2] + 2j [X0] -\n2j [X0]",
    ],
)
def test_text(text):
    assert parse_terms(text, 3).equiv(EXPECTED)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Z3", "no qubit 3"),
        ("Z0 X0", "not Hermitian.*product"),
        ("ZZI,0,5,note\nIZZ,1,5,note", "line 1"),
        ("0.5,Z0,Z1", "cannot read"),
        ("ZZI,half,note\nIZZ,1", "line 1"),
        ("ZZ", "2 letters"),
        ("Z0\n0,5 Z1", "line 2"),
        ("", "no terms"),
        ("Z0 +", "cannot read"),
        ("0.5 [Z0] +\n", "cannot read"),
        ("1e999 Z0", "infinite"),
        ("[[1]]", "JSON"),
        ("2 ZZI\nIZZ -0.5", "line 2.*coefficient, or"),
        ("0.5 [1^ 0]", "fermion"),
        ("ZZI;1,250\nIZZ;2", "line 1"),
        ("z0 z1\nZ2", "line 1"),
        ("(1+2j) Z0", "Hermitian"),
    ],
)
def test_bad_text(text, cause):
    with pytest.raises(qt.InputError, match=cause):
        qt.expectation(QuantumCircuit(3), text)


@pytest.mark.parametrize(
    ("text", "file", "message", "value"),
    [
        ("ZZI -0.25", None, "term plus a constant", 0.75),
        ("ZZI -0.25", "a.txt", "label and its coefficient", -0.25),
        ("# nuclear repulsion: 0.7\n2 ZZI", None, "line 1.*nuclear", 2),
        ("ZZI,\nIZZ,0.5", "a.csv", "line 1.*no coefficient", 1.5),
        ("ZZI,2\nIZZ,(0.5)", "a.csv", "line 2.*read as positive", 2.5),
        ("Hydrogen, 0.74 A\n2 ZZI", None, "line 1.*Hydrogen", 2),
        ("ZZI,\nIZZ,\n", "a.csv", "no coefficient", 2),
        ("ZZI\t\nIZZ\t\n", "a.tsv", "no coefficient", 2),
        (";ZZI\n;IZZ", "a.csv", "no coefficient", 2),
        ("pauli,coeff\nZZI\nIZZ", "a.csv", "no coefficient", 2),
        ("ZZI,,bond\nIZZ,,bond", "a.csv", "no coefficient|'bond' is not used", 2),
        ("Z0 Z2 -0.25\nZ1 +3", None, "line 1.*no longer as a term plus a constant", 2.75),
        ("ZZI\t-0.25\nIZZ\t-3", "a.tsv", "no longer", -3.25),
    ],
)
def test_a_doubt_is_named(text, file, message, value):
    with pytest.warns(UserWarning, match=message):
        assert qt.expectation(QuantumCircuit(3), parse_terms(text, 3, file)) == value


@pytest.mark.parametrize(
    "text",
    [
        'pauli,coeff,note\nXIZ,-0.5,"hop, 2-body"\nIYI,1,\nIII,-2,1984',
        "XIZ;-0,5;hop, twice\nIYI;1;2nd\nIII;-2",
        "-0.5\tZ0 X2\thop\n1\tY1\tY field\n-2\tI0\t",
        "hop,XIZ,-0.5\nfield,IYI,1\nrest,III,-2",
        ",label,coefficient,remark\n0,XIZ,-0.5,hop\n1,IYI,1,IYI\n2,III,-2,",
        "Z0 X2 -0.5 hopping term\nY1 1 field\nIII -2",
    ],
)
def test_a_column_of_remarks(text):
    with pytest.warns(UserWarning, match="'hop.* is not used") as caught:
        assert parse_terms(text, 3, "a.csv").equiv(EXPECTED)
    assert len(caught) == 1


@given(st.lists(st.tuples(st.sampled_from("IXYZ"), st.integers(0, 1)), min_size=1, max_size=7))
def test_paulis_on_one_qubit_are_multiplied(factors):
    matrices = [SparsePauliOp.from_sparse_list([(letter, [qubit], 1)], 2).to_matrix() for letter, qubit in factors]
    found = parse_terms("2 " + " ".join(f"{letter}{qubit}" for letter, qubit in factors), 2)
    assert_close(found.to_matrix(), np.linalg.multi_dot([2 * np.eye(4), *matrices]))


def test_products_that_are_hermitian_in_sum():
    assert qt.expectation(QuantumCircuit(2), "Z1 Z1 + X0 Z0 + Z0 X0 - 2j X0 Y0") == 3


def random_projectors(width, seed):
    rng = np.random.default_rng(seed)
    return SparseObservable.from_list([("".join(rng.choice([*"IIXYZ01+-rl"], width)), rng.normal()) for _ in range(4)])


@given(st.integers(0, 10**6), st.booleans())
def test_projectors_on_every_engine(monkeypatch, seed, is_real):
    ring = qt.device_ansatz([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3)], 2)
    circuit = with_random_angles(ring, seed) if is_real else mixed_circuit(5, 4, seed, 2)
    observable = random_projectors(5, seed)
    expected = Statevector(circuit).expectation_value(SparsePauliOp.from_sparse_observable(observable)).real
    values = [qt.expectation(circuit, observable, method) for method in ("mps", "contract", "peps")]
    values += [qt.MPSEstimator().run([(circuit, observable)]).result()[0].data.evs]
    values += [qt.estimate(circuit, observable, 1e-12, method="peps").value]
    lattice = qt.simulate(circuit, method="peps")
    values += [lattice.expectation(observable), quantities.dense_expectation(lattice.to_statevector(), observable)]
    assert_close(values, expected)


@pytest.mark.parametrize("method", ["auto", "mps", "contract", "peps"])
def test_a_wide_projector_is_never_expanded(method):
    circuit = QuantumCircuit(90)
    circuit.ry(2, range(90))
    observable = SparseObservable("0+r" * 30)
    expected = (np.cos(1) ** 2 * (1 + np.sin(2)) / 4) ** 30
    assert qt.expectation(circuit, observable, method, max_memory="100MB") == pytest.approx(expected, 1e-9, 0)


def test_training_on_a_wide_projector(tmp_path):
    ansatz, observable = qt.sequential_ansatz(50, 1), -SparseObservable("+" * 48 + "rl")
    angles = np.random.default_rng(0).normal(0, 0.1, 50)
    value, gradient = qt.Objective(ansatz, observable)(angles)
    moved = [qt.expectation(ansatz, observable, parameters=angles + step * np.eye(50)[7]) for step in (1e-5, 0, -1e-5)]
    assert_close([value, gradient[7]], [moved[1], (moved[0] - moved[2]) / 2e-5], 1e-8)
    qt.pretrain(ansatz, observable, steps=3).save(tmp_path / "trained.npz")
    trained = qt.load(tmp_path / "trained.npz")
    assert trained.observable == observable
    with pytest.raises(qt.BudgetError, match="sum of Paulis"):
        qt.finetune(trained)


@pytest.mark.parametrize(
    ("text", "weights", "doubt"),
    [
        ("\tlabel\tcoeff\tnote\n0\tXZI\t0.5\tbond\n1\tIIZ\t3\tfield\n", [0.5, 3], "bond"),
        ('"","label","note","coeff"\n"1","XZI","bond",0.5\n"2","IIZ","",3\n', [0.5, 3], "bond"),
        ("\tlabel\tcoeff\n0\tXZI\t\n1\tIIZ\t\n", [1, 1], "no coefficient"),
        ("term,label,coeff\n0,XZI,\n1,IIZ,\n", [1, 1], "no coefficient"),
        ("1,XZI,\n2,IIZ,\n", [1, 2], "row numbers"),
    ],
)
def test_row_numbers_are_no_coefficients(text, weights, doubt, recwarn):
    assert parse_terms(text, 3, "a.csv").equiv(SparsePauliOp(["XZI", "IIZ"], weights))
    assert any(doubt in str(each.message) for each in recwarn)


@pytest.mark.parametrize("text", ["term,pauli,weight\n1,XZI,1/2\n2,IIZ,1/4", "label,coeff,sign\nXZI,0.5,+\nIIZ,2,-"])
def test_part_of_a_coefficient_is_no_remark(text, recwarn):
    with pytest.raises(qt.InputError, match="line 2"):
        parse_terms(text, 3, "a.csv")
