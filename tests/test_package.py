import ast
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fcml

ROWS = [
    ["_options"],
    ["_support"],
    ["signal", "channels"],
    ["readers"],
    ["features", "selection", "cleaning"],
    ["cohort", "classifiers"],
    ["evaluation", "stats", "datasets"],
    ["viz"],
    ["report"],
    ["recipes"],
    ["extraction"],
    ["models"],
    ["workflows"],
    ["cli", "study"],
]
LEVEL = {part: index for index, row in enumerate(ROWS) for part in row}
PACKAGE = Path(fcml.__file__).parent


def loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nexcept SystemExit:\n    pass\nprint(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )


def test_features_load_no_readers_figures_or_statistics():
    assert not {"mne", "matplotlib", "statsmodels", "pyriemann"} & loaded_by("import fcml.features")


def test_help_loads_nothing_heavy():
    assert not {"numpy", "pandas", "sklearn"} & loaded_by("from fcml.cli import main; main(['--help'])")


def names_imported(code):
    """Every dotted name that the code imports from fcml, or reaches through a part that it has imported."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.Attribute) and re.match(rf"(fcml\.)?({'|'.join(LEVEL)})\._[a-z]", ast.unparse(node)):
            yield "fcml." + ast.unparse(node).removeprefix("fcml.")


def breaches(part, code):
    found = []
    for name in names_imported(code):
        package, other, *inside = [*name.split("."), ""]
        if package == "fcml" and other not in (part, "", "__version__"):
            downwards = LEVEL.get(other, len(ROWS)) < LEVEL[part]
            found += [] if downwards and len(inside) <= 2 and not inside[0].startswith("_") else [name]
        found += [name] if not package else []
    return found


def test_every_part_has_a_row():
    assert {found.name for found in pkgutil.iter_modules([PACKAGE])} == {*LEVEL, "__main__"}


@pytest.mark.parametrize("part", LEVEL)
def test_imports_run_downwards_and_through_the_front_door(part):
    paths = [*(PACKAGE / part).rglob("*.py"), *PACKAGE.glob(f"{part}.py")]
    found = [(path.name, name) for path in paths for name in breaches(part, path.read_text("utf-8"))]
    # `Result.save` writes a report, and is the one place where a part calls upwards.
    assert [(file, name) for file, name in found if file != "_result.py" or not name.startswith("fcml.report.")] == []


@pytest.mark.parametrize(
    "code",
    [
        "from fcml.recipes import Recipe",
        "from fcml.stats import anova",
        "from fcml import evaluate",
        "from fcml.features._samples import Sample",
        "from fcml.features import _samples",
        "import fcml.signal._bands",
        "from ..signal import blocks",
        "from fcml import features; features._samples.Sample",
    ],
)
def test_a_breach_of_the_layers_is_noticed(code):
    assert breaches("evaluation", code)


@pytest.mark.parametrize("part", LEVEL)
def test_every_module_is_private(part):
    assert all(found.name.startswith("_") for found in pkgutil.iter_modules([PACKAGE / part]))
