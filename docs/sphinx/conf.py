"""Sphinx settings for `make docs`. The source folder is the repository's root, so links resolve as on GitHub."""

import os
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
sys.path.insert(0, str(Path(__file__).parents[2]))
os.environ["QUENC_TN_KERNELS"] = "off"

import quenc_tn

project, release = "quenc-tn", quenc_tn.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "manual_site"]

root_doc = "README"
include_patterns = ["README.md", "docs/**"]
exclude_patterns = [".*", "build"]  # so that Sphinx does not walk through .venv
myst_heading_anchors = 6
smartquotes_action = "D"  # dashes only, since quotes in a docstring mark Python strings

default_role = "code"
autodoc_typehints = "none"
napoleon_numpy_docstring = False
napoleon_use_param = False  # keeps arguments that share a description on one line
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"quenc-tn {release}"
html_copy_source = html_show_copyright = html_show_sphinx = False
html_static_path, html_css_files = ["static"], ["site.css"]
mathjax_path = "no-mathjax.js"  # the default is on a CDN; write formulas as plain text
