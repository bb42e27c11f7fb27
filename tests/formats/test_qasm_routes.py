"""The fast parser of plain statements gives the tree, or the error, that ANTLR gives alone."""

import random
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openqasm3 import ast
from qiskit import qasm3, transpile
from qiskit.circuit import library
from qiskit.circuit.random import random_circuit

from quenc_tn.formats.qasm.parsing import syntax_tree
from quenc_tn.formats.qasm.plain_statements import parse_program
from quenc_tn.formats.qasm.syntax_trees import nodes

OPERATORS = ["+", "-", "*", "/", "**", "%", "<<", "<", ">=", "==", "!=", "&", "^", "|", "&&", "||"]
ATOMS = ["pi", "θ_1", "2", "007", "1.", ".5e-3", "1e3", "c[0]", "true", "1_0", "0x1f", "2im", "3ns", '"01"', "int(c)"]
ATOMS += ["uint[2](c)", "int[0](c)", "bool(c[1])", "bit[2](1)"]
OPERANDS = ["q", "q[1]", "q[ i + 1 ]", "$3", "r", "q[-1]", "q[0:1]", "q[{0, 2}]", "q[0][1]"]
SIMPLE = [
    *["h O", "cx O, O", "rz(E) O", "u(E, E,E)O", "x() O", "iffy O", "resets O", "gphase(E)", "ctrl @ gphase(E) O"],
    *["inv @ pow(E) @ s O", "negctrl(2) @ x O, O, O", "barrier", "barrier O, O", "delay[160dt] O", "delay[1.5us] O"],
    *["reset O", "c[0] = measure O", "measure O -> c", "measure O", "c = E", "c[1] += E", "f(O, E)", "bit[2] d"],
]
GLOBAL = ["qubit[3] w;", "qubit w;", "input float[64] t;", "input angle t;", "pragma a; x q;\n", "@note { b;\nx q;"]
COMPOUND = ["if (E) B", "if(E) B else B", "for int i in {1, 2} B", "for int i in [0:E] B", "while (E) B", "{ S S }"]
TOP = ["gate g(a, b) r, s { S S }", "gate g r {}", "def f(qubit r) { S }", "box { S }", "switch (E) { case 1 { S } }"]
SIGNS = [*";{}()[],@=$#-'\"\n\u00a0²", "else ", "gate ", "if ", "measure "]


def written(rng, form, depth=0):
    """E is an expression, O an operand, S a statement and B a body."""
    forms = {
        "E": ATOMS[:9] * 4
        + ATOMS
        + ([f"E {each} E" for each in OPERATORS] + ["-E", "(E)", "!E", "sin(E)"] * 4) * (depth < 4),
        "O": OPERANDS[:5] * 5 + OPERANDS,
        "S": [f"{each};" for each in SIMPLE] + COMPOUND * (depth < 3),
        "B": ["S", "{ S S }", "{}"],
        " ": [" "] * 12 + ["\n", "\t ", "\n\n  "],
    }
    return re.sub(
        "[EOSB ]",
        lambda mark: rng.choice(forms[" "]) if mark[0] == " " else written(rng, rng.choice(forms[mark[0]]), depth + 1),
        form,
    )


def program(rng):
    parts = [rng.choice(GLOBAL) if rng.random() < 0.2 else written(rng, rng.choice(["S"] * 8 + TOP)) for _ in range(6)]
    return "OPENQASM 3.0;\n" + rng.choice(["\n", " ", ""]).join(parts)


def outcome(parse, text):
    try:
        statements = parse(text)
    except Exception as error:
        return re.match(r"\D*(\d*)", str(error))[1]
    return statements, [node.span.start_line for node in nodes(statements) if isinstance(node, ast.Statement)]


def assert_same_by_both_routes(text):
    fully = outcome(lambda text: syntax_tree(text).statements, text)
    assert outcome(lambda text: parse_program(text, syntax_tree), text) == fully, text


@given(seed=st.integers(0, 10**6))
def test_seeded_programs(seed):
    rng = random.Random(seed)
    assert_same_by_both_routes(text := program(rng))
    place = rng.randrange(14, len(text))
    assert_same_by_both_routes(text[:place] + rng.choice(SIGNS) + text[place + rng.randrange(2) :])


@pytest.mark.parametrize(
    "circuit",
    [
        random_circuit(4, 6, measure=True, conditional=True, reset=True, seed=1),
        library.efficient_su2(3).measure_all(inplace=False),
        transpile(random_circuit(3, 4, seed=2), basis_gates=["ecr", "sx", "rz"], coupling_map=[[0, 1], [1, 2]]),
    ],
)
def test_antlr_sees_none_of_the_gates_that_qiskit_writes(circuit):
    text, seen = qasm3.dumps(circuit), []
    parse_program(text, lambda rest: seen.append(rest) or syntax_tree(rest))
    assert seen[0].count(";") == 3
    assert_same_by_both_routes(text)
