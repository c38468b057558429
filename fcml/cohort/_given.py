"""What a caller can give as a cohort: paths, DataFrames, or a `Cohort`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from fcml._support import GivenTable
from fcml.cohort._cohort import Cohort, LazySamples, Origin

CohortSource: TypeAlias = Path | GivenTable
# A Cohort's table has settled these.
_SETTLED = ("cohort.subject", "cohort.files", "cohort.file_column", "cohort.where", "cohort.classes")


@dataclass(frozen=True, eq=False)
class ReadCohort(GivenTable):
    """A `Cohort` as a table again, with the `recipe` and the `changes` that it was read by."""

    recipe: str | Path | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    excluded: Sequence[dict[str, object]] = ()


def as_sources(given: Any) -> list[CohortSource]:
    is_one = isinstance(given, str | os.PathLike | pd.DataFrame | Cohort) or not isinstance(given, Iterable)
    each = [given] if is_one else list(given)
    if not each:
        raise ValueError("No folder, table or recording is given.")
    return [_as_source(one, f" {number}" * (len(each) > 1)) for number, one in enumerate(each, 1)]


def _as_source(given: Any, number: str) -> CohortSource:
    if isinstance(given, str | os.PathLike):
        return Path(given)
    if isinstance(given, pd.DataFrame):
        return GivenTable(given, f"DataFrame{number}" if number else "the DataFrame")
    if isinstance(given, Cohort) and isinstance(given.X, LazySamples) and given._origin is not None:
        return _as_table(given, given._origin, given.X.paths, f"Cohort{number}" if number else "the Cohort")
    raise ValueError(
        "A cohort is a path, a DataFrame, or a Cohort from fcml.read_cohort whose recordings are still in their files; "
        f"got {type(given).__name__}. For signals in memory, use fcml.evaluate with fcml.recipes.make_estimator."
    )


def _as_table(cohort: Cohort, origin: Origin, paths: list[Path], name: str) -> ReadCohort:
    recipe, changes, label, excluded, target = origin
    table = cohort.table.assign(subject=cohort.groups, file=[str(path) for path in paths])
    changes = {key: value for key, value in changes.items() if not key.startswith(_SETTLED)}
    if target is not None:
        table[target], changes["cohort.target"] = cohort.y, target
    elif cohort.y is not None:
        table[label or "label"], changes["cohort.label"] = cohort.y, label or "label"
    return ReadCohort(table, name, recipe, changes, excluded)


def inherited_changes(sources: Sequence[CohortSource]) -> dict[str, Any]:
    """The options that any `Cohort` among the sources was read with. Several must agree."""
    found: dict[str, Any] = {}
    for source in sources:
        for key, value in source.changes.items() if isinstance(source, ReadCohort) else ():
            if found.setdefault(key, value) != value:
                raise ValueError(f"The cohorts were read with different {key}: {found[key]} and {value}.")
    return found


def inherited_recipe(sources: Sequence[CohortSource]) -> str | Path:
    return next((each.recipe for each in sources if isinstance(each, ReadCohort) and each.recipe), "default")
