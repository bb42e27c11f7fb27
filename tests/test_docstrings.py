"""Every public name documents its arguments, its result and its errors, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import quenc_tn as qt
from tests.test_surface import is_built_by_users, public_members


def section(thing, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?|\n)+)", inspect.getdoc(thing) or "", re.MULTILINE)
    return found[1] if found else ""


def undocumented_arguments(thing):
    listed = re.findall(r"^    \**([\w, ]+):", section(thing, "Args"), re.MULTILINE)
    names = {name for name in inspect.signature(thing).parameters if name[0] != "_"}
    return names - {"self", *", ".join(listed).split(", ")}


@pytest.mark.parametrize("name", qt.__all__)
def test_the_docstring_is_complete(name):
    thing = getattr(qt, name)
    if not inspect.isclass(thing) or is_built_by_users(name):
        assert not undocumented_arguments(thing)
        assert section(thing, "Raises")
    if not inspect.isclass(thing):
        assert section(thing, "Returns")
        return
    for member in public_members(thing):
        value = getattr(thing, member, None)
        if inspect.isroutine(value) and callable(value):
            assert inspect.getdoc(value) and not undocumented_arguments(value), member
        elif not re.search(rf"^    {member}:", section(thing, "Attributes"), re.MULTILINE):
            assert inspect.isdatadescriptor(value) or hasattr(value, "func"), member
            assert value.__doc__, member


@pytest.mark.parametrize("name", qt.__all__)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(section(getattr(qt, name), "Example"), {"qt": qt}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed
