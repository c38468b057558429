"""Writing files that are whole or absent, and tables whose cells a spreadsheet will not run as formulas."""

import errno
import os
import re
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def csv_line(cells: Iterable[object]) -> str:
    return ",".join(_csv_cell(cell) for cell in cells) + "\n"


def _csv_cell(cell: object) -> str:
    if not isinstance(cell, str):
        return "" if cell is None or cell != cell else str(cell)
    if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        cell = f"'{cell}"
    # Semicolons and tabs are quoted too: some spreadsheets split on them.
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', cell) else cell


def table_text(table: pd.DataFrame) -> str:
    return "".join(map(csv_line, [table.columns, *table.itertuples(index=False, name=None)]))


_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_MOST_LINKS = 40


@contextmanager
def replacing(path: Path, suffix: str = "") -> Iterator[Path]:
    """Yield an empty temporary file, which takes the place of `path` only if the block succeeds.

    A link stays, and its target is replaced. A device or a pipe, such as /dev/stdout, is sent the finished bytes.
    """
    streams, target = is_stream(path), Path(os.path.realpath(path))
    temporary = _folder_for(path) / f".{uuid.uuid4().hex}.part{suffix}"
    old = target.stat() if not streams and target.exists() else None
    try:
        with _naming(path, temporary):
            temporary.touch(0o600 if streams or old else 0o666, exist_ok=False)
            yield temporary
            if streams:
                _send(temporary, path)
            else:
                if old is not None:
                    _inherit(temporary, old)
                os.replace(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def scratch_for(path: Path) -> Iterator[IO[bytes]]:
    """Open a file without a name, on the disk to which `path` will be written."""
    with _naming(path), tempfile.TemporaryFile(dir=_folder_for(path)) as scratch:
        yield scratch


def is_stream(path: Path) -> bool:
    try:
        mode = path.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        return False
    return _descriptor(path) is not None or not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def _folder_for(path: Path) -> Path:
    folder = Path(tempfile.gettempdir()) if is_stream(path) else Path(os.path.realpath(path)).parent
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _descriptor(path: Path) -> int | None:
    """Find the number of the open file that a path such as /dev/stdout stands for."""
    for _ in range(_MOST_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) == os.path.realpath("/dev/fd"):
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def _send(finished: Path, path: Path) -> None:
    # Opened anew by name, a file behind /dev/stdout would lose what it already holds.
    number = _descriptor(path)
    sys.stdout.flush()
    with finished.open("rb") as source, open(path if number is None else os.dup(number), "wb") as stream:
        shutil.copyfileobj(source, stream)


def _inherit(new: Path, old: os.stat_result) -> None:
    # Only root can give a file away, and some file systems have no owners or modes.
    for user, group in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(new, user, group)
    with suppress(OSError):
        new.chmod(stat.S_IMODE(old.st_mode))


@contextmanager
def _naming(path: Path, temporary: Path | None = None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_ours = error.errno in _NO_ROOM if error.filename is None else str(error.filename) == str(temporary)
        if not is_ours:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
