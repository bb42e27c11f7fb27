"""A Sphinx extension that adds the navigation and the API reference to the Markdown manual.

Both come from tables that readers see on GitHub too: the order of the pages from README.md, and the grouping of the
public names from docs/reference.md. The API pages are written to docs/api, which git ignores.
"""

import inspect
import re
import shutil
from pathlib import Path

from sphinx.errors import ExtensionError

import quenc_tn

ROOT = Path(__file__).parents[2]
API = ROOT / "docs/api"

_JOB_ROW = re.compile(r"^\| (.*?) \|(.*?\|.*?)\|[^|\n]*\|$", re.MULTILINE)
"""A row of four cells. The groups are its job, and its two cells of names."""
_NAME = re.compile(r"`(\w+)`")
_COLON_STAND_IN = "\ue000"


def public_names(text):
    return [name for name in _NAME.findall(text) if name in quenc_tn.__all__]


def jobs():
    """The public names of each job in the reference's table, keyed by the job's cell."""
    rows = _JOB_ROW.findall((ROOT / "docs/reference.md").read_text(encoding="utf-8"))
    found = {job: names for job, cells in rows if (names := public_names(cells))}
    if missing := set(quenc_tn.__all__).difference(*found.values()):
        raise ExtensionError(f"the table of jobs in docs/reference.md lacks {', '.join(sorted(missing))}")
    return found


def title_of(job):
    return re.sub(r"\[(.*)\]\(.*\)", r"\1", job)


def page_of(job):
    return re.sub(r"\W+", "-", title_of(job).lower())


def own_members(kind):
    """The public methods and properties from our own classes, without those that `Attributes:` describes."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("quenc_tn")]
    names = dict.fromkeys(name for base in ours for name in vars(base) if not name.startswith("_"))
    members = {name: inspect.getattr_static(kind, name) for name in names}
    described = re.findall(r"^    (\w+):", (inspect.getdoc(kind) or "").partition("\nAttributes:")[2], re.MULTILINE)
    shown = [name for name, value in members.items() if hasattr(value, "__get__")]
    shown = [name for name in shown if inspect.isfunction(members[name]) or name not in described]
    return (["__call__"] if any("__call__" in vars(base) for base in ours) else []) + shown


def entry(name):
    """The autodoc directive for one public name. A class shows its constructor only if it documents `Args:`."""
    thing = getattr(quenc_tn, name)
    if not inspect.isclass(thing):
        return f".. autofunction:: quenc_tn.{name}\n"
    directive = "autoexception" if issubclass(thing, Exception) else "autoclass"
    signature = "" if "\nArgs:" in (inspect.getdoc(thing) or "") else "()"
    lines = [f".. {directive}:: quenc_tn.{name}{signature}"]
    for member in own_members(thing):
        is_method = callable(getattr(thing, member))
        lines += ["", f"   .. {'automethod' if is_method else 'autoproperty'}:: {member}"]
    return "\n".join(lines) + "\n"


def write_api_pages(_app):
    """Write a page for each job. A name with several jobs is documented under the first, and linked from the rest."""
    shutil.rmtree(API, ignore_errors=True)
    API.mkdir()
    documented = set()
    for job, names in jobs().items():
        parts = [f"{title_of(job)}\n{'=' * len(title_of(job))}\n"]
        if guide := re.search(r"\((.*)\.md", job):
            parts.append(f"Guide: :doc:`../{guide[1]}`.\n")
        if elsewhere := [f":py:obj:`quenc_tn.{name}`" for name in names if name in documented]:
            parts.append(f"See {', '.join(elsewhere)}.\n")
        parts += [entry(name) for name in names if name not in documented]
        documented.update(names)
        (API / f"{page_of(job)}.rst").write_text("\n".join(parts), encoding="utf-8")


def toctree(caption, pages):
    return "\n".join(["", "```{toctree}", f":caption: {caption}", ":hidden:", "", *pages, "```", ""])


def add_navigation(app, page, source):
    """List every page in the sidebar: first those of the README's table, in its order."""
    if page == app.config.root_doc:
        listed = re.findall(r"^\| \[.*?\]\((docs/[^)#]*)\.md\)", source[0], re.MULTILINE)
        others = sorted(name for name in app.env.found_docs if name != page and not name.startswith("docs/api/"))
        source[0] += toctree("Manual", dict.fromkeys([*listed, *others]))
        source[0] += toctree("API reference", [f"docs/api/{page_of(job)}" for job in jobs()])


def link_names(_app, page, source):
    """Link the names in the reference's table to their entries."""

    def linked(name):
        return f"{{py:obj}}`~quenc_tn.{name[1]}`" if name[1] in quenc_tn.__all__ else name[0]

    if page == "docs/reference":
        source[0] = _JOB_ROW.sub(lambda row: row[0].replace(row[2], _NAME.sub(linked, row[2]), 1), source[0])


def hide_colons(_app, what, _name, _thing, _options, lines):
    """Keep napoleon from reading the words before a colon as a type, in `Returns:` and in a property's summary."""
    for number, line in enumerate(lines):
        if (number == 0 and what == "property") or (number > 0 and lines[number - 1].strip() == "Returns:"):
            lines[number] = line.replace(":", _COLON_STAND_IN)


def restore_colons(_app, _what, _name, _thing, _options, lines):
    lines[:] = [line.replace(_COLON_STAND_IN, ":") for line in lines]


def copy_front_page(app, error):
    if error is None:
        shutil.copyfile(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("builder-inited", write_api_pages)
    app.connect("source-read", add_navigation)
    app.connect("source-read", link_names)
    app.connect("autodoc-process-docstring", hide_colons, priority=400)  # napoleon runs at 500
    app.connect("autodoc-process-docstring", restore_colons, priority=600)
    app.connect("build-finished", copy_front_page)
