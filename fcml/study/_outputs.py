"""What a run writes beside its results: the flow of people, versions, and the recipe that repeats it."""

import platform
import shlex
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

import fcml
from fcml._support.writing import csv_line, write_text
from fcml.cohort._tables import find_column
from fcml.stats import demographics
from fcml.study import _columns
from fcml.study._methods import methods_paragraph
from fcml.study._reading import excluded_table
from fcml.study._recipe import Recipe
from fcml.study._recipe_file import as_toml
from fcml.study._survey import Survey

if TYPE_CHECKING:
    from fcml.report._page import Background


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "scikit-learn", "mne")}
    return {"fcml": fcml.__version__, "Python": platform.python_version(), **libraries}


def table_text(table: pd.DataFrame) -> str:
    return "".join(map(csv_line, [table.columns, *table.itertuples(index=False, name=None)]))


def write_outputs(folder: Path, files: Mapping[str, str], recipe: Recipe) -> None:
    """All contents are ready before the first file is touched, and nothing else in the folder is."""
    for name, text in {**files, "recipe.toml": as_toml(recipe)}.items():
        write_text(folder / name, text)


def is_simulated(survey: Survey) -> bool:
    column = find_column(survey.roster.table, "simulated")
    return column is not None and bool((survey.roster.table[column] == "yes").any())


def background(
    survey: Survey, command: str, sources: Sequence[Path], out: Path, scheme: str | None = None
) -> "Background":
    from fcml.report._page import Background

    roster, first = survey.roster, ~survey.roster.table["subject"].duplicated()
    described = _columns.demographics(survey)
    if (sites := _columns.sites(survey)) is not None:
        described = described.assign(site=sites)
    summary = demographics(
        described.set_axis(roster.table["subject"])[first.to_numpy()], _columns.labels(survey)[first]
    )
    excluded = excluded_table(roster)
    source = sources[0].absolute()
    return Background(
        cohort=source.name if source.is_dir() else f"{source.parent.name}/{source.name}",
        recipe=survey.recipe.name,
        simulated=is_simulated(survey),
        flow=_flow(survey, excluded),
        excluded=excluded[excluded["reason"] != "in a class that was not chosen"].drop(columns="unusable"),
        demographics=summary.drop(columns=["statistic", *(["missing"] if (summary["missing"] == "0").all() else [])]),
        notes=roster.notes,
        methods=methods_paragraph(survey.recipe, survey.layout, scheme),
        versions=versions(),
        command=shlex.join(
            ["fcml", command, *map(str, sources), "--recipe", str(out / "recipe.toml"), "--out", str(out)]
        ),
    )


def _flow(survey: Survey, excluded: pd.DataFrame) -> pd.DataFrame:
    """People by class: all who were listed, those lost for each reason, and those analysed."""
    kept = pd.DataFrame(
        {"subject": survey.roster.table["subject"], "label": _columns.labels(survey), "stage": "Analysed"}
    )
    stages = "Left out: " + excluded["reason"].mask(excluded["unusable"].astype(bool), "unusable recording").astype(str)
    people = pd.concat([kept, excluded[["subject", "label"]].assign(stage=stages)]).drop_duplicates("subject")
    counts = pd.crosstab(people["stage"].to_numpy(), people["label"].fillna("no label").to_numpy())
    counts = pd.concat([counts.sum().to_frame("Listed").T, counts.drop("Analysed"), counts.loc[["Analysed"]]])
    counts.insert(counts.shape[1], "all", counts.sum(axis=1), allow_duplicates=True)
    counts.insert(0, "people", counts.index, allow_duplicates=True)
    return counts
