"""The known file formats. A module of this part adds some by listing them in `FORMATS`."""

import importlib
import pkgutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from fcml.readers._recording import Recording
from fcml.readers._settings import ReadSettings


@dataclass(frozen=True)
class Format:
    """`open(path, settings, header_only)` may leave out the signal and its marks if `header_only`.

    `companions(path)` are the other files that the recording is read from. `recognises(path)` claims a file whose
    extension, such as .dat, says too little to be among `suffixes`.
    """

    suffixes: tuple[str, ...]
    open: Callable[[Path, ReadSettings, bool], Recording]
    companions: Callable[[Path], list[Path]] = lambda path: []
    recognises: Callable[[Path], bool] = lambda path: False


@cache
def known_formats() -> list[Format]:
    package = importlib.import_module(__package__)
    modules = (
        importlib.import_module(f"{__package__}.{found.name}") for found in pkgutil.iter_modules(package.__path__)
    )
    return [each for module in modules for each in getattr(module, "FORMATS", ())]


def format_of(path: Path) -> Format | None:
    with suppress(OSError):  # reported when it is opened
        for each in known_formats():
            if path.name.lower().endswith(each.suffixes) or each.recognises(path):
                return each
    return None


def companions_of(path: Path) -> list[Path]:
    with suppress(OSError):  # reported when it is opened
        if known := format_of(path):
            return known.companions(path)
    return []
