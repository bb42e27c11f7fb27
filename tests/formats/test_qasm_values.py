"""OpenQASM 3's typed values, as constants, as variables and as measured bits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

import quenc_tn as qt
from tests.oracles import assert_close

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ORIGINS = ["constant", "variable", "measured"]


def declared(origin, name, kind, width, bits):
    """A value of this type with these bits."""
    cast = f'{kind}[{width}]("{bits:0{width}b}")'
    if origin == "constant":
        return f"const {kind}[{width}] {name} = {cast};"
    if origin == "variable":
        return f"{kind}[{width}] {name}; {name} = {cast};"
    flips = "".join(f"x q_{name}[{place}];" for place in range(width) if bits >> place & 1)
    return f"qubit[{width}] q_{name}; {flips} {kind}[{width}] {name} = measure q_{name};"


def outcome(read, text):
    """With no measurement at all, the counts would be of the qubits."""
    (key,) = qt.run(read(text + "qubit last; measure last;"), 2)
    return key


@pytest.mark.parametrize("origin", ORIGINS)
@given(
    kind=st.sampled_from(["int", "uint"]),
    a=st.integers(0, 255),
    b=st.integers(1, 255),
    operator=st.sampled_from(["+", "-", "*", "/", "%", "&", "|", "^", "<", "<=", "==", "<<", ">>"]),
)
def test_integers_are_those_of_c(read, origin, kind, a, b, operator):
    left, right = np.array([[a], [b]], np.uint8).view(np.int8 if kind == "int" else np.uint8)
    second = b % 8 if operator in ("<<", ">>") else "b"
    with np.errstate(over="ignore"):
        if operator in "/%":
            expected = np.fmod(left, right) if operator == "%" else np.trunc(left / right).astype(int)
        else:
            expected = eval(f"a {operator} {second}", {"a": left, "b": right})
    text = declared(origin, "a", kind, 8, a) + declared(origin, "b", kind, 8, b)
    assert outcome(read, text + f"bit[8] c = a {operator} {second};") == f"{int(expected[0]) % 256:08b}"


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize(
    ("kind", "bits", "written", "expected"),
    [
        ("bit", "10001111", "a << 1", "00011110"),
        ("bit", "10001111", "rotl(a, 2)", "00111110"),
        ("bit", "10001111", "rotr(a, 1)", "11000111"),
        ("bit", "0110", "~a", "00001001"),
        ("uint", "100101", "popcount(a)", "00000011"),
        ("uint", "110101", "a[0:2:5]", "00000111"),
        ("uint", "110101", "a[{5, 1}]", "00000001"),
        ("uint", "110101", "a[-1]", "00000001"),
        ("bit", "110", "int[3](a)", "11111110"),
        ("bit", "110", "int[3](a) == -2", "00000001"),
        ("bit", "110", "int(a) - 7 < 0", "00000001"),
        ("int", "1001", "a % 3", "11111111"),
        ("int", "1001", "-a / 2", "00000011"),
        ("angle", "1001", "bit[4](a << 2)", "00000100"),
        ("angle", "0111", "bit[4](a / 2)", "00000011"),
        ("angle", "1010", "bit[4](2 * a)", "00000100"),
        ("angle", "0010", "bit[4](-a)", "00001110"),
        ("angle", "1010", "a / angle[4](pi / 8)", "00001010"),
        ("angle", "1100", "bit[4](a + angle[2](pi))", "00000100"),
        ("angle", "1011", "bit[3](angle[3](a))", "00000110"),
        ("angle", "1000", "a == pi", "00000001"),
    ],
)
def test_values_keep_their_type_and_width(read, origin, kind, bits, written, expected):
    text = declared(origin, "a", kind, len(bits), int(bits, 2)) if kind != "bit" else None
    text = text or declared(origin, "u", "uint", len(bits), int(bits, 2)) + f"bit[{len(bits)}] a = u;"
    if kind == "bit" and origin == "constant":
        text = f'const bit[{len(bits)}] a = "{bits}";'
    assert outcome(read, text + f"bit[8] c = {written};").split()[0] == expected


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize(
    ("kind", "written", "angle"),
    [("angle", "a", 5 * np.pi / 4), ("angle", "a + a", np.pi / 2), ("int", "0.5 - a * pi / 7", 0.5 + 3 * np.pi / 7)],
)
def test_a_rotation_by_a_typed_value(read, origin, kind, written, angle):
    text = "qubit r; bit c;" + declared(origin, "a", kind, 3, 0b101) + f"inv @ rx({written}) r; rx({angle + np.pi}) r;"
    assert qt.run(read(text + "c = measure r;"), 200) == {"1": 200}


def test_a_known_variable_leaves_no_trace(read):
    circuit = read(
        """qubit[5] q; int k = 1; uint[3] mask; array[float[64], 2, 2] t = {{0.1, 0.2}, {0.3, 0.4}};
        mask[0:1] = "10"; t[1, 0] *= 2; t[0] = t[1];
        while (k < 5) { ry(t[0, 0] * k) q[k]; k *= 2; }
        for float a in t[1] { k -= 1; if (k == 6) break; rz(a) q[mask]; }
        rx(real((1 + 2im) * 1.5im) + float[32](0.1)) q[sizeof(t, 1)];"""
    )
    expected = QuantumCircuit(5)
    for k in (1, 2, 4):
        expected.ry(0.6 * k, k)
    expected.rz(0.6, 2)
    expected.rx(float(np.float32(0.1)) - 3, 2)
    assert_close(Operator(circuit).data, Operator(expected).data)


def test_a_literal_wraps_with_a_variable_but_not_with_a_constant(read):
    assert read("const uint[4] n = 12; qubit[2 * n] q;").num_qubits == 24
    with pytest.warns(UserWarning, match="line 2: 12 \\* 2 wraps"):
        assert outcome(read, "qubit q; uint[4] n; n = 12; bit[5] c = n * 2;") == "01000"


def test_a_signed_value_that_can_never_be_equal_warns(read):
    with pytest.warns(UserWarning, match=r"int\[2\] is signed, and is never 3"):
        assert outcome(read, "qubit[2] q; bit[2] c; x q; c = measure q; if (int[2](c) == 3) c = 0;") == "11"


@pytest.mark.parametrize(
    "text",
    [
        "input float a; qubit q; float v = a; for int i in [0:80] { v = cos(v) * v + sin(v); } rx(v) q;",
        "qubit[20000] q; for int i in [0:999999] { rx(i) q; }",
        "qubit q; int k = 0; while (k >= 0) { k += 1; }",
        "qubit q; def f(int n) { f(n + 1); } f(0);",
        "qubit[4] q; int[4] a = measure q; bit c = " + "(" * 30 + "a" + " / a)" * 30 + ";",
    ],
)
def test_what_would_grow_without_bound_is_refused(read, text):
    with pytest.raises(qt.BudgetError, match="limit"):
        read(text)


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("gate h a { x a; } x q[0]; ctrl @ h q[0], q[2];", "101"),
        ("uint[2] a = 3; def f() { int a = 0; a = 1; } if (a + 1 == 4) x q[0];", "001"),
        ("def f(uint[2] a) -> bool { return a + 1 == 4; } uint[2] v; v = 3; if (f(3) && f(v)) x q[1];", "010"),
        ("for uint[2] i in [0:2] { if (~i == 1 || rotl(i, 1) == 2) x q[i]; }", "110"),
        ("x q[0]; c = measure q; for int i in [1:2] { rx(pi * popcount(i) * ((c >> i - 1) & 1)) q[i]; }", "011"),
        ("gate g(a) r { rx(a * tau) r; } g(0.5) q[0]; g(1.5) q[1]; const float tau = 0.0;", "011"),
        ("int i = 0; while (true) { x q[i]; i += 1; if (i == 2) break; }", "011"),
        ("def few(int n) -> bool { return n < 3; } int i = 1; while (few(i)) { x q[i]; i += 1; }", "110"),
        ("const duration d = 100ns; def wait(qubit a) { delay[d] a; x a; } wait(q[2]);", "100"),
        ("let a = q[0]; x a; cx a, q[1:2];", "111"),
        ("array[uint[2], 2] t; x q[0]; measure q[0] -> t[1][1]; x q[0]; measure q[0]; rx(t[1] * pi / 2) q[1];", "010"),
    ],
)
def test_names_keep_their_meaning(read, text, key):
    assert outcome(read, f"qubit[3] q; bit[3] c; {text} c = measure q;") == key


def test_a_negative_angle_that_is_scaled_warns(read):
    with pytest.warns(UserWarning, match="negative of an angle wraps"):
        assert_close(read("const angle a = pi / 2; qubit q; rx(-a / 2) q;").data[0].params, [3 * np.pi / 4])
