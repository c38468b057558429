"""What a report must not say of the machine that made it, or of the people in it."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from fcml.cohort import CohortSource, ListedCohort, names_anyone, without_file_names

_FOLDERS = re.compile(r"(?<![^\s('\"=])(?:/|[A-Za-z]:\\)(?:[^/\\\s]+[/\\])+")


def short_path(given: object) -> str:
    """An absolute path becomes relative to the working folder or, if that would spell all of it, loses its folders."""
    if not os.path.isabs(text := str(given)):
        return text
    path, here = Path(text), Path.cwd()
    return os.path.relpath(path) if len(here.parts) > 1 and path.parts[:2] == here.parts[:2] else path.name


def cohort_title(source: CohortSource, listed: ListedCohort) -> str:
    """A file goes with its folder, unless ids are hidden: either may be named after a person."""
    if isinstance(source, Path):
        source = source.absolute()
        if source.is_file() and not listed.true_ids:
            return f"{source.parent.name}/{source.name}"
    return "cohort" if names_anyone(listed, source.name) else source.name


def discreet_arguments(words: Iterable[str], listed: ListedCohort) -> list[str]:
    """Without the arguments that name a hidden person. A plain number is a setting, such as the seed."""
    return ["HIDDEN" if not word.isdecimal() and names_anyone(listed, word) else word for word in words]


def discreet(sentences: Iterable[str], listed: ListedCohort, sources: Sequence[CohortSource]) -> list[str]:
    """Without absolute paths and, if ids are hidden, without the names of files."""
    # The folders that are known go first, since their names may hold spaces.
    known = {os.path.abspath(each.parent) for each in sources} | {os.path.abspath(listed.folder)}
    prefixes = sorted((folder + os.sep for folder in known if Path(folder).name), key=len, reverse=True)
    pattern = re.compile("|".join([*map(re.escape, prefixes), _FOLDERS.pattern]))
    return without_file_names(listed, (pattern.sub("", each) for each in sentences))


def left_out(listed: ListedCohort, sources: Sequence[CohortSource]) -> pd.DataFrame:
    """Those who were not left out by choice."""
    table = listed.excluded_table()
    table = table[~table["by_choice"].astype(bool)].drop(columns=["unusable", "by_choice"])
    table = table.assign(reason=discreet(table["reason"], listed, sources))
    if listed.true_ids:
        return table.drop(columns="file")
    return table.assign(file=[Path(file).name if os.path.isabs(str(file)) else file for file in table["file"]])
