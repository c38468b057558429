"""A folder of results holds all of one run, or none of it."""

import re
import shutil
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from fcml._support import replacing

_PAGES = ("report.html", "index.html")
_LIST = re.compile(r"<!-- The files of this run: ((?:[\w-]+(?:[./][\w-]+)* )+)-->\n?\Z")


def write_run(folder: Path, files: Mapping[str, str]) -> Path | None:
    """No file takes its place until all are written. The run's first page lists them, for the next run to find.

    An earlier run that had other files is moved to a folder of its own, which is returned. Nothing else is touched.
    """
    page = next(name for name in _PAGES if name in files)
    texts = {**files, page: f"{files[page]}\n<!-- The files of this run: {' '.join(files)} -->\n"}
    earlier = _earlier_files(folder)
    with ExitStack() as stack:
        for name, text in texts.items():
            stack.enter_context(replacing(folder / name)).write_text(text, encoding="utf-8", newline="")
        return _move_aside(folder, earlier, texts) if set(earlier) - set(texts) else None


def _earlier_files(folder: Path) -> list[str]:
    pages = ((folder / name).read_text("utf-8", "replace") for name in _PAGES if (folder / name).is_file())
    lists = (_LIST.match(text, max(0, text.rfind("<!--"))) for text in pages)
    return [name for found in lists if found for name in found[1].split() if (folder / name).is_file()]


def _move_aside(folder: Path, names: list[str], rewritten: Mapping[str, str]) -> Path:
    aside = next(path for number in count(1) if not (path := folder / f"earlier-run-{number}").exists())
    for name in names:
        (aside / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(folder / name, aside / name)
    for name in set(names) - set(rewritten):
        (folder / name).unlink()
        with suppress(OSError):  # a folder that still holds something
            (folder / name).parent.rmdir()
    return aside
