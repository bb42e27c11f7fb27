"""In a checkout, this leads to the folder `contraction` at the top. A wheel has that folder here instead."""

from pathlib import Path

__path__ = [str(Path(__file__).parents[2] / "contraction")]
