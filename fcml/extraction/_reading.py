"""`read_cohort`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fcml.cohort import Cohort, LazySamples, parse_where
from fcml.extraction._features import extract
from fcml.extraction._headers import Runner, open_cohort
from fcml.recipes import load_recipe


def as_paths(path: Any) -> list[Path]:
    paths = [Path(path)] if isinstance(path, str | os.PathLike) else [Path(each) for each in path]
    if not paths:
        raise ValueError("No folder, table or recording is given.")
    return paths


def as_list(values: Any) -> Any:
    return values if values is None or isinstance(values, str) else [str(value) for value in values]


def read_cohort(
    path: str | Path | Sequence[str | Path],
    *,
    label: str | None = None,
    recipe: str | Path = "default",
    classes: Sequence[str] | None = None,
    duration: float | None = None,
    sfreq: float | None = None,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    settings: Mapping[str, Any] | None = None,
    subject: str | None = None,
    files: str | Path | None = None,
    file_column: str | None = None,
    where: Mapping[str, Any] | Sequence[str] | str | None = None,
    target: str | None = None,
) -> Cohort:
    """Find a cohort's recordings and check their headers. Signals are read and cleaned when used.

    Parameters
    ----------
    path : path, or list of paths
        A BIDS folder, a table of people, a folder of recordings, or recordings. Several make one cohort, each a site.
    label : str, optional
        The column of diagnoses. People without one are left out, and listed in `excluded`.
        "folder" stands for the folder that each recording lies in, and "id_prefix" for the word that starts its id.
    recipe : str or path
        Its sections `read`, `clean` and `epochs` are used.
    classes : list of str, optional
        Keep only these labels.
    duration : float, optional
        Use only the first so many seconds of each recording.
    sfreq, channels, unit : optional
        For files that do not state them.
    settings : dict, optional
        Changes to the recipe, as `--set` makes them: {"clean.drop": "O2", "read.skip_unusable": True}.
    subject : str, optional
        The column that says whose each recording is, where it has none of the usual names.
    files : path, optional
        A folder in which the table's ids are matched to the names of files.
    file_column : str, optional
        The column of files, where it has none of the usual names.
    where : dict, str or list of str, optional
        Keep only the rows with these values: {"session": ["hc", "off"]}, or "session=hc,off".
    target : str, optional
        The column of a score, which becomes `y`. Recordings without one are left out, and listed in `excluded`.

    Returns
    -------
    Cohort
    """
    options = {
        "cohort.label": label,
        "cohort.target": target,
        "cohort.subject": subject,
        "cohort.files": None if files is None else os.fspath(files),
        "cohort.file_column": file_column,
        "cohort.classes": as_list(classes),
        "epochs.duration": duration,
        "read.sfreq": sfreq,
        "read.channels": as_list(channels),
        "read.unit": unit,
    }
    if not isinstance(where, Mapping):
        where = parse_where([where] if isinstance(where, str) else where or ())
    for column, values in where.items():
        kept = values.split(",") if isinstance(values, str) else values if isinstance(values, Iterable) else [values]
        options[f"cohort.where.{column}"] = as_list(kept)
    changes = {**(settings or {}), **{key: value for key, value in options.items() if value is not None}}
    opened = open_cohort(as_paths(path), load_recipe(recipe, changes), Runner(), for_features=False)
    if opened.recipe.read.skip_unusable or opened.recipe.epochs.equalize:
        for _ in extract(opened, None):  # both need every signal looked at
            pass
    listed = opened.listed
    located_files = [(row, listed.table.at[row, "subject"], located.path) for row, located in opened.files.items()]
    labels = None if listed.label is None else listed.table[listed.label].to_numpy(object)
    return Cohort(
        X=LazySamples(located_files, opened.layout, opened.recipe.settings, opened.shared_notes),
        y=labels if listed.target is None else listed.table[listed.target].to_numpy(float),
        groups=listed.table["subject"].to_numpy(object),
        table=listed.table.reset_index(drop=True),
        excluded=listed.excluded_table().drop(columns=["unusable", "by_choice"]),
        notes=listed.notes,
    )
