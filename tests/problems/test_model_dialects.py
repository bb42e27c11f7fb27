"""LP and MPS files as other solvers and modelling tools write them."""

import itertools
import re

import pytest

import quenc_tn as qt
from quenc_tn.formats.pauli_text import parse_terms
from tests.problems.test_models import LP, MPS, assert_is_the_small_model, read

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SENSE = "OBJSENSE\n    MAX\n"
TWO_OBJECTIVES = MPS.replace(" N gain", " N cost\n N gain").replace("    b some 1", "    b some 1 cost 9")


@pytest.mark.parametrize(
    "text",
    [
        MPS.replace(SENSE, "SENSE\n  MAXIMIZE\n"),
        MPS.replace(SENSE, "MAXIMIZE\n"),
        LP.replace("+ 7", "+ 7 \\* to the end of the line *\\ + 5 c"),
        MPS.replace(SENSE, "OBJSENSE * profit\n* so\n\n    MAX $ up\n"),
        MPS.replace(SENSE, "").replace("ENDATA", "OBJSENSE\nMAX\nENDATA"),
        MPS.replace(" G some", "LAZYCONS\n G some"),
        MPS.replace("rhs some 1", "some 1 $ at least 1,5").replace(" bnd", ""),
        TWO_OBJECTIVES.replace("ROWS", "OBJNAME gain\nROWS"),
    ],
)
def test_headings_and_comments(text, tmp_path):
    assert_is_the_small_model(read(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "unused"),
    [
        (TWO_OBJECTIVES.replace("ROWS", "OBJNAME\n    gain\nROWS"), None),
        (TWO_OBJECTIVES, "second objective"),
        (MPS.replace("    rhs some 1", "    other some 2 room 9"), "first set of RHS"),
        (MPS.replace("rhs gain -7 room 1.75", "rhs room 1.75").replace("BOUNDS", "    two gain 4\nBOUNDS"), "RHS"),
        (MPS.replace("BOUNDS", "RANGES\n    one room 1\n    two some 0.5\nBOUNDS"), "first set of RANGES"),
        (MPS.replace("QUADOBJ", " LO two c 1\nQUADOBJ"), "first set of BOUNDS"),
    ],
)
def test_alternatives_are_read_as_cplex_reads_them(text, unused, tmp_path, recwarn):
    oracle, model = pytest.importorskip("cplex").Cplex(), read(tmp_path, text, "model.mps")
    assert [unused in str(each.message) for each in recwarn] == [True] * bool(unused)
    oracle.read(str(tmp_path / "model.mps"))
    rows = oracle.linear_constraints
    for bits in itertools.product([0, 1], repeat=3):
        a, b, c = bits
        linear = sum(weight * bit for weight, bit in zip(oracle.objective.get_linear(), bits, strict=True))
        assert model.value(bits) == pytest.approx(linear + oracle.objective.get_offset() + 2 * a * c - b)
        holds = all(bit >= lower for bit, lower in zip(bits, oracle.variables.get_lower_bounds(), strict=True))
        for row in range(rows.get_num()):
            over = sum(rows.get_coefficients(row, k) * bit for k, bit in enumerate(bits)) - rows.get_rhs(row)
            span = rows.get_range_values(row)
            holds &= {"L": over <= 0, "G": over >= 0, "R": min(span, 0) <= over <= max(span, 0)}[rows.get_senses(row)]
        assert holds == (not model.violations(bits))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LP.replace("] / 2", "]"), "line 3 has quadratic terms with no '/ 2'"),
        (LP.replace("] / 2", "] / 2 + [2 a*b]"), "no '/ 2'"),
        (MPS.replace("ROWS", "OBJNAME\n room\nROWS"), "line 6 names the objective 'room'"),
        (MPS.replace("ROWS", "OBJSENSE MIN\nROWS"), "must be MIN or MAX"),
        (MPS.replace("QUADOBJ", "INDICATORS"), "'INDICATORS', which is not a supported section"),
        (LP.replace("+ 7", "+ 7 one").replace("Binary", " pin: one <= 1\nBinary"), "'one' is continuous"),
    ],
)
def test_doubts_are_refused(text, cause, tmp_path):
    with pytest.raises(qt.FileError, match=cause):
        read(tmp_path, text)


def test_names_with_indices_as_scip_writes_them(tmp_path):
    oracle, names = pytest.importorskip("pyscipopt").Model(), ["x[0]", "x[1,New York]", "y[-1][a[2]].on", "z(1,-2)"]
    variables = [oracle.addVar(name, vtype="B") for name in names]
    oracle.addCons(variables[0] + variables[2] + 2 * variables[3] <= 2, name="room[a:b]")
    oracle.setObjective(sum(weight * each for weight, each in zip([3, -1, 2, 4], variables, strict=True)), "maximize")
    oracle.writeProblem(str(tmp_path / "model.lp"), verbose=False)
    model = qt.read_problem(tmp_path / "model.lp")
    assert (model.names[:4], model.violations([1, 0, 1, 1])) == (names, {"room[a:b]": 2})
    assert qt.baseline(model, "brute-force").value == 5


def test_indices_inside_quadratic_terms(tmp_path):
    text = "max\nobj:[4x[1]*x[2]+2 x[2] ^2]/2-1e1x[1]\nsubject to\nc[1]: x[1]+x[2]>=1\n"
    model = read(tmp_path, text + "Bounds\nx[1] free\nBinaries\nx[1] x[2]\nEnd")
    assert (model.names[:2], model.value([1, 1]), model.value([0, 1])) == (["x[1]", "x[2]"], -7, 1)


@pytest.mark.parametrize("pin", ["2 one = 2", "- one <= -1\n top: one <= 1"])
def test_a_constant_that_a_constraint_pins(pin, tmp_path):
    model = read(tmp_path, LP.replace("+ 7", "- 7 one").replace("Binary", f" pin: {pin}\nBinary"))
    assert qt.baseline(model, "brute-force").value == -2.5


LONG = 150_000


def test_long_runs_take_linear_time(tmp_path):
    """In quadratic time, each of these would take minutes."""
    for text in (LP, MPS):
        assert read(tmp_path, text.replace("\n", "\n" * LONG, 2)).value([1, 1, 0]) == 11.5
    assert read(tmp_path, "\\* open\n" * (LONG // 8) + LP).value([1, 1, 0]) == 11.5
    assert read(tmp_path, "a" + " " * LONG + "b {'weight': 2}\nb c {}\n").value([0, 1, 0]) == 3
    for text in ("a b " + "1" * LONG + "x\nb c 1", "(" * LONG + ")a( b 1\nb c x", "a b 1\nb c" + " # " * LONG + '"'):
        with pytest.raises(qt.FileError):
            read(tmp_path, text)
    for text in ("1" * LONG + "x", "Z0 " + "[" * LONG):
        with pytest.raises(qt.InputError):
            parse_terms(text, 2)


@pytest.mark.parametrize("name", ["name", "OBJSENSE", "Qsection"])
def test_a_variable_may_have_the_name_of_a_heading(name, tmp_path):
    model, plain = (read(tmp_path, re.sub(r"\bb\b", each, MPS), "model.mps") for each in (name, "b"))
    for bits in itertools.product([0, 1], repeat=3):
        assert model.value(bits) == plain.value(bits)
