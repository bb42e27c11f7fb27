"""What is public is promised to keep working. Additions go into the sample; nothing leaves it."""

import ast
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import quenc_tn as qt
from quenc_tn.cli.main import app

ROOT = Path(__file__).parents[1]
LEVELS = [
    ["errors", "contraction"],
    ["support"],
    ["circuits", "problems"],
    ["formats", "passes"],
    ["engines"],
    ["engines.mps", "engines.networks"],
    ["engines.stabilizer"],
    ["engines.peps"],
    ["engines.choice", "engines.operators"],
    ["simulation"],
    ["classical", "pretraining"],
    ["quenc"],
    ["provider"],
    ["hardware", "analysis", "loading", "compiling"],
    ["preparation"],
    ["cli"],
    ["__main__", "__init__"],
]


def arguments(function):
    shown = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values() if p.name[0] != "_"]
    return str(inspect.Signature(shown))


def is_built_by_users(name):
    return name.startswith("MPS") or name in ("MaxCut", "Qubo", "Ising", "Search", "Objective")


def public_members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("quenc_tn", "contraction"))]
    return sorted({m for base in ours for m in [*vars(base), *inspect.get_annotations(base)] if m[0] != "_"})


def surface():
    for name in qt.__all__:
        if not inspect.isclass(thing := getattr(qt, name)):
            yield name + arguments(thing)
            continue
        yield name + (arguments(thing) if is_built_by_users(name) else "")
        for member in public_members(thing):
            value = getattr(thing, member, None)
            yield f"{name}.{member}" + (arguments(value) if inspect.isfunction(value) else "")
    for name, command in typer.main.get_command(app).commands.items():
        yield " ".join(["quenc-tn", name, *(option for each in command.params for option in each.opts)])


def test_the_public_surface_is_pinned():
    assert list(surface()) == (ROOT / "tests/samples/surface.txt").read_text().splitlines()


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs/reference.md").read_text()
    assert [name for name in [*qt.__all__, *typer.main.get_command(app).commands] if f"`{name}`" not in reference] == []


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom | ast.Import):
            yield from (f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".") for alias in node.names)


def package(parts):
    nested = ".".join(parts[1:3])
    return nested if any(nested in names for names in LEVELS) else [*parts, "__init__"][1]


def test_no_two_files_import_each_other():
    paths = [*ROOT.glob("quenc_tn/*/**/*.py"), *ROOT.glob("contraction/*.py")]
    files = {".".join(path.relative_to(ROOT).with_suffix("").parts).removeprefix("quenc_tn."): path for path in paths}
    used = {
        name: {".".join(parts[1:stop]) for parts in imports(path) for stop in (-1, None)} & files.keys()
        for name, path in files.items()
    }
    assert len(list(graphlib.TopologicalSorter(used).static_order())) == len(files)


def test_imports_point_one_way():
    level = {name: number for number, names in enumerate(LEVELS) for name in names}
    for path in ROOT.glob("quenc_tn/**/*.py"):
        own = package(path.relative_to(ROOT).with_suffix("").parts)
        used = {package(parts) for parts in imports(path) if parts[0] == "quenc_tn"} - {own, "__version__"}
        assert all(level[name] < level[own] or (own, name) == ("cli", "__init__") for name in used), path
    for path in ROOT.glob("contraction/*.py"):
        assert all(parts[1] == "contraction" for parts in imports(path) if parts[0] in ("quenc_tn", "qiskit")), path


def test_help_imports_nothing_heavy():
    code = "import sys, quenc_tn.cli.main as m; m.main(['--help']); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_ideal_shots_import_no_optimizer_and_no_other_simulator():
    code = (
        "import sys, quenc_tn.cli.main as m; assert not m.main(['simulate', 'sequential:9x2', '--shots', '5']); "
        "print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy.optimize", "quimb", "qiskit_aer", "matplotlib"} & set(loaded)


def test_a_missing_extra_gives_the_line_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(qt.QuencError, match=r"pip install .*\[scip\]"):
        qt.solve(qt.Qubo([[1]]), polish="scip")
