"""A cohort as a list of recordings, with a record of what was left out."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from fcml._support import listing, sounds_healthy, spelling_key


@dataclass
class ListedCohort:
    """The first stage of a cohort. `table` has a row for each recording: `subject`, `file`, and the other columns.

    `entities` are the columns that come from BIDS file names, and `derived` those that fcml made up.
    `warnings` are those of the `notes` that may spoil a result. `true_ids` is the key to any pseudonyms.
    """

    table: pd.DataFrame
    folder: Path
    label: str | None = None
    id_column: str | None = None
    class_names: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    excluded: list[dict[str, object]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    entities: list[str] = field(default_factory=list)
    derived: list[str] = field(default_factory=list)
    true_ids: dict[str, str] = field(default_factory=dict)
    target: str | None = None

    @property
    def control(self) -> str | None:
        """The class whose full name marks it as healthy, if exactly one does."""
        healthy = [label for label, name in self.class_names.items() if sounds_healthy(name)]
        return healthy[0] if len(healthy) == 1 else None

    @property
    def outcomes(self) -> list[str]:
        """The columns of what is to be predicted."""
        return [name for name in (self.label, self.target) if name is not None]

    def warn(self, warning: str) -> None:
        self.notes.append(warning)
        self.warnings.append(warning)

    def paths(self) -> list[Path]:
        return [_locate(self.folder, name) for name in self.table["file"]]

    def exclude(self, reasons: pd.Series, unusable: bool = False, by_choice: bool = False) -> None:
        """Drop the rows that `reasons` is indexed by, keeping a record of each."""
        for row, reason in reasons.items():
            label = None if self.label is None else self.table.at[row, self.label]
            facts = {name: self.table.at[row, name] for name in ("subject", "file")}
            self.excluded.append(
                facts | {"label": label, "reason": reason, "unusable": unusable, "by_choice": by_choice}
            )
        self.table = self.table.drop(reasons.index)

    def exclude_where(self, mask: pd.Series, reason: str, by_choice: bool = False) -> None:
        if not by_choice and mask.any():
            self.notes.append(f"Left out, {reason}: {listing(self.table['subject'][mask].unique(), 50)}.")
        self.exclude(pd.Series(reason, self.table.index[mask]), by_choice=by_choice)

    def exclude_unusable(self, reasons: pd.Series) -> None:
        self.notes.append(f"Left out as unusable: {listing(self.table['subject'][reasons.index], 50)}.")
        self.exclude(reasons, unusable=True)

    def excluded_table(self) -> pd.DataFrame:
        return pd.DataFrame(self.excluded, columns=["subject", "file", "label", "reason", "unusable", "by_choice"])


def _locate(folder: Path, name: str) -> Path:
    """A table typed on Windows or macOS may spell a file in another case."""
    path = folder / name
    if not os.path.lexists(path) and os.path.isdir(path.parent):
        alike = [other for other in os.listdir(path.parent) if spelling_key(other) == spelling_key(path.name)]
        path = path.with_name(alike[0]) if len(alike) == 1 else path
    return path.absolute()
