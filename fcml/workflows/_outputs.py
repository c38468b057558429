"""What a run writes beside its results: the flow of people, versions, and the recipe that repeats it."""

import json
import shlex
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from fcml._support import find_column, table_text, versions, write_text
from fcml.evaluation import Result
from fcml.extraction import OpenedCohort
from fcml.recipes import Recipe, as_toml, methods_paragraph
from fcml.stats import demographics

if TYPE_CHECKING:
    from fcml.report import Background


def write_outputs(folder: Path, files: Mapping[str, str], recipe: Recipe | None) -> None:
    """All contents are ready before the first file is touched, and nothing else in the folder is."""
    for name, text in {**files, **({} if recipe is None else {"recipe.toml": as_toml(recipe)})}.items():
        write_text(folder / name, text)


def result_files(result: Result) -> dict[str, str]:
    tables = {"predictions": result.predictions, "baselines": result.baselines.rename_axis("baseline").reset_index()}
    tables |= {} if result.by_site is None else {"sites": result.by_site.reset_index()}
    tables |= {} if result.by_class is None else {"classes": result.by_class.reset_index()}
    files = {f"{stem}.csv": table_text(table) for stem, table in tables.items()}
    return files | {"metrics.json": json.dumps(result.metrics.to_dict("index"), indent=2) + "\n"}


def is_simulated(opened: OpenedCohort) -> bool:
    column = find_column(opened.listed.table, "simulated")
    return column is not None and bool((opened.listed.table[column] == "yes").any())


def background(
    opened: OpenedCohort, command: str, sources: Sequence[Path], out: Path, analysis: Iterable[str] | None
) -> "Background":
    from fcml.report import Background

    listed, people = opened.listed, opened.people
    summary = demographics(people.per_person(people.demographics), people.y[~people.persons.duplicated()])
    excluded = listed.excluded_table()
    source = sources[0].absolute()
    return Background(
        cohort=source.name if source.is_dir() else f"{source.parent.name}/{source.name}",
        recipe=opened.recipe.name,
        simulated=is_simulated(opened),
        flow=_flow(opened, excluded),
        excluded=excluded[~excluded["by_choice"].astype(bool)].drop(columns=["unusable", "by_choice"]),
        demographics=summary.drop(columns=["statistic", *(["missing"] if (summary["missing"] == "0").all() else [])]),
        notes=listed.notes,
        methods=methods_paragraph(opened.recipe, opened.layout, analysis),
        versions=versions(),
        command=shlex.join(
            ["fcml", command, *map(str, sources), "--recipe", str(out / "recipe.toml"), "--out", str(out)]
        ),
    )


def _flow(opened: OpenedCohort, excluded: pd.DataFrame) -> pd.DataFrame:
    """People by class: all who were listed, those lost for each reason, and those analysed."""
    kept = pd.DataFrame({"subject": opened.people.persons, "label": opened.people.y, "stage": "Analysed"})
    stages = "Left out: " + excluded["reason"].mask(excluded["unusable"].astype(bool), "unusable recording").astype(str)
    people = pd.concat([kept, excluded[["subject", "label"]].assign(stage=stages)]).drop_duplicates("subject")
    counts = pd.crosstab(people["stage"].to_numpy(), people["label"].fillna("").replace("", "no label").to_numpy())
    counts = pd.concat([counts.sum().to_frame("Listed").T, counts.drop("Analysed"), counts.loc[["Analysed"]]])
    counts.insert(counts.shape[1], "all", counts.sum(axis=1), allow_duplicates=True)
    counts.insert(0, "people", counts.index, allow_duplicates=True)
    return counts
