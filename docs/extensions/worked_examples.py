"""Runs the Python blocks of each page in docs/examples, and puts what they print and draw below them.

A line such as `<!-- figure: out/figures/*-waveforms.svg -->` shows a figure of a report that the blocks above it wrote.
"""

import contextlib
import io
import os
import re
import shutil
import tempfile
from pathlib import Path
from unittest import mock

from matplotlib import pyplot
from sphinx.application import Sphinx

FIGURES = "docs/generated/figures"
BLOCK_OR_FIGURE = re.compile(r"```python\n(?P<code>.*?)```|<!-- figure: (?P<pattern>\S+) -->", re.DOTALL)


def with_results(text: str, name: str, root: Path) -> str:
    """The page with its results. Its blocks share their variables, and start with an empty folder and cache."""
    variables = {"__name__": "__main__"}
    (root / FIGURES).mkdir(parents=True, exist_ok=True)

    def run(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block["code"], variables)
        parts = [block[0]]
        if printed.getvalue():
            parts.append(f"```{{code-block}} text\n:caption: Output\n\n{printed.getvalue()}```")
        for number in pyplot.get_fignums():
            file = f"{FIGURES}/{name}-{block.start()}-{number}.svg"
            pyplot.figure(number).savefig(root / file, bbox_inches="tight")
            parts.append(f"![The figure that the code above draws, from simulated data](/{file})")
        pyplot.close("all")
        return "\n\n".join(parts)

    def show(line: re.Match[str]) -> str:
        found = list(Path().glob(line["pattern"]))
        if len(found) != 1:
            raise ValueError(f"In {name}, {line['pattern']} matches {len(found)} files, and must match one.")
        file = f"{FIGURES}/{name}-{line.start()}.svg"
        shutil.copy(found[0], root / file)
        return f"![A figure of the report, from simulated data](/{file})"

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.dict(os.environ, FCML_CACHE=str(Path(folder, "cache"))),
        mock.patch.object(pyplot, "show"),
    ):
        return BLOCK_OR_FIGURE.sub(lambda match: show(match) if match["pattern"] else run(match), text)


def run_example(app: Sphinx, page: str, source: list[str]) -> None:
    if page.startswith("docs/examples/"):
        source[0] = with_results(source[0], Path(page).name, Path(app.srcdir))


def setup(app: Sphinx) -> None:
    pyplot.switch_backend("agg")
    app.connect("source-read", run_example)
