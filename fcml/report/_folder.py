"""A folder of results holds all of one run, or none of it."""

import re
import shutil
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from fcml._support import replacing
from fcml.report._figure_files import FOLDER, figure_files

_PAGES = ("report.html", "index.html")
_LIST = re.compile(r"<!-- The files of this run: ((?:[\w-]+(?:[./][\w-]+)* )+)-->\n?\Z")


def write_run(folder: Path, files: Mapping[str, str]) -> Path | None:
    """No file takes its place until all are written, each page's figures among them.

    The run's first page lists them, for the next run to find. An earlier run that had other files is moved to a
    folder of its own, which is returned. Nothing else is touched.
    """
    pages = [(name, text) for name, text in files.items() if name.endswith(".html")]
    files = {**files, **{name: svg for each in pages for name, svg in figure_files(*each).items()}}
    page = next(name for name in _PAGES if name in files)
    texts = {**files, page: f"{files[page]}\n<!-- The files of this run: {' '.join(files)} -->\n"}
    earlier = _earlier_files(folder)
    with ExitStack() as stack:
        for name, text in texts.items():
            stack.enter_context(replacing(folder / name)).write_text(text, encoding="utf-8", newline="")
        stale = set(earlier) - set(texts)
        # Figures are copies from the pages, and go with the pages that are overwritten.
        aside = _copy_aside(folder, earlier) if any(Path(name).parent.name != FOLDER for name in stale) else None
        _remove(folder, stale)
    return aside


def _earlier_files(folder: Path) -> list[str]:
    pages = ((folder / name).read_text("utf-8", "replace") for name in _PAGES if (folder / name).is_file())
    lists = (_LIST.match(text, max(0, text.rfind("<!--"))) for text in pages)
    return [name for found in lists if found for name in found[1].split() if (folder / name).is_file()]


def _copy_aside(folder: Path, names: list[str]) -> Path:
    aside = next(path for number in count(1) if not (path := folder / f"earlier-run-{number}").exists())
    for name in names:
        (aside / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(folder / name, aside / name)
    return aside


def _remove(folder: Path, names: set[str]) -> None:
    for name in names:
        (folder / name).unlink()
        with suppress(OSError):  # a folder that still holds something
            for parent in Path(name).parents[:-1]:
                (folder / parent).rmdir()
