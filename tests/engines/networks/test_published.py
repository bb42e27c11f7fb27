import os
from pathlib import Path

import pytest

import quenc_tn as qt
from experiments.benchmarks import lattices

CORPUS = Path(os.environ.get("QUENC_TN_CORPUS", ""))
needs_corpus = pytest.mark.skipif("QUENC_TN_CORPUS" not in os.environ, reason="QUENC_TN_CORPUS is not set")


@needs_corpus
@pytest.mark.parametrize("name", ["magnetization", "weight_10", "weight_17"])
def test_kicked_ising(name):
    for row in lattices.kicked_exact(CORPUS):
        value = qt.expectation(lattices.kicked_ising(CORPUS, row["theta_h"]), lattices.kicked_observable(name))
        assert value == pytest.approx(row[name], abs=1e-9)


@needs_corpus
def test_sycamore():
    value = qt.amplitude(qt.read_circuit(CORPUS / lattices.SYCAMORE), "0" * 53, max_memory="2GB")
    assert abs(value) == pytest.approx(lattices.SYCAMORE_MAGNITUDE, rel=1e-5, abs=0)
