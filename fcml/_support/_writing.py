"""Writing files that are whole or absent, and tables whose cells a spreadsheet will not run as formulas."""

import errno
import filecmp
import os
import re
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from numbers import Number
from pathlib import Path
from typing import IO

import pandas as pd

# Some spreadsheets also take the full-width forms of these signs.
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def write_text(path: Path, text: str) -> None:
    with all_or_none() as changes:
        changes.write_text(path, text)


def csv_line(cells: Iterable[object]) -> str:
    return ",".join(_csv_cell(cell) for cell in cells) + "\n"


def _csv_cell(cell: object) -> str:
    if not isinstance(cell, str) and pd.isna(cell) is True:
        return ""
    text = str(cell)
    if isinstance(cell, Number):
        return text
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    # Semicolons and tabs are quoted too: some spreadsheets split on them.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def table_text(table: pd.DataFrame) -> str:
    return "".join(map(csv_line, [table.columns, *table.itertuples(index=False, name=None)]))


_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_MOST_LINKS = 40


@dataclass(frozen=True)
class _Change:
    """One file's change. `path` is what the user calls the file `target`, which is removed if there is no `new`."""

    path: Path
    target: Path
    new: Path | None
    streams: bool = False

    def make(self) -> bool:
        """Make the change, and say whether there is anything that could be undone."""
        if self.new is None:
            self.target.unlink()
        elif self.streams:
            _send(self.new, self.path)
        else:
            try:
                os.replace(self.new, self.target)
            except PermissionError:
                # A table that was opened during the permutations need not be written again after them.
                if self.target.is_file() and filecmp.cmp(self.new, self.target, shallow=False):
                    return False
                raise
        return not self.streams


class FileChanges:
    """The files that `all_or_none` will write and remove together."""

    def __init__(self) -> None:
        self._changes: list[_Change] = []
        self._temporaries: list[Path] = []
        self._new_folders: list[Path] = []

    @contextmanager
    def replacing(self, path: Path, suffix: str = "") -> Iterator[Path]:
        """Yield an empty temporary file, which is to take the place of `path`.

        A link stays, and its target is replaced. A device or a pipe, such as /dev/stdout, is sent the finished bytes.
        """
        streams, target = is_stream(path), Path(os.path.realpath(path))
        self._new_folders += [folder for folder in reversed(target.parents) if not streams and not folder.exists()]
        temporary = self._temporary(_folder_for(path), suffix)
        old = target.stat() if not streams and target.exists() else None
        with _naming(path, temporary):
            temporary.touch(0o600 if streams or old else 0o666, exist_ok=False)
            yield temporary
        if old is not None:
            _inherit(temporary, old)
        self._changes.append(_Change(path, target, temporary, streams))

    def write_text(self, path: Path, text: str) -> None:
        with self.replacing(path) as temporary:
            temporary.write_text(text, encoding="utf-8", newline="")

    def remove(self, path: Path) -> None:
        self._changes.append(_Change(path, path, None))

    def _temporary(self, folder: Path, suffix: str = "") -> Path:
        self._temporaries.append(folder / f".{uuid.uuid4().hex}.part{suffix}")
        return self._temporaries[-1]

    def _commit(self) -> None:
        # What was sent to a stream cannot be taken back, so streams come last. The last change is never undone.
        changes = sorted(self._changes, key=lambda change: change.streams)
        copies = {each: self._copy(each) for each in changes[:-1] if not each.streams and os.path.lexists(each.target)}
        with ExitStack() as undo:
            for change in changes:
                with _explaining(change.path):
                    if change.make() and change is not changes[-1]:
                        undo.callback(self._undo, change, copies.get(change))
            undo.pop_all()

    def _copy(self, change: _Change) -> Path:
        with _explaining(change.path):
            copy = self._temporary(change.target.parent)
            shutil.copy2(change.target, copy, follow_symlinks=False)
        return copy

    def _undo(self, change: _Change, copy: Path | None) -> None:
        if copy is None:
            change.target.unlink(missing_ok=True)
        else:
            self._temporaries.remove(copy)  # If it cannot be put back, it is all that is left of the old file.
            os.replace(copy, change.target)

    def _tidy(self) -> None:
        for temporary in self._temporaries:
            with suppress(OSError):
                temporary.unlink()
        for folder in reversed(self._new_folders):
            with suppress(OSError):  # It stays if it holds anything.
                folder.rmdir()


@contextmanager
def all_or_none() -> Iterator[FileChanges]:
    """Gather changes to files, and make them if the block succeeds. If one fails, those before it are undone."""
    changes = FileChanges()
    try:
        yield changes
        changes._commit()
    finally:
        changes._tidy()


@contextmanager
def replacing(path: Path, suffix: str = "") -> Iterator[Path]:
    """Yield an empty temporary file, which takes the place of `path` only if the block succeeds."""
    with all_or_none() as changes, changes.replacing(path, suffix) as temporary:
        yield temporary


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


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    """Name the user's file in an error, and not the temporary one. Windows locks a file while a program has it open."""
    try:
        yield
    except OSError as error:
        hint = ". Close this file if another program has it open" if isinstance(error, PermissionError) else ""
        raise OSError(error.errno, f"{error.strerror or error}{hint}", str(path)) from error
