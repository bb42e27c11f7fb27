import gc
import json
import os

import pytest
from hypothesis import HealthCheck, Phase, settings

from quenc_tn.cli.main import main
from quenc_tn.support import kernel_cache

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")
os.environ.setdefault("QUENC_TN_KERNELS", "wait")

# OpenBLAS's idle threads would spin, and take a core from the other worker.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
# Qiskit, numba and JAX keep millions of objects, which each full collection walks.
gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setitem(os.environ, "QUENC_TN_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))


class Command:
    def __init__(self, capsys):
        self.capsys = capsys

    def text(self, *arguments):
        code = main([str(argument) for argument in arguments])
        printed = self.capsys.readouterr()
        assert code == 0, printed.err
        return printed.out

    def json(self, *arguments):
        return json.loads(self.text(*arguments, "--json"))

    def error(self, *arguments):
        code = main([str(argument) for argument in arguments])
        printed = self.capsys.readouterr()
        assert (code, printed.out) == (2, "")
        assert printed.err.count("\n") == 1
        return printed.err


@pytest.fixture
def command(capsys):
    return Command(capsys)


@pytest.fixture(params=["wait", "off"])
def form(request, monkeypatch):
    """The test runs on machine code, and again on NumPy."""
    monkeypatch.setattr(kernel_cache, "WATCH", kernel_cache.Watch())
    monkeypatch.setitem(os.environ, "QUENC_TN_KERNELS", request.param)
    return request.param
