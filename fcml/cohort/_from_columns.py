"""The table of who is who, from the columns of a cohort's table."""

import re
from collections.abc import Sequence

import pandas as pd

from fcml._support import (
    MissingColumnError,
    as_sites,
    column_key,
    find_column,
    find_control,
    names_a_site,
    require_column,
)
from fcml.cohort._column_types import AGE, as_covariate
from fcml.cohort._listed import ListedCohort
from fcml.cohort._person_table import PersonTable
from fcml.cohort._scores import describe_visits
from fcml.cohort._settings import CohortSettings

SEX = re.compile(r"(sex|gender)([_(\[].*)?")
_OF_ILLNESS = re.compile("onset|diagnos|death", re.IGNORECASE)


def table_from_columns(listed: ListedCohort, settings: CohortSettings, confounds: Sequence[str]) -> PersonTable:
    """Without chosen covariates, age and sex. No other column is taken unasked: a score can give the label away."""
    table, notes = listed.table, listed.notes
    site_column = _site_column(listed, settings.sites)

    def typed(names: Sequence[str], notes: list[str] | None) -> pd.DataFrame:
        found = pd.DataFrame(index=table.index)
        for name in names:
            if name == "site" and site_column is None and find_column(table, name) is None:
                raise MissingColumnError(
                    "The recipe needs each recording's site, but the table has no column 'site'. Add one, or name "
                    "the column that holds the sites with --sites COLUMN."
                )
            column = site_column if name == "site" and site_column else require_column(table, name)
            if column in (listed.label, listed.target, listed.id_column, "subject", "file"):
                raise ValueError(f"{name} cannot be a covariate: it is the label or the target, or names the person.")
            is_site = column == site_column or names_a_site(column)
            found[name] = as_sites(table[column]) if is_site else as_covariate(table[column], table["subject"], notes)
        return found

    ages = typed([name for name in _usual_demographics(listed) if AGE.fullmatch(column_key(name))], []).select_dtypes(
        float
    )
    labels = None if listed.label is None else table[listed.label].astype(object)
    scores = None if listed.target is None else table[listed.target]
    # With labels or scores there is an audit, which gives these as warnings in place of notes.
    warnings = [] if labels is None and scores is None else list(listed.warnings)
    notes[:] = [note for note in notes if note not in warnings]
    return PersonTable(
        persons=table["subject"].astype(object),
        labels=labels,
        scores=scores,
        notes=[] if scores is None else describe_visits(scores, table["subject"]),
        control=None if labels is None else _control(sorted(set(labels)), settings.control, listed.control),
        sites=None if site_column is None else as_sites(table[site_column]),
        covariates=typed(settings.covariates or _usual_demographics(listed), notes),
        confounds=typed(confounds, None),
        ages=None if ages.columns.empty else ages.iloc[:, 0],
        ids_are_given=listed.id_column is not None,
        warnings=warnings,
    )


def score_column(listed: ListedCohort, name: str) -> pd.Series:
    column = as_covariate(listed.table[require_column(listed.table, name)], listed.table["subject"], listed.notes)
    if column.dtype.kind != "f":
        raise ValueError(f"A score must be a column of numbers, and {name} holds text.")
    return column


def _control(classes: list[str], named: str | None, described: str | None) -> str | None:
    return described if named is None and described in classes else find_control(classes, named)


def _site_column(listed: ListedCohort, named: str | None) -> str | None:
    table = listed.table
    if named is None:
        usual = (name for name in table if names_a_site(name) and table[name].notna().any())
        column = find_column(table, "site", "centre", "center") or next(usual, None)
    else:
        column = require_column(table, named)
    return None if column == listed.label else column


def _usual_demographics(listed: ListedCohort) -> list[str]:
    table, names = listed.table, []
    for pattern in (AGE, SEX):
        # Of several, such as age and age_at_onset, the plainest. An age of onset alone would give the label away.
        matching = (c for c in table if pattern.fullmatch(column_key(c)) and not _OF_ILLNESS.search(c))
        names.append(min(matching, key=len, default=""))
    return [name for name in names if name and name not in (listed.label, listed.target) and table[name].notna().any()]


def is_demographic(name: str) -> bool:
    return any(pattern.fullmatch(column_key(name)) for pattern in (AGE, SEX))
