import contextlib
import errno
import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import dimod
import numpy as np
import pytest
from qiskit import qpy
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from quenc_tn.cli.inputs import angles_from, observable_from
from quenc_tn.preparation.target_files import read_target
from quenc_tn.support import archive
from tests import saving
from tests.oracles import assert_close, ising_chain

SAMPLES = Path(__file__).parent / "samples"
CIRCUIT = qt.sequential_ansatz(4, 2).assign_parameters(np.arange(8.0))
PROBLEM = qt.Ising([1, 0, -2], [[0, 1, 0], [0, 0, 3], [0, 0, 0]], names=["a", (1, "b"), 7])
MODEL = dimod.lp.loads(
    "Minimize\n obj: - 3 a - 2 b - 2 c\nSubject To\n room: 3 a + 2 b + 2 c <= 4\nBinary\n a b c\nEnd"
)
JOBS = {
    "blocks": lambda **k: qt.solve(PROBLEM, block_size=2, sweeps=3, **k).bits,
    "penalties": lambda **k: qt.solve(MODEL, restarts=60, **k).value,
    "contraction": lambda **k: qt.amplitude(CIRCUIT, "0110", search=qt.Search(min_slices=2), **k),
    "solve": lambda **k: qt.solve(PROBLEM, 2, steps=3, restarts=1, **k).parameters,
    "pretrain": lambda **k: qt.pretrain(CIRCUIT, ising_chain(4), optimizer="adam", steps=3, **k).value,
    "prepare": lambda **k: qt.prepare(CIRCUIT, 0.9, **k).fidelity,
    "finetune": lambda **k: qt.finetune(qt.solve(PROBLEM, 1, steps=0, restarts=1), steps=1, shots=10, **k).shots_spent,
}


def as_problem(path):
    problem = qt.read_problem(path, "qubo")
    return list(problem.names), problem.matrix.data.tolist()


READERS = {
    "qasm2": (
        qt.read_circuit,
        'OPENQASM 2.0;\n// é\ninclude "qelib1.inc";\ngate g(t) a { rx(t) a; }\nqreg q[2];\ng(0.5) q[1];\n',
    ),
    "qasm3": (qt.read_circuit, 'OPENQASM 3.0;\n// é\ninclude "stdgates.inc";\nqubit[2] q;\nrx(0.5) q[1];\n'),
    "qsim": (qt.read_circuit, "2\n# é\n0 h 0\n1 fs 0 1 0.5 0.25\n"),
    "observable": (lambda path: observable_from(str(path), 3), "# é\n0.5 Z0 Z1\n-1e-2 X2\n"),
    "angles": (lambda path: angles_from(str(path)), "# é\n0.5\n1.25, 3\n"),
    "gset": (as_problem, "# é\n3 2\n1 2 1.5\n2 3 -2\n"),
    "csv": (as_problem, 'source;target;weight\n"a b";é;1,5\né;c;-2\n'),
    "edges": (as_problem, "1 2\n2 3\n3 4\n"),
    "qbsolv": (as_problem, "c é\np qubo 0 2 1 1\n0 0 -3\n0 1 5\n"),
    "dense": (as_problem, "# é\n,a,b\na,-1,2.5\nb,0,3\n"),
    "coo": (as_problem, "# vartype=BINARY\n# é\n0 0 -3\n0 1 5\n"),
    "networkx": (as_problem, "# é\n0 1 {'weight': 2.5}\n1 2 {}\n"),
    "labels first": (lambda path: observable_from(str(path), 3), "# é\nZZI -0.5\nIXI (2+0j)\n"),
    "dynamic": (
        qt.read_circuit,
        "OPENQASM 3;\n// é\nqubit[2] q; bit[2] c;\nfor int i in [0:1] { c[i] = measure q[i]; }\nif (c > 1) v q[0];\n",
    ),
    "lp": (lambda path: qt.read_problem(path).value([1]), "\\ é\nMaximize\n obj: 2.5 x\nBinary\n x\nEnd\n"),
    "vector": (lambda path: read_target(path).tolist(), "# é\n,amplitude\n0,0.5\n1,-2e-1\n2,3\n"),
    "market": (as_problem, "%%MatrixMarket matrix coordinate real symmetric\n% é\n3 3 2\n2 1 1.5\n3 2 -2\n"),
}
readers = pytest.mark.parametrize(("read", "text"), READERS.values(), ids=READERS)


