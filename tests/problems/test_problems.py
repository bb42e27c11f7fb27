import os
from pathlib import Path

import dimod
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quenc_tn as qt

WEIGHTS = np.array([[0, 1.5, 0, 0], [1.5, 0, -2, 0.25], [0, -2, 0, 0], [0, 0.25, 0, 0]])
CLEAN = "4 3\n1 2 1.5\n2 3 -2\n2 4 0.25\n"


@pytest.fixture
def read(tmp_path):
    def read(text, kind=None, name="problem.txt", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return qt.read_problem(tmp_path / name, kind)

    return read


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_conversions_keep_every_value(seed, count):
    rng = np.random.default_rng(seed)
    matrix, fields, bits = rng.normal(size=(count, count)), rng.normal(size=count), rng.integers(2, size=count)
    spins, upper = 2 * bits - 1, np.triu(matrix, 1)
    for problem, energy in [
        (qt.Qubo(matrix, 2), bits @ matrix @ bits + 2),
        (qt.Ising(fields, matrix), fields @ spins + spins @ matrix @ spins),
        (qt.MaxCut(upper), -upper[bits[:, None] != bits].sum()),
    ]:
        graph = problem.to_maxcut()
        cut = graph.value([*bits, 1][: graph.num_variables])
        values = [problem._sign * problem.value(bits), problem.to_qubo().value(bits), problem.to_ising().value(bits)]
        assert [*values, -cut] == pytest.approx([energy] * 4)


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_dimod_models(vartype):
    model = dimod.generators.gnp_random_bqm(list("dbace"), 0.7, vartype, random_state=1)
    solution = qt.solve(model, polish=True)
    sample = {name: 2 * bit - 1 if vartype == "SPIN" else bit for name, bit in solution.assignment.items()}
    assert solution.value == pytest.approx(model.energy(sample))
    assert solution.value == pytest.approx(dimod.ExactSolver().sample(model).first.energy)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", " \r\n\r\n"),
        CLEAN.replace("4 3", "My graph\n# made by hand\n4 3 J").replace("-2", "-2 # negative"),
        CLEAN.replace(".", ","),
        CLEAN.replace(".", ",").replace(" ", ";"),
        "4 3\n0 1 1.5\n1 2 -2\n1 3 0.25",
        "Road costs,,\nfrom,to,weight\n1,2,1.5\n2,3,-2\n,,\n2,4,0.25",
        "Weight\tSource\tTarget\n1.5\t0\t1\n-2\t1\t2\n.25\t3\t1",
        'x,y,z\nNew York,"Bonn, DE",1.5\n"Bonn, DE",c,-2\n"Bonn, DE",d,"0,25"'.replace("1.5", '"1,5"'),
        "1 2 1\n2 1 0.5\n2 3 -2\n2 4 0.25\n3 3 9",
        "%%MatrixMarket matrix coordinate real symmetric\n% note\n4 4 3\n2 1 1.5\n3 2 -2\n4 2 0.25",
    ],
)
def test_files_as_people_save_them(read, text, encoding):
    assert read(text, "maxcut", encoding=encoding).weights.toarray().tolist() == WEIGHTS.tolist()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN[:-9], "line 3: the file ends after 2"),
        (CLEAN[:-6], "line 4: expected"),
        (CLEAN.replace("-2", "NaN"), "line 3: the weight"),
        ("a b nan\nb c 1\nc d 1", "line 1: the weight"),
        (CLEAN.replace("2 4", "2 5"), "line 4: node 5 is out of the range"),
        (CLEAN.replace("2 3", "2 2"), "line 3.*--kind"),
        ("1;2;1,250\n2;3;4", "line 1.*ambiguous"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 1", "--kind"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 nan", "line 3"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 3 1", "[Ll]ine 3"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1", "line 3"),
        ("", "no line"),
        ("a b 1\nb\ufffd c 1", "line 2.*UTF-8"),
        ("source,weight\na,1\nb,2", "line 1.*one column"),
    ],
)
def test_bad_files(read, text, cause):
    with pytest.raises(qt.FileError, match=cause):
        read(text)


def test_what_an_entry_means(read):
    assert read("2 2\n1 1 -3\n1 2 5", name="a.sparse").value([1, 1]) == 7
    assert read("c note\np qubo 0 2 1 1\n0 0 -3\n0 1 5").value([1, 1]) == 2
    assert read("a a -3\na b 5", "qubo").value([1, 1]) == 2
    assert read("a a -3\na b 5", "ising").value([0, 1]) == 3 - 5


@pytest.mark.parametrize("weights", [[[0, 1], [2, 0]], [[0, np.nan], [0, 0]], [[1j]], [1, 2], "text", [[]]])
def test_bad_weights(weights):
    with pytest.raises(qt.InputError):
        qt.MaxCut(weights)


@pytest.mark.skipif("QUENC_TN_CORPUS" not in os.environ, reason="QUENC_TN_CORPUS is not set")
@pytest.mark.parametrize(("name", "best"), [("g05_60.0", 536), ("gka1a.sparse", -3414), ("be100.1.sparse", -19412)])
def test_published_optima(name, best):
    problem = qt.read_problem(Path(os.environ["QUENC_TN_CORPUS"], "problems", name))
    assert qt.solve(problem, polish=True).value == best
