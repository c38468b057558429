"""A DataFrame in the place of a table's file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from fcml._support._text import tidy


@dataclass(frozen=True, eq=False)
class GivenTable:
    """The files that it names are relative to the working folder."""

    frame: pd.DataFrame
    name: str = "the DataFrame"
    parent: ClassVar[Path] = Path()

    def __str__(self) -> str:
        return self.name

    def rows(self) -> list[tuple[int, list[str]]]:
        """As text, numbered like the lines of a file, with the header first."""
        frame = with_named_index(self.frame)
        return list(enumerate(([*map(cell_text, row)] for row in (frame.columns, *frame.to_numpy(object))), 1))


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """An index that has a name, such as `subject`, becomes a column."""
    names = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(names) if names else frame


def cell_text(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    # One missing cell turns a column of whole numbers, such as ids, into floats.
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else tidy(str(value))
