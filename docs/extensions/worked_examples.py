"""Runs the Python blocks of each page in docs/examples, and puts what they print and draw below them."""

import contextlib
import io
import os
import re
import tempfile
from pathlib import Path
from unittest import mock

from matplotlib import pyplot
from sphinx.application import Sphinx

FIGURES = "docs/generated/figures"


def with_results(text: str, name: str, root: Path) -> str:
    """The page with its results. Its blocks share their variables, and start with an empty folder and cache."""
    variables = {"__name__": "__main__"}
    (root / FIGURES).mkdir(parents=True, exist_ok=True)

    def run(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[1], variables)
        parts = [block[0]]
        if printed.getvalue():
            parts.append(f"```{{code-block}} text\n:caption: Output\n\n{printed.getvalue()}```")
        for number in pyplot.get_fignums():
            file = f"{FIGURES}/{name}-{block.start()}-{number}.svg"
            pyplot.figure(number).savefig(root / file, bbox_inches="tight")
            parts.append(f"![The figure that the code above draws, from simulated data](/{file})")
        pyplot.close("all")
        return "\n\n".join(parts)

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.dict(os.environ, FCML_CACHE=str(Path(folder, "cache"))),
        mock.patch.object(pyplot, "show"),
    ):
        return re.sub(r"```python\n(.*?)```", run, text, flags=re.DOTALL)


def run_example(app: Sphinx, page: str, source: list[str]) -> None:
    if page.startswith("docs/examples/"):
        source[0] = with_results(source[0], Path(page).name, Path(app.srcdir))


def setup(app: Sphinx) -> None:
    pyplot.switch_backend("agg")
    app.connect("source-read", run_example)
