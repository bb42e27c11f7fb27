"""The package as a user gets it: installed beside their own files, and seen by their type checker."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SCRIPT = """
import site, sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "quenc_tn" not in getattr(finder, "__module__", "")]
for name in [name for name in sys.modules if "quenc_tn" in name]:
    del sys.modules[name]
sys.path.insert(1, sys.argv[1])
site.addsitedir(sys.argv[1])
import contraction, quenc_tn as qt
print(contraction.OWNER, qt.__file__, qt.amplitude(qt.sequential_ansatz(2, 0), "00", "contract").real)
"""
TYPED = """
import quenc_tn as qt
circuit = qt.sequential_ansatz(2, 1)
qt.simulate(circuit, max_bond=2).sample(10)
qt.simulate(circuit, method="peps").region_entropy([0])
qt.amplitude(circuit, "00", search=qt.Search(seed=1))
qt.simulate(circuit).sampel(10)
qt.simulat(circuit)
qt.Search(sed=1)
"""


def call(*line, cwd):
    return subprocess.run(line, cwd=cwd, capture_output=True, text=True, timeout=300)


def install(how, folder):
    """From a copy of the checkout, with no index."""
    pytest.importorskip("setuptools", minversion="77")
    source, prefix = folder / "source", folder / "prefix"
    for name in ("quenc_tn", "contraction"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    pip, offline = (
        [sys.executable, "-m", "pip", "--disable-pip-version-check"],
        ["--no-index", "--no-deps", "--no-build-isolation"],
    )
    wanted = ["-e", source]
    if how == "wheel":
        call(*pip, "wheel", *offline, source, cwd=folder)
        wanted = list(folder.glob("*.whl"))
    if how == "git":
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "All"],
        ):
            call("git", *step, cwd=source)
        wanted = [f"git+{source.as_uri()}"]
    done = call(*pip, "install", *offline, "--ignore-installed", "--prefix", prefix, *wanted, cwd=folder)
    assert done.returncode == 0, done.stderr
    return Path(sysconfig.get_path("purelib", vars={"base": prefix}))


@pytest.mark.parametrize("how", ["wheel", "editable", "git"])
def test_it_runs_beside_a_users_contraction_module(how, tmp_path):
    site = install(how, tmp_path)
    (tmp_path / "contraction.py").write_text("OWNER = 'user'")
    (tmp_path / "script.py").write_text(SCRIPT)
    done = call(sys.executable, "script.py", site, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    owner, file, value = done.stdout.split()
    assert (owner, Path(file).is_relative_to(tmp_path), float(value)) == ("user", True, pytest.approx(0.5))
    assert not (site / "contraction").exists()


def test_mypy_sees_the_public_names(tmp_path, monkeypatch):
    pytest.importorskip("mypy")
    monkeypatch.setitem(os.environ, "PYTHONPATH", str(install("wheel", tmp_path)))
    (tmp_path / "script.py").write_text(TYPED)
    report = call(sys.executable, "-m", "mypy", "script.py", cwd=tmp_path).stdout
    errors = [line for line in report.splitlines() if ": error:" in line]
    assert len(errors) == 3, report
    assert all(f'"{name}"' in line for name, line in zip(["sampel", "simulat", "sed"], errors, strict=True))
