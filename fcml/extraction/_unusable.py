"""Recordings that cannot be used: stopping with their reasons, or going on without them."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fcml._support import counted, listing
from fcml.cohort import ListedCohort


class UnusableError(ValueError):
    """Some recordings cannot be used. `causes` are the classes of their errors."""

    causes: frozenset[type] = frozenset()


class Problem(NamedTuple):
    """Why one recording cannot be used. Unlike the error, it holds on to no signal."""

    reason: str
    cause: type = ValueError


def refuse(listed: ListedCohort, problems: Mapping[int, Problem], skip: bool) -> None:
    """Stop with all `problems` listed or, if asked to and some recordings are left, go on without these."""
    if not problems:
        return
    reasons = pd.Series({row: problem.reason for row, problem in problems.items()}).sort_index()
    if not skip or len(problems) == len(listed.table):
        table = listed.table.loc[reasons.index]
        # A cause that all share is a matter of settings, and needs no long list.
        most = 5 if reasons.nunique() == 1 and len(reasons) == len(listed.table) else len(reasons)
        lines = lines_by_reason(table.assign(reason=reasons), most)
        if len(listed.table) > 1:
            lines = [f"{counted(len(reasons), 'recording')} of {len(listed.table)} cannot be used:", *lines]
        if len(problems) < len(listed.table):
            lines.append("Mend these, or go on without them with --skip-unusable (read.skip_unusable=true).")
        error = UnusableError("\n".join(lines))
        error.causes = frozenset(problem.cause for problem in problems.values())
        raise error
    listed.exclude_unusable(reasons)


def lines_by_reason(recordings: pd.DataFrame, most: int) -> list[str]:
    """Each `reason` once, after the `subject` and `file` of the recordings that have it."""
    names = recordings["subject"].astype(str) + recordings["file"].map(lambda file: f" ({Path(file).name})").astype(str)
    return [f"{listing(own, most)}: {reason}" for reason, own in names.groupby(recordings["reason"], sort=False)]
