import importlib
from pathlib import Path

import pytest

from experiments.paper.study import STUDIES


@pytest.mark.parametrize("name", STUDIES)
def test_the_quick_mode(name):
    if name == "hybrid":
        pytest.importorskip("cplex")
    rows, figure = importlib.import_module(f"experiments.paper.{name}").run(False)
    assert len(rows) > 1
    assert figure.axes[0].get_ylabel() in rows[0]
    assert figure.get_suptitle()
    assert "the bars are" in figure.axes[0].get_title()


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb")), ids=lambda path: path.stem
)
def test_notebooks_run(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=tmp_path, timeout=300)
    assert notebook.cells[-1].outputs
