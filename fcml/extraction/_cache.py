"""A cache of what was computed from each recording, keyed on its content, the settings and the code."""

import hashlib
import json
import os
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import platformdirs

import fcml
from fcml._support import AnyArray, replacing, versions

_ENTRY_NAME = re.compile(r"fcml-[0-9a-f]{64}\.zip|\.[0-9a-f]{32}\.part")


class CacheEntry(NamedTuple):
    """What is stored under one key. `facts` is whatever JSON can hold."""

    facts: Any
    arrays: dict[str, AnyArray]


@dataclass(frozen=True)
class Cache:
    """A folder of entries, each found by the repr of its key. With no folder, nothing is kept.

    Runs can share a cache, since an entry appears whole or not at all.
    """

    folder: Path | None

    def _path(self, key: object) -> Path | None:
        name = hashlib.sha256(f"{_code_version()} {key!r}".encode()).hexdigest()
        return None if self.folder is None else self.folder / "features" / f"fcml-{name}.zip"

    def holds(self, key: object) -> bool:
        return (path := self._path(key)) is not None and path.is_file()

    def get(self, key: object) -> CacheEntry | None:
        """Read an entry, or give None if it is absent or damaged."""
        if (path := self._path(key)) is None:
            return None
        try:
            with zipfile.ZipFile(path) as archive:
                stored = json.loads(archive.read("facts.json"))
                # Reading each member to its end has its checksum checked.
                arrays = {
                    name: np.frombuffer(archive.read(name), dtype).reshape(shape)
                    for name, (dtype, shape) in stored["arrays"].items()
                }
                return CacheEntry(stored["facts"], arrays)
        except Exception:  # Damage shows as any of a dozen errors, and the mend is always to compute again.
            return None

    def put(self, key: object, facts: object, arrays: dict[str, AnyArray]) -> None:
        if (path := self._path(key)) is None:
            return
        forms = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
        with (
            suppress(OSError),  # A full or read-only disk costs the next run its time, and this one nothing.
            replacing(path) as temporary,
            # The file is empty already. Some file systems write a truncated file out as soon as it is closed.
            temporary.open("r+b") as stream,
            zipfile.ZipFile(stream, "w") as archive,
        ):
            archive.writestr("facts.json", json.dumps({"facts": facts, "arrays": forms}))
            for name, array in arrays.items():
                archive.writestr(name, array.tobytes())

    def entries(self) -> Iterator[Path]:
        """Yield the files that fcml wrote, and nothing else that the folder holds."""
        found = () if self.folder is None else self.folder.glob("features/*")
        return (path for path in found if _ENTRY_NAME.fullmatch(path.name))


def cache_folder() -> Path:
    return Path(os.environ.get("FCML_CACHE") or platformdirs.user_cache_dir("fcml")).absolute()


def content_digest(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as stream:
            digest.update(path.suffix.encode() + hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


@cache
def _code_version() -> str:
    """Identify fcml's whole source and its libraries, so that an edited checkout never reads what older code wrote."""
    sources = sorted(Path(fcml.__file__).parent.rglob("*.py"))
    return f"{content_digest(sources)} {versions()}"
