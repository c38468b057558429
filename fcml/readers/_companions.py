"""The files that lie beside a recording and belong to it, in any case of extension."""

import os
from collections.abc import Iterable
from pathlib import Path


def beside(path: Path, suffix: str) -> Path | None:
    """The file with the name of `path` and this extension."""
    spellings = (path.with_name(path.stem + each) for each in (suffix.lower(), suffix.upper(), suffix.title()))
    return next(filter(os.path.lexists, spellings), None)


def all_beside(path: Path, suffixes: Iterable[str]) -> list[Path]:
    return [file for suffix in suffixes if (file := beside(path, suffix))]


def first_bytes(path: Path, count: int) -> bytes:
    """Empty for a folder or a link without content, which is reported when it is opened."""
    if not os.path.isfile(path):
        return b""
    with path.open("rb") as stream:
        return stream.read(count)
