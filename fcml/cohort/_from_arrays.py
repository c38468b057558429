"""The table of who is who, from the arguments of `fcml.evaluate`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import AnyArray, as_covariates, as_number, as_sites, find_control, listing, names_a_site, per_row
from fcml.cohort._column_types import holds_measurements, numbers_in
from fcml.cohort._ids import Candidate
from fcml.cohort._person_table import PersonTable
from fcml.cohort._scores import describe_visits


def table_from_arrays(
    X: Any,
    n_rows: int,
    y: Any,
    groups: Any = None,
    covariates: Any = None,
    sites: Any = None,
    control: Any = None,
    is_score: bool = False,
    diagnoses: Any = None,
) -> PersonTable:
    scores = _as_scores(y, n_rows) if is_score else None
    if is_score:
        labels = None if diagnoses is None else per_row(diagnoses, n_rows, "diagnoses")
    else:
        labels = per_row(y, n_rows, "y")
    if labels is None and control is not None:
        raise ValueError("control names a class, but a regressor's y is a score. Give the classes as diagnoses=.")
    known = as_covariates(covariates, n_rows)
    notes: list[str] = []
    warnings = list(_misaligned(X=X, y=y, groups=groups, covariates=covariates, sites=sites, diagnoses=diagnoses))
    if groups is None:
        persons = pd.Series(_people_by_index(X, y, n_rows, labels, notes, warnings))
    else:
        persons = pd.Series(per_row(groups, n_rows, "groups"))
    notes += [] if scores is None else describe_visits(scores, persons)
    for name in [name for name, column in known.items() if holds_measurements(column)]:
        known[name] = numbers_in(known[name], persons, warnings)
    if sites is None:
        site_names = next((known[name] for name in known if names_a_site(name)), None)
    else:
        site_names = as_sites(pd.Series(per_row(sites, n_rows, "sites"), name="site"))
    return PersonTable(
        persons=persons,
        labels=None if labels is None else pd.Series(labels),
        scores=scores,
        control=None if labels is None else find_control(pd.unique(labels).tolist(), control),
        sites=site_names,
        covariates=known,
        confounds=known if sites is None else known.assign(site=site_names),
        ids_are_given=groups is not None or persons.duplicated().any(),
        notes=notes,
        warnings=warnings,
    )


def _as_scores(y: Any, n_rows: int) -> pd.Series:
    given = per_row(y, n_rows, "y")
    numbers = given if given.dtype.kind in "biuf" else [as_number(str(cell).strip()) for cell in given]
    name = getattr(y, "name", None)
    scores = pd.Series(numbers, dtype=float, name=name if isinstance(name, str) else "score")
    if len(odd := np.flatnonzero(~np.isfinite(scores))):
        raise ValueError(
            f"A regressor needs a finite number in y for every row, but row {odd[0]} has {str(given[odd[0]])!r}. "
            "Fill it in or leave it out; or to tell classes apart, give a classifier."
        )
    return scores


def _people_by_index(
    X: Any, y: Any, n_rows: int, labels: AnyArray | None, notes: list[str], warnings: list[str]
) -> AnyArray:
    """An index that repeats is the people only if its name says so: joining two tables repeats an index too."""
    index = next((each.index for each in (X, y) if hasattr(each, "iloc")), pd.RangeIndex(n_rows))
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    repeating = [level for level in levels if level.has_duplicates]
    for level in repeating:
        ids = Candidate(
            pd.Series(level.map(str), name=level.name, dtype=object),
            None if labels is None else pd.Series(labels).map(str),
        )
        if not level.hasnans and ids.names_people and ids.keeps_to_classes:
            notes.append(f"Rows with the same {level.name} in the index count as one person.")
            return per_row(level, n_rows, "The index")
    # In an index of several levels, those for visits and conditions repeat by design.
    doubtful = (each for each in repeating if len(levels) == 1 or each.nunique() ** 2 >= len(each))
    for level in doubtful:
        warnings.append(
            f"The index repeats ({listing(level[level.duplicated()].unique(), 5)}), yet each row counts as another "
            "person. If it names people, give it as groups=: otherwise the score is that of recognising people."
        )
        break
    names_rows = isinstance(X, pd.DataFrame) and index.is_unique and len(levels) == 1
    return per_row(index, n_rows, "The index") if names_rows else np.arange(n_rows)


def _misaligned(**columns: Any) -> Iterator[str]:
    indexed = {name: each.index for name, each in columns.items() if hasattr(each, "iloc")}
    first = next(iter(indexed), "")
    for name, index in indexed.items():
        if len(index) == len(indexed[first]) and not index.equals(indexed[first]) and set(index) == set(indexed[first]):
            yield (
                f"The index of {name} is that of {first} in another order, but rows are matched by position. "
                "Align them first."
            )
