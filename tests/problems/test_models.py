"""Models with linear constraints: their files and objects, their penalties, and their answers."""

import itertools

import dimod
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp, Statevector

import quenc_tn as qt
from experiments.benchmarks.workloads import assignment, knapsack

LP = """\\ A small model
Maximize
 gain: 3 a + 2.5 b - c + [ 4 a * c - 2 b ^ 2 ] / 2 + 7
Subject To
 room: 0.5 a + 1.25 b + c <= 1.75
 some: b + c >= 1
Binary
 a b c
End
"""
MPS = """* A small model
NAME small
OBJSENSE
    MAX
ROWS
 N gain
 L room
 G some
COLUMNS
    MARKER 'MARKER' 'INTORG'
    a gain 3 room 0.5
    b gain 2.5 room 1.25
    b some 1
    c gain -1 room 1
    c some 1
    MARKER 'MARKER' 'INTEND'
RHS
    rhs gain -7 room 1.75
    rhs some 1
BOUNDS
 UP bnd a 1
 BV bnd b
 UP bnd c 1
QUADOBJ
    a c 2
    b b -2
ENDATA
"""


def read(tmp_path, text, name="model.txt"):
    (tmp_path / name).write_text(text)
    return qt.read_problem(tmp_path / name)


def assert_is_the_small_model(model, sign=1):
    assert model.names[:3] == ["a", "b", "c"]
    for a, b, c in itertools.product([0, 1], repeat=3):
        assert model.value([a, b, c]) == pytest.approx(sign * (3 * a + 1.5 * b - c + 2 * a * c + 7))
        broken = {"room": 0.5 * a + 1.25 * b + c - 1.75, "some": 1 - b - c}
        assert model.violations([a, b, c]) == {name: by for name, by in broken.items() if by > 0}
    solution = qt.solve(model, restarts=40)
    assert (solution.assignment, solution.value, solution.feasible) == ({"a": 1, "b": 1, "c": 0}, sign * 11.5, True)


@pytest.mark.parametrize("text", [LP, MPS], ids=["LP", "MPS"])
def test_files(text, tmp_path):
    assert_is_the_small_model(read(tmp_path, text))
    (tmp_path / "saved").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert_is_the_small_model(qt.read_problem(tmp_path / "saved"))


def test_dimods_constrained_model_and_its_file(tmp_path):
    (a, b, c), model = dimod.Binaries("abc"), dimod.CQM()
    model.set_objective(-(3 * a + 1.5 * b - c + 2 * a * c + 7))
    model.add_constraint(0.5 * a + 1.25 * b + c + 1 <= 2.75, label="room")
    model.add_constraint(b + c >= 1, label="some")
    assert_is_the_small_model(qt.as_problem(model), -1)
    assert_is_the_small_model(read(tmp_path, dimod.lp.dumps(model)), -1)
    model.add_constraint(a * b <= 0, label="both")
    with pytest.raises(qt.InputError, match="'both' is quadratic"):
        qt.solve(model)


def test_qiskits_quadratic_program():
    program = pytest.importorskip("qiskit_optimization").QuadraticProgram()
    for name in "abc":
        program.binary_var(name)
    program.maximize(7, [3, 2.5, -1], {("a", "c"): 2, ("b", "b"): -1})
    program.linear_constraint([0.5, 1.25, 1], "<=", 1.75, "room")
    program.linear_constraint([0, 1, 1], ">=", 1, "some")
    assert_is_the_small_model(qt.as_problem(program))
    program.continuous_var(0, 4, "flow")
    with pytest.raises(qt.InputError, match="'flow' is continuous"):
        qt.solve(program)


def test_a_diagonal_operator():
    operator = SparsePauliOp(["ZZI", "IZZ", "ZIZ", "IIZ", "III", "IZZ"], [1, -2, 0.5, 3, 4, 0.25])
    problem = qt.as_problem(operator)
    for index, energy in enumerate(operator.to_matrix().diagonal().real):
        assert problem.value([index >> qubit & 1 for qubit in range(3)]) == pytest.approx(energy)
    for label, term in (("IXZ", "Z0 X1"), ("ZZZ", "Z0 Z1 Z2")):
        with pytest.raises(qt.InputError, match=f"the term {term}"):
            qt.solve(SparsePauliOp(label))


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_qubos_best_is_the_models_best(seed):
    rng, model, names = np.random.default_rng(seed), dimod.CQM(), range(5)
    model.set_objective(dimod.BQM(rng.normal(size=(5, 5)), "BINARY"))
    known = rng.integers(2, size=5)
    for sense in rng.choice(["<=", ">=", "=="], 2):
        weights = rng.integers(-3, 6, 5) / 4
        model.add_constraint_from_iterable(zip(names, weights, strict=True), str(sense), weights @ known)
    model.add_constraint_from_iterable([(name, 1) for name in names if not known[name]], "<=", 1)
    every = [dict(enumerate(bits)) for bits in itertools.product([0, 1], repeat=5)]
    best = min(model.objective.energy(bits) for bits in every if model.check_feasible(bits))
    problem = qt.as_problem(model)
    found = qt.baseline(problem, "brute-force")
    assert (found.value, problem.violations(found.bits)) == (pytest.approx(best), {})
    assert problem.to_qubo().value(problem._completed(found.bits[:5])) == pytest.approx(best)


