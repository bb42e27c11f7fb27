import codecs

import pytest
from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from tests.oracles import CORPUS, DATA, assert_close, mixed_circuit, needs_corpus

SAMPLE = (DATA / "sample.qasm").read_text()
HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'


def read(tmp_path, content):
    path = tmp_path / "données é.qasm"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return qt.read_circuit(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("version", [2, 3])
def test_encodings_and_line_ends(tmp_path, encoding, newline, version):
    expected = qt.read_circuit(DATA / "sample.qasm")
    text = "// Schrödinger\n" + (SAMPLE if version == 2 else qasm3.dumps(expected))
    circuit = read(tmp_path, text.replace("\n", newline).encode(encoding))
    assert Statevector(circuit).equiv(Statevector(expected))


def test_a_files_own_gate_wins(tmp_path):
    circuit = read(tmp_path, HEADER + "gate swap a, b { x b; }\nqreg q[2];\nswap q[0], q[1];")
    assert_close(qt.simulate(circuit).amplitude("10"), 1)


def test_a_gate_from_an_included_file_wins(tmp_path):
    (tmp_path / "mine.inc").write_bytes(codecs.BOM_UTF8 + b"// mine\rgate swap a, b { x b; }")
    circuit = read(tmp_path, HEADER + 'include "mine.inc";\nqreg q[2];\nswap q[0], q[1];')
    assert_close(qt.simulate(circuit).amplitude("10"), 1)


def test_qpy(tmp_path):
    circuit = mixed_circuit(4, 4, 0)
    with (tmp_path / "c.qpy").open("wb") as file:
        qpy.dump(circuit, file)
    assert qt.read_circuit(tmp_path / "c.qpy") == circuit
    with pytest.raises(qt.FileError, match="QPY"):
        read(tmp_path, (tmp_path / "c.qpy").read_bytes()[:-40])
    with (tmp_path / "c.qpy").open("wb") as file:
        qpy.dump([circuit, QuantumCircuit(1)], file)
    with pytest.raises(qt.FileError, match="2 circuits"):
        qt.read_circuit(tmp_path / "c.qpy")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no circuit"),
        (HEADER + "qreg q[1];\nfoo q[0];", "line 4: 'foo'"),
        (HEADER + 'include "absent.inc";', "absent.inc"),
        (HEADER + 'include "données é.qasm";', "more than once"),
        ("OPENQASM 3.0;\nqubit[1] q;\nU(0 0, 0) q[0];", "line 3"),
        ("OPENQASM 3.0;\nqubit[1] q;\n\nfoo q[0];", "line 4: .*foo"),
        ("OPENQASM 3.0;\nqubit[1] q;\n` q[0];", "line 3"),
    ],
)
def test_malformed_files(tmp_path, capfd, text, cause):
    with pytest.raises(qt.FileError, match=cause):
        read(tmp_path, text)
    assert capfd.readouterr().err == ""


@needs_corpus
def test_the_invalid_corpus_file(command):
    assert "vqe_uccsd_n4.qasm, line 225: 'q' is not defined" in command.error(
        "simulate", CORPUS / "circuits/invalid/vqe_uccsd_n4.qasm"
    )
