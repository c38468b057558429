"""Sizes beyond which input is refused before memory is taken. docs/formats.md lists them."""

import zipfile
from pathlib import Path
from typing import IO

from fcml._support._errors import LimitError

MAX_CHANNELS = 512
MAX_VALUES = 4_000_000_000
MAX_COLUMNS = 5_000_000
MAX_RESAMPLES = 1_000_000
MAX_TABLE_ROWS = 1_000_000
MAX_TABLE_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_RECIPE_BYTES = 2**20


def check_limit(size: int, limit: int, what: str, mend: str = "") -> None:
    if size > limit:
        raise LimitError(f"{what}: {size:,} is over fcml's limit of {limit:,}. {mend}".strip())


def check_archive(source: Path | IO[bytes], limit: int) -> None:
    with zipfile.ZipFile(source) as archive:
        check_limit(sum(member.file_size for member in archive.infolist()), limit, "bytes when unpacked")
