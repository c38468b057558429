"""Plain folders of recordings, perhaps with a folder for each class and one for each person inside."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from fcml._support import listing
from fcml.cohort._listed import ListedCohort
from fcml.cohort._naming import file_stem, subjects_from
from fcml.cohort._settings import CohortSettings
from fcml.readers import recordings_in


def is_folder(path: Path) -> bool:
    """Some formats keep one recording as a folder."""
    return path.is_dir() and not recordings_in([path])


def recordings_below(folder: Path, seen: set[Path] | None = None) -> list[Path]:
    """At any depth, except in hidden folders and those of fcml's results. Links are followed once."""
    seen = set() if seen is None else seen
    seen.add(folder.resolve())
    entries = sorted(folder.iterdir())
    found = recordings_in(entries)
    for entry in sorted(set(entries) - set(found)):
        if entry.is_dir() and not entry.name.startswith((".", "__MACOSX")) and entry.resolve() not in seen:
            is_results = (entry / "recipe.toml").exists() and (entry / "report.html").exists()
            found += [] if is_results else recordings_below(entry, seen)
    return found


def list_loose(files: Sequence[Path]) -> ListedCohort:
    return ListedCohort(pd.DataFrame({"file": [str(file) for file in files]}, dtype=object), Path())


def list_folder(folder: Path, settings: CohortSettings) -> ListedCohort:
    """Subfolders are looked into if the folder holds no recording itself, or an option names `folder`."""
    files = [] if settings.asks_for("folder") else recordings_in(folder.iterdir())
    files = files or recordings_below(folder)
    if not files:
        raise ValueError(f"{folder} holds no BIDS dataset, no cohort.csv and no recording.")
    if all(file.parent == folder for file in files):
        return list_loose(files)
    names = [file.relative_to(folder) for file in files]
    tops = [name.parts[0] if len(name.parts) > 1 else "" for name in names]
    table = pd.DataFrame({"file": [name.as_posix() for name in names], "folder": tops}, dtype=object)
    listed = ListedCohort(table, folder, derived=["folder"])
    if settings.subject is None:
        table["subject"] = _people(names, tops, listed)
    return listed


def _people(names: list[Path], tops: list[str], listed: ListedCohort) -> list[str]:
    in_own_folder = [len(name.parts) > 2 for name in names]
    people = [
        name.parts[1] if is_inside else subjects_from([name.name])[0]
        for name, is_inside in zip(names, in_own_folder, strict=True)
    ]
    if any(in_own_folder):
        example = names[in_own_folder.index(True)].parts[:2]
        listed.notes.append(
            f"Each inner folder, such as {'/'.join(example)}, counts as one person. If it is not, give --subject file."
        )
    else:
        listed.derived.append("subject")
        listed.notes.append("People are named by their files. If each folder is one person, give --subject folder.")
        _warn_of_visits(names, people, listed)
    n_tops = Counter(person for person, _ in set(zip(people, tops, strict=True)))
    if repeated := sorted(person for person, count in n_tops.items() if count > 1):
        listed.notes.append(f"One name in two folders counts as two people: {listing(repeated, 5)}.")
    return [f"{top}/{person}" if repeated and top else person for top, person in zip(tops, people, strict=True)]


def _warn_of_visits(names: list[Path], people: list[str], listed: ListedCohort) -> None:
    """P1_visit1 and P1_visit2 are most likely one person."""
    by_start: dict[Path, set[str]] = {}
    for name, person in zip(names, people, strict=True):
        if start := re.match(r"(\D*\d+)[\s_.-]", file_stem(name.name)):
            by_start.setdefault(name.parent / start[1], set()).add(person)
    if len(by_start) > len({start.parent for start in by_start}) and (
        alike := [sorted(same) for same in by_start.values() if len(same) > 1]
    ):
        listed.warn(
            f"Files such as {listing(alike[0], 3)} count as different people. A person on both sides of a fold "
            "inflates the score: put each person's recordings in a folder of their own."
        )
