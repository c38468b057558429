"""A cohort's column of scores: as numbers, with nobody lost in silence."""

import re

import pandas as pd

from fcml._support import column_key, counted, listing, require_column
from fcml.cohort._column_types import as_covariate, typed
from fcml.cohort._listed import ListedCohort

_DIAGNOSES = re.compile(r"((clinical|diagnostic|patient|study)_)?(group|diagnosis|dx|class|label|status)")
_MOST_DIAGNOSES = 8


def read_scores(listed: ListedCohort, name: str) -> None:
    """Rows without a score are left out, and named."""
    table = listed.table
    listed.target = column = require_column(table, name)
    if column in (listed.label, listed.id_column, "subject", "file"):
        raise ValueError(f"{name} cannot be the target: it is the label, or names the person.")
    scores = as_covariate(typed(table[column]), table["subject"], listed.notes)
    if scores.isna().all():
        raise ValueError(f"The column {column} is empty for everyone here. Choose another --target.")
    if scores.dtype.kind != "f":
        raise ValueError(
            f"--target takes a column of numbers, and {column} holds text ({listing(scores.dropna().unique(), 5)}). "
            f"To tell classes apart, give --label {column}."
        )
    table[column] = scores
    listed.exclude_where(~scores.abs().lt(float("inf")), f"with no {column}")
    if listed.label is None:
        for other in filter(lambda other: other != column and _DIAGNOSES.fullmatch(column_key(other)), table):
            if 2 <= listed.table[other].nunique() <= _MOST_DIAGNOSES:
                listed.notes.append(
                    f"If {other} holds diagnoses, --label {other} would also give the fit within each class, and show "
                    f"how much of {column} is the diagnosis alone."
                )


def describe_visits(scores: pd.Series, persons: pd.Series) -> list[str]:
    counts = scores.groupby(persons.to_numpy(), sort=False).nunique()
    if not len(varying := counts.index[counts > 1]):
        return []
    return [
        f"{scores.name} differs between the recordings of {counted(len(varying), 'person')} ({listing(varying, 5)}). "
        "Each person's mean is learnt and predicted. For the score at one visit, keep only that visit's recordings."
    ]
