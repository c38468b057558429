"""Runs the manual's examples, and checks that it covers the product."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot

from fcml._options import SHORTCUTS
from fcml.recipes._file import _KEYS, load_recipe
from fcml.signal import _measures
from tests.recordings import save, signal
from tests.released.surface import PARTS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("models/*.md"))]
# `make docs` runs these.
WORKED_EXAMPLES = sorted(ROOT.glob("docs/examples/*.md"))
# These need a network, a cluster or a real cohort; the demo has a test of its own.
NOT_RUN = re.compile("fetch|--scheduler|ds004504|demo")


def blocks(page):
    return re.findall(r"```(python|sh|toml)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, resting_table, tmp_path, monkeypatch, fcml_says):
    monkeypatch.chdir(shutil.copytree(resting_table.parent, tmp_path / "work"))
    monkeypatch.setattr(_measures, "MEASURES", dict(_measures.MEASURES))
    shutil.copytree(ROOT / "models", "models")
    Path("new").mkdir()
    save(Path("new/recording.edf"), signal())
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path("example.toml").write_text(code)
            assert load_recipe("example.toml").name == "example"
        else:
            for line in code.splitlines():
                if line.startswith("fcml ") and not NOT_RUN.search(line):
                    fcml_says(*shlex.split(line, comments=True)[1:])
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES + WORKED_EXAMPLES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_key_option_measure_and_public_part_is_documented():
    def lacking(page, names):
        text = (ROOT / "docs" / page).read_text("utf-8")
        return [name for name in names if not re.search(rf"`{name}\b", text)]

    assert lacking("api.md", [f"fcml{part}" for part in PARTS]) == []
    assert lacking("recipes.md", [key.split(".")[1] for key in _KEYS]) == []
    assert lacking("command-line.md", [f"--{name.replace('_', '-')}" for name in SHORTCUTS]) == []
    assert lacking("methods.md", _measures.MEASURES) == []
