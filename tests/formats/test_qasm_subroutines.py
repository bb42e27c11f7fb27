"""Subroutines, loops and early exits, against the same program in Python."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import quenc_tn as qt
from tests.oracles import assert_same_distribution

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Twins:
    """Writes a random program in both languages. Qubits only flip, so Python holds them as bits."""

    def __init__(self, seed):
        self.rng, self.functions, self.loops = random.Random(seed), 0, 0

    def value(self, names):
        a, b, number = self.rng.choice(names), self.rng.choice(names), self.rng.randrange(1, 5)
        return self.rng.choice([f"{a} + {number}", f"{a} - {b}", f"({a} ^ {b}) & 7", f"{number}", f"{number} * {a}"])

    def block(self, names, depth, exits):
        pairs = [self.statement(names, depth, exits) for _ in range(self.rng.randrange(1, 4))]
        indented = "".join(f"    {line}\n" for _, python in pairs for line in python.splitlines())
        return "{ " + " ".join(qasm for qasm, _ in pairs) + " }", indented

    def statement(self, names, depth, exits):
        rng, target, value, qubit = self.rng, self.rng.choice("uv"), self.value(names), self.rng.randrange(3)
        kinds = ["assign", "flip", "measure"] + ["call"] * bool(self.functions) + ["exit"] * bool(exits)
        kind = rng.choice(kinds + ["if", "if", "else", "for", "while", "switch"] * (depth > 0))
        if kind == "assign":
            return f"{target} = {value};", f"{target} = {value}"
        if kind == "flip":
            return f"x q[{qubit}];", f"q[{qubit}] ^= 1"
        if kind == "measure":
            return f"{{ bit b = measure q[{qubit}]; {target} += b; }}", f"{target} += q[{qubit}]"
        if kind == "call":
            return (call := f"{target} = f{rng.randrange(self.functions)}(q, {value})") + ";", call
        if kind == "exit":
            return (word := rng.choice(exits).replace("#", value)) + ";", word
        if kind in ("for", "while"):
            self.loops += 1
            i, rounds = f"i{self.loops}", rng.randrange(1, 4)
            qasm, python = self.block([*names, i], depth - 1, [*exits, "break", "continue"])
            if kind == "for":
                return f"for int {i} in [1:{rounds}] {qasm}", f"for {i} in range(1, {rounds + 1}):\n{python}"
            start = f"{i} = {target} & 1"
            return (
                f"int {start}; while ({i} < {rounds}) {{ {i} += 1; {qasm} }}",
                f"{start}\nwhile {i} < {rounds}:\n    {i} += 1\n{python}",
            )
        (qasm, python), (other_qasm, other_python) = (self.block(names, depth - 1, exits) for _ in range(2))
        if kind == "switch":
            return (
                f"switch ({value}) {{ case -1, 2 {qasm} default {other_qasm} }}",
                f"if ({value}) in (-1, 2):\n{python}else:\n{other_python}",
            )
        test = f"({value}) {rng.choice(['<', '==', '>='])} {rng.randrange(4)}"
        if kind == "if":
            return f"if ({test}) {qasm}", f"if {test}:\n{python}"
        return f"if ({test}) {qasm} else {other_qasm}", f"if {test}:\n{python}else:\n{other_python}"

    def program(self):
        qasm, python = "", ""
        for number in range(2):
            body, twin = self.block(["u", "v"], 2, ["return #"])
            qasm += f"def f{number}(qubit[3] q, int u) -> int {{ int v = 1; {body} return u + v; }}\n"
            python += f"def f{number}(q, u):\n    v = 1\n{twin}    return u + v\n"
            self.functions += 1
        body, twin = self.block(["u", "v"], 3, [])
        qasm += f"qubit[3] q; bit[3] c; x q[1]; c[0] = measure q[1]; int u = 2; int v = c[0]; {body}"
        python += f"q = [0, 1, 0]\nu, v = 2, 1\nif True:\n{twin}"
        return qasm + "c = measure q; bit[8] first = u; bit[8] second = v;", python


@given(seed=st.integers(0, 10**6))
def test_programs_do_what_their_twins_in_python_do(read, seed):
    qasm, python = Twins(seed).program()
    exec(python, found := {})
    key = f"{found['v'] % 256:08b} {found['u'] % 256:08b} " + "".join(map(str, found["q"][::-1]))
    assert qt.run(read(qasm), 2) == {key: 2}


def test_returned_bits_are_measured_in_place(read):
    """The first two are as Stim writes them, which also names a subroutine `rx`."""
    circuit = read(
        """def mx(qubit q0) -> bit { bit b; h q0; measure q0 -> b; h q0; return b; }
        def rx(qubit q0) { reset q0; h q0; }
        def both(float t, qubit[2] a) -> bit[2] { ry(t) a[0]; return measure a; }
        qreg q[3]; creg rec[3];
        rx(q[2]); rx(0.3) q[2]; rec[1] = mx(q[2]); rec[{2, 0}] = both(0.5, q[0:1]);"""
    )
    expected = QuantumCircuit(*circuit.qregs, *circuit.cregs)
    expected.reset(2)
    expected.h(2)
    expected.rx(0.3, 2)
    expected.h(2)
    expected.measure(2, 1)
    expected.h(2)
    expected.ry(0.5, 0)
    expected.measure([0, 1], [2, 0])
    assert circuit == expected


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("bit c = 1; def f(qubit a) -> bit { bit b; if (false) b = measure a; return b; } c = f(q[0]);", "0"),
        ("def f(qubit a, bit old) -> bit { bit b = measure a; b ^= old; return b; } bit c = 1; c = f(q[0], c);", "1"),
        ("def f(qubit a) { bit b = measure a; if (b) x a; } x q; f q[0]; bit[2] c = measure q;", "10"),
        ("bit[2] c; x q[0]; c[0] = measure q[0]; measure q[1];", "01"),
        ("x q[1]; measure q;", "10"),
        ("def f(qubit a) -> bit { x a; return measure a; } bit[3] c; while (f(q[0])) c += 1;", "001"),
        ("def f(int n) -> int { if (n < 2) return 1; return n * f(n - 1); } bit[5] c = f(4);", "11000"),
        (
            "def f(mutable array[int[8], #dim=1] a) { a[sizeof(a) - 1] = 5; }"
            "array[int[8], 3] t; f(t[0:1]); bit[3] c = t[1] + t[2];",
            "101",
        ),
    ],
)
def test_local_bits_stay_out_of_the_counts(read, text, key):
    assert qt.run(read(f"qubit[2] q; {text} measure q[0];"), 3) == {key: 3}


def test_a_measurement_with_no_target_collapses(read):
    counts = qt.run(read("qubit q; bit c; ry(1) q; measure q; ry(-1) q; c = measure q;"), 4000, seed=0)
    flipped = np.sin(1) ** 2 / 2
    assert_same_distribution(counts, {"0": round(1e6 * (1 - flipped)), "1": round(1e6 * flipped)})


def test_iterative_phase_estimation(read):
    """Each round turns by the angle that the earlier rounds measured."""
    text = """qubit probe; qubit r; angle[5] found; x r;
        for int i in [4:-1:0] {
            found >>= 1; reset probe; h probe;
            ctrl @ pow(2**i) @ p(tau * 11 / 32) probe, r;
            inv @ p(found) probe; h probe; measure probe -> found[4];
        }
        bit[5] c = bit[5](found);"""
    assert qt.run(read(text), 50) == {"01011": 50}
