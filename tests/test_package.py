import ast
import doctest
import importlib
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import fcml

ROWS = [
    ["_support"],
    ["signal", "channels"],
    ["cohort", "features", "selection", "classifiers"],
    ["evaluation", "stats", "datasets"],
    ["report", "viz"],
    ["study"],
    ["cli"],
]
SIDEWAYS = {("classifiers", "selection"), ("report", "viz")}
PARTS = [part for row in ROWS[1:] for part in row]


def loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nexcept SystemExit:\n    pass\nprint(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )


def test_features_load_no_readers_figures_or_statistics():
    assert not {"mne", "matplotlib", "statsmodels", "pyriemann"} & loaded_by("import fcml.features")


def test_help_loads_nothing_heavy():
    assert not {"numpy", "pandas", "sklearn"} & loaded_by("from fcml.cli import main; main(['--help'])")


@pytest.mark.parametrize("part", PARTS)
def test_imports_run_downwards(part):
    level = {name: index for index, row in enumerate(ROWS) for name in row}
    used = set()
    for path in (Path(fcml.__file__).parent / part).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "fcml":
                used |= {f"{node.module}.{alias.name}".split(".")[1] for alias in node.names}
    upwards = {name for name in used & set(level) if name != part and level[name] >= level[part]}
    assert {(part, name) for name in upwards} <= SIDEWAYS


@pytest.mark.parametrize("part", PARTS)
def test_nothing_is_public_by_accident(part):
    module = importlib.import_module(f"fcml.{part}")
    assert all(found.name.startswith("_") for found in pkgutil.iter_modules(module.__path__))
    assert {name for name in vars(module) if not name.startswith("_")} == set(module.__all__)


def test_docstring_examples_run():
    modules = [importlib.import_module(found.name) for found in pkgutil.walk_packages(fcml.__path__, "fcml.")]
    outcomes = [doctest.testmod(module) for module in modules]
    assert sum(outcome.failed for outcome in outcomes) == 0
    assert sum(outcome.attempted for outcome in outcomes) > 30
