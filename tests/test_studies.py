import importlib
from pathlib import Path

import numpy as np
import pytest

from experiments import monitored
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


def test_the_study_of_monitored_circuits():
    rows, figure, _ = monitored.study(monitored.Design((0.05, 0.4), {6: 8, 8: 8}))
    for column in ("half", "reference"):
        low, high = (np.mean([row[column] for row in rows if row["rate"] == rate]) for rate in (0.05, 0.4))
        assert low > 3 * high > 0
    assert all("(bits)" in axes.get_ylabel() for axes in figure.axes)


def test_the_crossing_of_two_scaling_curves():
    rates, rng = np.linspace(0.1, 0.3, 5), np.random.default_rng(0)
    curves = [np.exp((0.23 - rates[:, None]) * width) * rng.normal(1, 0.2, (5, 50)) for width in (8, 16)]
    found, error = monitored.crossing(rates, *curves)
    assert abs(found - 0.23) < 3 * error < 0.015


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb")), ids=lambda path: path.stem
)
def test_notebooks_run(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=tmp_path, timeout=300)
    assert notebook.cells[-1].outputs
