"""The examples of each page run in a new process: its Python, the calls that its prose quotes, and its commands."""

import ast
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
QASM = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[5]; sx q; cz q[3], q[4]; rz(0.4) q;'
GRAPH = "from,to,km\na,b,2\nb,c,1\nc,d,4\nd,a,3\na,c,1\n"
FILES = {
    **dict.fromkeys(["circuit.qasm", "ising.qasm"], QASM),
    **dict.fromkeys(["roads.csv", "graph.csv", "your-graph.csv"], GRAPH),
    "bell.qasm": 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0], q[1];',
    "circuit.qsim": "2\n0 h 0\n1 cz 0 1\n",
    "matrix.txt": "1 -3 0\n0 1 2\n0 0 -1\n",
    "knapsack.lp": "Maximize\n 2 x + 3 y\nSubject To\n room: x + 2 y <= 2\nBinaries\n x y\nEnd\n",
}
STAND_INS = {
    r"ibm_kingston|FakeKingston|FakeFez": "FakeManilaV2",
    r" --scheduler \S+": "",
    r"sequential:100x3": "sequential:4x1",
    r"sequential:8,12,16x12": "sequential:4,6x2",
    r"grid:10x12x2": "grid:3x3x2",
    r"grid:10x12x6": "grid:10x12x1",
}
"""No command contacts a device or a cluster, and those that take minutes get a smaller circuit."""

PROSE_PROGRAM = """
import sys
import quenc_tn as qt

class Names(dict):
    '''What the prose takes as given. Each is made when it is first named, so that none prepares another's way.'''

    def __missing__(self, name):
        if name in qt.__all__:
            return getattr(qt, name)
        if name not in GIVEN:
            raise KeyError(name)
        return eval(GIVEN[name], {"imported": lambda name: __import__(name, fromlist=["_"])}, self)

GIVEN = {
    "SamplerV2": "imported('qiskit_ibm_runtime').SamplerV2",
    "EstimatorV2": "imported('qiskit_ibm_runtime').EstimatorV2",
    "device": "imported('qiskit_ibm_runtime.fake_provider').FakeManilaV2()",
    "circuit": "qt.read_circuit('circuit.qasm')",
    "state": "qt.simulate(circuit)",
    "path": "state.save('state.npz') or 'state.npz'",
    "ansatz": "qt.sequential_ansatz(3, 1)",
    "angles": "[0.3] * ansatz.num_parameters",
    "objective": "'Z0 Z1'",
    "problem": "qt.read_problem('graph.csv')",
    **dict.fromkeys(["weights", "matrix", "J"], "[[0, 1], [1, 0]]"),
    **{"h": "[1, -1]", "p": "2", "method": "'anneal'"},
}
for call in sys.argv[1:]:
    made = eval(call, {}, Names(qt=qt))
    if type(made).__name__.endswith("SamplerV2"):
        assert made.run([Names(qt=qt)["circuit"].measure_all(inplace=False)]).result()[0].data.meas.num_shots
"""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def quoted_calls(page):
    """Whole calls of the package. One with an ellipsis is only a signature."""
    quoted = re.findall(r"`([^`\n]*)`", re.sub(r"```.*?```", "", PAGES[page], flags=re.DOTALL))
    calls = [each for each in quoted if re.match(r"(qt\.|MPS|\w+\(mode=)[\w.]*\(.*\)$", each) and "..." not in each]
    return [ast.unparse(ast.parse(call)) for call in calls]


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("quenc-tn ")]
    for pattern, stand_in in STAND_INS.items():
        lines = [re.sub(pattern, stand_in, line) for line in lines]
    return [shlex.split(line, comments=True)[1:] for line in lines]


@pytest.fixture
def python(tmp_path):
    def python(*arguments):
        ended = subprocess.run([sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True)
        assert ended.returncode == 0, f"{arguments}\n{ended.stderr}"

    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return python


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples(page, python):
    """A block that does not import the package goes on from the one before it."""
    for program in re.split(r"\0(?=[^\0]*import quenc_tn)", "\0".join(blocks(page, "python"))):
        python("-c", program.replace("\0", ""))


@pytest.mark.parametrize("page", [page for page in PAGES if quoted_calls(page)])
def test_calls_in_prose(page, python):
    python("-c", PROSE_PROGRAM, *quoted_calls(page))


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_commands(page, python):
    if "--save trained.npz" not in PAGES[page] and "trained.npz" in PAGES[page]:
        python("-m", "quenc_tn", "pretrain", "sequential:4x1", "tfi", "--save", "trained.npz")
    for arguments in commands(page):
        assert not any(each.startswith(("ibm_", "tcp:")) for each in arguments)
        python("-m", "quenc_tn", *arguments)
