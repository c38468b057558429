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
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

import fcml
from fcml._support import AnyArray, replacing

_ENTRY = re.compile(r"fcml-[0-9a-f]{64}\.zip|\.[0-9a-f]{32}\.part")


def cache_folder() -> Path:
    return Path(os.environ.get("FCML_CACHE") or platformdirs.user_cache_dir("fcml")).absolute()


@cache
def _code_version() -> str:
    """The source itself, so that an edited checkout never reads what older code wrote."""
    sources = sorted(Path(fcml.__file__).parent.rglob("*.py"))
    return content_digest(sources) + " ".join(version(name) for name in ("numpy", "scipy", "mne", "mne-bids"))


def content_digest(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as stream:
            digest.update(path.suffix.encode() + hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


@dataclass(frozen=True)
class Cache:
    """With no folder, it holds nothing. Runs can share one, since an entry appears whole or not at all."""

    folder: Path | None

    def _path(self, key: object) -> Path | None:
        name = hashlib.sha256(f"{_code_version()} {key!r}".encode()).hexdigest()
        return None if self.folder is None else self.folder / "features" / f"fcml-{name}.zip"

    def get(self, key: object) -> tuple[Any, dict[str, AnyArray]] | None:
        """None for an entry that is absent or damaged."""
        if (path := self._path(key)) is None:
            return None
        try:
            with zipfile.ZipFile(path) as archive:
                facts = json.loads(archive.read("facts.json"))
                # Reading each member to its end has its checksum checked.
                return facts["facts"], {
                    name: _array(archive.read(name), *form) for name, form in facts["arrays"].items()
                }
        except Exception:  # damage shows as any of a dozen errors, and the mend is always to compute again
            return None

    def put(self, key: object, facts: Any, arrays: dict[str, AnyArray]) -> None:
        if (path := self._path(key)) is None:
            return
        forms = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
        # A full or read-only disk costs the next run its time, and this one nothing.
        with suppress(OSError), replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            archive.writestr("facts.json", json.dumps({"facts": facts, "arrays": forms}))
            for name, array in arrays.items():
                archive.writestr(name, array.tobytes())

    def entries(self) -> Iterator[Path]:
        """Only files that fcml wrote, whatever else the folder holds."""
        found = () if self.folder is None else self.folder.glob("features/*")
        return (path for path in found if _ENTRY.fullmatch(path.name))


def _array(content: bytes, dtype: str, shape: list[int]) -> AnyArray:
    return np.frombuffer(content, dtype).reshape(shape)
