"""The text of a BrainVision header or marker file, and the files that a header stands for."""

import math
import os
import re
from pathlib import Path, PureWindowsPath

from fcml._support import MAX_TABLE_BYTES, check_limit
from fcml.readers._companions import beside


class Sections:
    """The `key=value` lines under each `[section]`. Sections and keys are asked for in any case."""

    def __init__(self, path: Path) -> None:
        check_limit(path.stat().st_size, MAX_TABLE_BYTES, f"bytes in {path.name}")
        self._sections: dict[str, list[tuple[str, str]]] = {}
        entries: list[tuple[str, str]] = []
        for line in map(str.strip, re.split("[\r\n]+", _decoded(path.read_bytes()))):
            if line.lower() == "[comment]":  # free text to the end
                break
            if line.startswith("[") and line.endswith("]"):
                entries = self._sections.setdefault(line[1:-1].lower(), [])
            elif re.search("[=:]", line) and not line.startswith(";"):
                key, value = re.split("[=:]", line, maxsplit=1)
                entries.append((key.strip().lower(), value.strip()))

    def entries(self, section: str) -> list[tuple[str, str]]:
        return self._sections.get(section.lower(), [])

    def get(self, key: str, default: str = "", section: str = "Common Infos") -> str:
        values = {value for name, value in self.entries(section) if name == key.lower()}
        if len(values) > 1:
            raise ValueError(f"its header gives {key} more than once, with different values. Keep the right one.")
        return next(iter(values), "") or default

    def count(self, key: str, default: str = "", section: str = "Common Infos") -> int:
        value = number(self.get(key, default, section), key)
        if value < 0 or not value.is_integer():
            raise ValueError(f"its header gives {value:g} as {key}, which is no count. Export it again.")
        return int(value)


def _decoded(content: bytes) -> str:
    try:
        return content.decode("cp1252" if b"Codepage=ANSI" in content else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("latin-1")


def number(text: str, what: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not (value == 0 or 1e-50 < abs(value) < 1e50):
        raise ValueError(f"it gives {text[:40]!r} as {what}, which is no usable number. Export it again.")
    return value


def fields_of(entry: str, count: int) -> list[str]:
    """The first `count` fields of an entry, with blanks for those that it leaves out."""
    return [field.replace(r"\1", ",") for field in [*entry.split(",", count), *[""] * count][:count]]


def linked_file(path: Path, header: Sections, key: str, notes: list[str]) -> Path | None:
    """The DataFile or the MarkerFile. Renaming files leaves the old names in the header, so a namesake comes first."""
    written = header.get(key)
    if not written:
        return None
    name = PureWindowsPath(written)
    named = path.parent / written if os.path.isfile(path.parent / written) else path.parent / name.name
    namesake = beside(path, name.suffix) if name.suffix.lower() != path.suffix.lower() else None
    if name.stem == path.stem and os.path.isfile(named):
        return named
    found = namesake or named
    if not os.path.isfile(found):
        raise ValueError(f"the file {written}, which it refers to, is missing. Copy it beside the {path.suffix}.")
    if name.stem != path.stem and namesake:
        notes.append(f"The header's {key} has another name, as after renaming, so the header's namesake is read")
    elif name.stem != path.stem:
        notes.append(f"{path.name} is read with {found.name}, its {key}: check that both are of one recording")
    return found
