"""Oversized input is refused before it is allocated: each command runs with 2 GB of address space."""

import os
import subprocess
import sys

import pytest

QASM2, QASM3 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n', 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
DOUBLING = "gate g0 a { h a; }\n" + "".join(f"gate g{n + 1} a {{ g{n} a; g{n} a; }}\n" for n in range(40))
CASES = {
    "register": ("simulate", QASM2 + "qreg q[1000000000];"),
    "register 3": ("simulate", QASM3 + "qubit[1000000000] q;"),
    "register product": ("simulate", QASM3 + "qubit[100000 * 10000] q;"),
    "clbits": ("simulate", QASM2 + "qreg q[1]; creg c[1000000000];"),
    "doubling": ("simulate", QASM2 + DOUBLING + "qreg q[1]; g40 q[0];"),
    "doubling 3": ("simulate", QASM3 + DOUBLING + "qubit[1] q; g40 q[0];"),
    "doubling, trained": ("pretrain --target sequential:1x1", QASM2 + DOUBLING + "qreg q[1]; g40 q[0];"),
    "doubling, measured": ("ranks", QASM2 + DOUBLING + "qreg q[1]; creg c[1]; g40 q[0]; measure q -> c;"),
    "unrolled loop": ("simulate", QASM3 + "qubit q; for int i in [0:99999] for int j in [0:99999] rx(i + j) q;"),
    "constant": ("simulate", QASM3 + "qubit q; rx(9**9**9**9) q;"),
    "loop": ("simulate", QASM3 + "qubit[1] q; for int i in [0:1000000000000] { h q[0]; }"),
    "qsim": ("simulate", "1000000000\n0 h 0\n"),
    "header": ("solve", "1000000000000 1\n1 2 1\n"),
    "matrix": ("solve --kind qubo", "%%MatrixMarket matrix array real general\n1000000 1000000\n1\n"),
    "ansatz": ("simulate sequential:1000000000x5", None),
    "layers": ("solve star:8 --layers 1000000000", None),
    "graph": ("solve complete:1000000", None),
    "shots": ("simulate sequential:3x1 --shots 1000000000000", None),
    "file": ("simulate", 2**32),
}
CAPPED = "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))\n"
CAPPED += "from quenc_tn.cli.main import main; sys.exit(main())"


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
@pytest.mark.parametrize(("command", "text"), CASES.values(), ids=CASES)
def test_a_refusal_needs_little_memory(command, text, tmp_path):
    with (file := tmp_path / "input").open("w") as opened:
        opened.truncate(text) if isinstance(text, int) else opened.write(text or "")
    line = [sys.executable, "-c", CAPPED, *command.split(), *([file] if text else [])]
    done = subprocess.run(
        line, capture_output=True, text=True, timeout=60, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr[-300:]
    assert "out of memory" not in done.stderr