@pytest.mark.parametrize(("make", "size"), [(knapsack, 12), (assignment, 4)])
def test_the_default_answer_is_optimal(make, size, tmp_path):
    text, best = make(size, 0)
    solution = qt.solve(read(tmp_path, text))
    assert (solution.value, solution.quenc_value, solution.feasible) == (best, best, True)
    assert solution.decode(Statevector(solution.circuit).probabilities_dict()).tolist() == solution.bits.tolist()


def test_a_model_in_blocks_is_tightened_until_it_is_feasible(tmp_path):
    text, best = assignment(6, 0)
    solution = qt.solve(read(tmp_path, text), block_size=16)
    assert (solution.method, solution.feasible) == ("blocks", True)
    assert solution.value < 1.5 * best


def test_a_weak_penalty_a_start_and_a_polish(tmp_path):
    text, best = knapsack(8, 1)
    model = read(tmp_path, text)
    with pytest.warns(UserWarning, match="not feasible: it breaks 'room'"):
        assert not qt.solve(model, penalty=1e-3, restarts=3).feasible
    optimum = qt.baseline(model, "brute-force").bits[:8]
    assert qt.solve(model, start=optimum, steps=5).value == best
    with pytest.raises(qt.InputError, match="do not go together"):
        qt.solve(model, start=optimum, penalty=0.01)
    assert qt.solve(model, block_size=4, sweeps=1).problem.penalty == model.penalty
    assert qt.solve(model, steps=0, restarts=1, polish="tabu").feasible


def test_a_resume_saving_and_the_command(command, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    model, path = read(tmp_path, knapsack(9, 2)[0]), tmp_path / "run.npz"
    whole = qt.solve(model, restarts=300)
    assert qt.solve(model, restarts=300, checkpoint=path, progress=interrupt).stop == "interrupted"
    assert qt.solve(model, restarts=300, checkpoint=path).parameters.tolist() == whole.parameters.tolist()
    found = command.json("solve", tmp_path / "model.txt", "--restarts", 300, "--save", tmp_path / "answer.npz")
    loaded = qt.load(tmp_path / "answer.npz")
    assert (found["sense"], found["feasible"], found["penalty"]) == ("maximise", True, loaded.problem.penalty)
    assert found["assignment"] == loaded.assignment == whole.assignment
    assert (loaded.problem.to_qubo().matrix != whole.problem.to_qubo().matrix).nnz == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LP.replace(" a b c", " a b"), "'c' is continuous"),
        (LP.replace("Binary", "General"), "'a' is integer, from 0 to inf"),
        (LP.replace("End\n", ""), "cut short"),
        (LP.replace("1.25", "1,25"), "line 5 has the number 1,25"),
        (LP.replace(">= 1", ">= 3"), "'some' cannot hold"),
        (LP.replace("b + c >=", "[ b * c ] >="), "(?i)quadratic constraints"),
        (LP.replace("<=", "<<"), "not a valid LP"),
        (MPS.replace("b some", "b same"), "same"),
        (MPS.replace("ENDATA\n", ""), "cut short"),
    ],
)
def test_what_is_refused(text, cause, tmp_path):
    with pytest.raises(qt.FileError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize("text", ["Max Anna 1\nAnna Ben 2\nSteve Max 1\n", "min,b\nstart,b\nend,b\n"])
@pytest.mark.parametrize("name", ["edges.txt", "edges.lp"])
def test_a_list_of_edges_is_not_taken_for_a_model(text, name, tmp_path):
    assert read(tmp_path, text, name).kind == "maxcut"


@pytest.mark.parametrize(
    "sense", ["OBJSENSE MAXIMIZE\n", "OBJSENSE\n MAXIMIZE\n", "OBJSENSE max\n", "*SENSE:Maximize\n"]
)
def test_each_spelling_of_the_sense(sense, tmp_path):
    assert_is_the_small_model(read(tmp_path, MPS.replace("OBJSENSE\n    MAX\n", sense)))


@pytest.mark.parametrize("row", ["x + y - 1e10 z <= 0", "- x - y + 1e7 z >= 0", "x + y + 1e8 w <= 1e8\n d: w + z = 1"])
def test_a_big_m(row, tmp_path):
    model = read(tmp_path, f"Maximize\n x + y - 5 z\nSubject To\n c: {row}\nBinary\n x y z w\nEnd\n")
    assert qt.baseline(model, "brute-force").value == qt.solve(model, restarts=60).value == 0
    assert model.violations([1, 1, 0, 1]) == {"c": 2}


def test_what_is_not_feasible_is_marked(tmp_path):
    model = read(tmp_path, "Maximize\n x + y\nSubject To\n c: x + y = 2\n c: x + y <= 1\nBinary\n x y\nEnd\n")
    assert model.violations([1, 1]) == {"c (2)": 1}
    with pytest.warns(UserWarning, match="baseline random is not feasible"):
        qt.baseline(model, "random")
    with pytest.warns(UserWarning, match="not feasible"):
        solution = qt.solve(model, restarts=3)
    assert np.isnan(solution.local_search_value)
    assert "(not feasible)" in repr(solution)
