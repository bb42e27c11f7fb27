import pytest

import quenc_tn as qt

HEADER = 'OPENQASM 3.0; include "stdgates.inc";\n'


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "c.qasm").write_text(text if text.startswith("OPENQASM") else HEADER + text, encoding="utf-8")
        return qt.read_circuit(tmp_path / "c.qasm")

    return read
