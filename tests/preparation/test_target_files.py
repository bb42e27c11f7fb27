import json

import numpy as np
import pandas as pd
import pytest
from qiskit import qasm2, qpy
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from quenc_tn.preparation.target_files import read_target
from tests.oracles import assert_close, ising_chain, tilted

VALUES = np.array([0.5, -0.25, 0.125, 0.75, 0.0, 1.5, 2.0, 0.0625])
COMPLEX = VALUES + 1j * VALUES[::-1]
WRITERS = {
    "savetxt": lambda path: np.savetxt(path, VALUES, header="X"),
    "row": lambda path: np.savetxt(path, VALUES[None], delimiter=","),
    "grid": lambda path: np.savetxt(path, VALUES.reshape(2, 4), delimiter="\t"),
    "json": lambda path: path.write_text(json.dumps(VALUES.tolist(), indent=1)),
    "printed": lambda path: path.write_text(str(VALUES)),
    "series": lambda path: pd.Series(VALUES).to_csv(path),
    "named": lambda path: pd.DataFrame({"X": VALUES}).to_csv(path, index=False),
    "decimal commas": lambda path: pd.DataFrame({"a": VALUES}).to_csv(path, index=False, sep=";", decimal=","),
    "semicolons": lambda path: pd.DataFrame({"a": VALUES}).to_csv(path, sep=";", decimal=","),
    "frame": lambda path: pd.DataFrame(VALUES.reshape(2, 4)).to_csv(path),
    "complex": lambda path: np.savetxt(path, COMPLEX),
    "complex parts": lambda path: pd.DataFrame({"real": COMPLEX.real, "imag": COMPLEX.imag}).to_csv(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_vectors_as_tools_write_them(name, tmp_path):
    WRITERS[name](tmp_path / "vector.txt")
    assert_close(read_target(tmp_path / "vector.txt").ravel(), COMPLEX if "complex" in name else VALUES)


def test_the_column_number_of_pandas_is_said(tmp_path):
    pd.Series(VALUES).to_csv(tmp_path / "vector.csv", index=False)
    with pytest.warns(UserWarning, match="line 1 is read as the column numbers"):
        assert_close(read_target(tmp_path / "vector.csv").ravel(), VALUES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,p\n0.1,0.5\n0.2,0.5\n0.3,0.1\n", "2 columns"),
        ("0.5\n0.25x\n", "line 2: the amplitude '0.25x'"),
        ("0.5x\n0.25\n", "line 1"),
        ("1 2 3 4\n1 2 3\n", "line 2: 3 fields"),
        ("1,250\n7,500\n3,000\n", "ambiguous"),
        ("a\nn/a\n1\n2\n5\n", "line 2: 'n/a' may be a missing value"),
        ("3\n\n2\n5\n", "line 2: '' may be a missing value"),
        ("n/a,1,2,3\n4,5,6,7\n", "line 1: the amplitude 'n/a'"),
        ("1\n#DIV/0!\n2\n", "line 2: the amplitude '#DIV/0!'"),
        ("[[1, 0], [0, 1], [3, 3]]", "2 columns"),
        ("\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "numpy.save"),
        ("hello\n", "no numbers"),
        ("\x93NUMPY", "damaged"),
    ],
)
def test_doubts_are_named(text, cause, tmp_path):
    (tmp_path / "vector.csv").write_bytes(text.encode("latin-1"))
    with pytest.raises(qt.FileError, match=cause):
        qt.prepare(tmp_path / "vector.csv")


def test_the_command_tells_each_kind_of_file(command, tmp_path):
    circuit = tilted(3)
    circuit.cx(0, 1)
    np.save(tmp_path / "a.npy", Statevector(circuit).data)
    qasm2.dump(circuit, tmp_path / "circuit.txt")
    qt.simulate(circuit).save(tmp_path / "state.npz")
    with (tmp_path / "circuit.bin").open("wb") as file:
        qpy.dump(circuit, file)
    for name in ("a.npy", "circuit.txt", "state.npz", "circuit.bin"):
        assert (
            command.json("prepare", tmp_path / name, "--fidelity", 0.9999, "--save", tmp_path / "out.npz")["gates"] == 1
        )
        assert_close(abs(Statevector(qt.load(tmp_path / "out.npz").circuit).inner(Statevector(circuit))), 1, 1e-4)
    assert "No such file" in command.error("prepare", tmp_path / "absent.npy")


def test_the_command_takes_terms(command, tmp_path):
    (tmp_path / "terms.csv").write_text("pauli,weight\nZZI,-1\nIZZ,-1\nXII,-1\nIXI,-1\nIIX,-1\n")
    exact = np.linalg.eigvalsh(ising_chain(3).to_matrix())[0]
    for target in (tmp_path / "terms.csv", "tfi:3", "-Z0 Z1 - Z1 Z2 - X0 - X1 - X2"):
        assert_close(command.json("prepare", target, "--fidelity", 0.999999)["value"], exact, 1e-4)
    printed = command.text("prepare", "tfi:3", "--table", tmp_path / "rows.csv", "--plot", tmp_path / "rows.png")
    assert pd.read_csv(tmp_path / "rows.csv").columns.tolist() == printed.split("\n\n")[1].split()[:5]
