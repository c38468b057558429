import dataclasses
import doctest
import importlib
import inspect
import pkgutil
import re

import pytest
from matplotlib import pyplot
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

import fcml
from fcml._support import documented
from fcml._support._docstrings import SHARED_DOCS
from tests.released.surface import PARTS, members

# An extended summary and See Also are written only where there is something to say.
OPTIONAL = {"ES01", "SA01"}
NO_EXAMPLES, UNDOCUMENTED_PARAMETERS, UNKNOWN_PARAMETERS = "EX01", "PR01", "PR02"


def public_names():
    found = {}
    for part in PARTS:
        module = importlib.import_module(f"fcml{part}")
        for name in module.__all__:
            found.setdefault(getattr(module, name), f"fcml{part}.{name}")
    return {path: item for item, path in found.items()}


NAMES = public_names()
METHODS = {
    f"{path}.{name}": getattr(kind, name)
    for path, kind in NAMES.items()
    if isinstance(kind, type)
    for name in members(kind)
    if inspect.isfunction(getattr(kind, name, None))
}


def faults(path, item):
    text, excused = inspect.getdoc(item) or "", OPTIONAL | ({NO_EXAMPLES} if path in METHODS else set())
    sections, found = NumpyDocString(text), []
    if isinstance(item, type):
        attributes = {each.name for each in sections["Attributes"] if each.desc}
        fields = [each.name for each in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
        found += [f"no attribute {name}" for name in fields if name not in attributes and not name.startswith("_")]
        found += [] if attributes else ["no Attributes"]
        if not hasattr(item, "get_params"):  # users are given these, and never construct them
            excused |= {UNDOCUMENTED_PARAMETERS}
    if sections["Other Parameters"] and "options" in inspect.signature(item).parameters:
        excused |= {UNKNOWN_PARAMETERS}  # they are the keys of **options
    found += [f"{code}: {message}" for code, message in validate(path)["errors"] if code not in excused]
    types = {each.name: each.type for each in sections["Parameters"]}
    for name, each in inspect.signature(item).parameters.items():
        if name in types and isinstance(each.default, int | float | str) and not types[name].endswith("optional"):
            stated = types[name].replace('"', "'").endswith(f"default={each.default!r}")
            found += [] if stated else [f"wrong default of {name}"]
    return found + re.findall(r"\bAs in\b|^\{\w+\}$", text, re.MULTILINE)


@pytest.mark.parametrize("path", NAMES | METHODS)
def test_docstring_is_whole(path):
    assert faults(path, (NAMES | METHODS)[path]) == []


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("method :", "way :", "PR01"),
        ("Returns\n-------", "Raises\n------", "RT01"),
        ("Examples\n--------", "Notes\n-----", "EX01"),
        ('default="holm"', 'default="fdr"', "wrong default"),
        ("The p-values,", "As in anova,", "As in"),
    ],
)
def test_a_spoilt_docstring_is_noticed(monkeypatch, old, new, fault):
    item = NAMES["fcml.stats.correct"]
    monkeypatch.setattr(item, "__doc__", inspect.getdoc(item).replace(old, new) + "\n")
    assert any(found.startswith(fault) for found in faults("fcml.stats.correct", item))


def test_only_whole_lines_are_filled_in():
    def function():
        """Keep {k}.

        {k}
        """

    assert documented(function).__doc__ == f"Keep {{k}}.\n\n{SHARED_DOCS['k']}\n"


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("path", NAMES)
def test_docstring_examples_run(path, scratch):
    """They start from no names, so each runs as a reader would paste it."""
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(NAMES[path]), {}, path, None, None)
    skipped = [each for each in examples.examples if each.options.get(doctest.SKIP)]
    assert examples.examples
    assert not skipped or path == "fcml.datasets.fetch_ds004504"
    assert doctest.DocTestRunner(verbose=False).run(examples).failed == 0


def test_examples_of_private_names_run(scratch):
    public = {f"{item.__module__}.{item.__qualname__}" for item in NAMES.values()}
    modules = [importlib.import_module(found.name) for found in pkgutil.walk_packages(fcml.__path__, "fcml.")]
    private = [each for module in modules for each in doctest.DocTestFinder().find(module) if each.name not in public]
    assert [each.name for each in private if doctest.DocTestRunner(verbose=False).run(each).failed] == []