@readers
def test_encodings_and_line_ends_do_not_matter(read, text, tmp_path):
    (file := tmp_path / "données.txt").write_bytes(text.encode())
    expected = read(file)
    for encoding, end in [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")]:
        file.write_bytes(text.replace("\n", end).encode(encoding))
        assert repr(read(file)) == repr(expected) or read(file) == expected


def test_a_starting_solution_in_utf16(command, tmp_path):
    (tmp_path / "départ").write_bytes("# é\r0 1\r1 0\r".encode("utf-16"))
    assert command.json("solve", "star:4", "--steps", 0, "--start", tmp_path / "départ")["bits"] == [0, 1, 1, 0]


def mutated(data, rng):
    words = [
        b"",
        b"\n",
        b" ",
        b",",
        b'"',
        b"-",
        b"0",
        b"9" * 25,
        b"1e999",
        b"nan",
        b"\0",
        b"\xff",
        b"#",
        b".",
        b"\xc2\xb2",
    ]
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        data = (
            data[:at]
            + rng.choice([*words, data[rng.randint(0, at) : at][:30]])
            + data[at + rng.choice([0, 1, 4, 99]) :]
        )
    return data


@readers
@pytest.mark.filterwarnings("ignore")
def test_fuzzed_files_give_a_result_or_our_error(read, text, tmp_path):
    rng, refused = random.Random(0), 0
    for _ in range(400):
        (tmp_path / "fuzzed").write_bytes(mutated(text.encode(), rng))
        try:
            read(tmp_path / "fuzzed")
        except qt.QuencError:
            refused += 1
    assert 0 < refused < 400


def test_saved_samples_open():
    assert_close(qt.load(SAMPLES / "state-1.npz").to_statevector(), Statevector(CIRCUIT).data)
    lattice, closed = qt.load(SAMPLES / "peps-1.npz"), CIRCUIT.copy()
    closed.cry(0.4, 3, 0)
    assert_close(lattice.to_statevector(), Statevector(closed).data)
    assert_close(lattice.expectation(ising_chain(4)), Statevector(closed).expectation_value(ising_chain(4)).real)
    solution = qt.load(SAMPLES / "solution-1.npz")
    assert (solution.assignment, solution.value) == ({"a": 1, (1, "b"): 0, 7: 1}, -5)
    assert solution.decode(Statevector(solution.circuit).probabilities_dict()).tolist() == [1, 0, 1]


def test_a_sample_of_a_model_in_blocks_opens():
    solution = qt.load(SAMPLES / "solution-3.npz")
    assert (solution.assignment, solution.value, solution.feasible) == ({"a": 0, "b": 1, "c": 1}, -4, True)
    assert solution.problem.violations([1, 1, 0]) == {"room": 1}
    replayed = {name: bit for block in solution.blocks for name, bit in block.assignment.items()}
    assert replayed.items() >= solution.assignment.items()


def test_a_sample_from_qiskit_2_6_opens_or_says_to_upgrade():
    if qpy.QPY_VERSION < 18:
        with pytest.raises(qt.FileError, match="upgrade Qiskit"):
            qt.load(SAMPLES / "pretrained-1.npz")
        return
    trained = qt.load(SAMPLES / "pretrained-1.npz")
    assert_close(Statevector(trained.circuit).expectation_value(ising_chain(4)).real, trained.value)
    assert trained.observable.equiv(ising_chain(4))


def test_a_sample_with_a_frontier_opens():
    prepared = qt.load(SAMPLES / "prepared-1.npz")
    assert_close(abs(Statevector(prepared.circuit).inner(Statevector(CIRCUIT))) ** 2, prepared.fidelity)
    assert prepared.frontier[-1]["gates"] == prepared.circuit.num_nonlocal_gates()


def test_a_sample_with_projectors_opens():
    trained = qt.load(SAMPLES / "pretrained-2.npz")
    assert trained.observable == saving.OBSERVABLE
    assert_close(Statevector(trained.circuit).data, Statevector(saving.ansatz().assign_parameters(saving.ANGLES)).data)


def test_files_saved_at_other_versions_open(tmp_path):
    """They are this environment's own, unless QUENC_TN_SAVED names a folder."""
    folder = Path(os.environ.get("QUENC_TN_SAVED", tmp_path))
    if folder == tmp_path:
        saving.save_all(folder)
    circuits = [qt.load(folder / f"{name}.npz").circuit for name in ("paulis", "projectors")]
    circuits += [
        qt.read_circuit(folder / f"unbound.{end}").assign_parameters(saving.ANGLES) for end in ("qpy", "qasm3")
    ]
    vectors = [qt.load(folder / f"{name}.npz").to_statevector() for name in ("mps", "peps")]
    expected = Statevector(saving.ansatz().assign_parameters(saving.ANGLES))
    for each in [*circuits, *vectors, qt.read_circuit(folder / "bound.qasm")]:
        assert_close(abs(Statevector(each).inner(expected)), 1)
    assert qt.load(folder / "solution.npz").value == -1


@pytest.mark.parametrize("kind", JOBS)
def test_sample_checkpoints_resume(kind, tmp_path):
    (file := tmp_path / "run.npz").write_bytes((SAMPLES / f"checkpoint-{kind}-1.npz").read_bytes())
    assert_close(JOBS[kind](checkpoint=file, progress=lambda *_: pytest.fail("work was repeated")), JOBS[kind]())


@pytest.mark.parametrize("kind", ["solve", "pretrain"])
def test_a_run_with_no_seed_resumes(kind, tmp_path):
    first = JOBS[kind](checkpoint=tmp_path / "run.npz", seed=None)
    assert_close(JOBS[kind](checkpoint=tmp_path / "run.npz", seed=None), first, 0)


@pytest.mark.parametrize("kind", ["state", "peps", "solution", "pretrained"])
def test_damaged_and_newer_files(kind, tmp_path):
    data, rng, file = (SAMPLES / f"{kind}-1.npz").read_bytes(), random.Random(0), tmp_path / "saved.npz"
    for _ in range(100):
        file.write_bytes(mutated(data, rng))
        with contextlib.suppress(qt.QuencError):
            qt.load(file)
    archive.write_archive(file, archive.read_archive(SAMPLES / f"{kind}-1.npz"), version=archive.VERSION + 1)
    with pytest.raises(qt.FileError, match="upgrade"):
        qt.load(file)


def test_a_full_disk_or_a_kill_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (file := tmp_path / "rows.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(qt.FileError, match="space"):
        qt.Table([{"a": 1}]).save(file)
    assert list(tmp_path.iterdir()) == [file]
    code = "import os, sys, quenc_tn; os.fsync = lambda _: os.kill(os.getpid(), 9)\n"
    code += "quenc_tn.Table([{'a': 1}]).save(sys.argv[1])"
    assert subprocess.run([sys.executable, "-c", code, file]).returncode == -signal.SIGKILL
    assert file.read_text() == "old"


@pytest.mark.parametrize(
    "line", ["simulate absent --save", "solve absent --save", "pretrain absent tfi --save", "ranks absent --table"]
)
def test_an_unwritable_path_is_found_first(command, line, tmp_path):
    assert "cannot write" in command.error(*line.split(), tmp_path / "no" / "folder.json")
