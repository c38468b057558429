"""The column that gives each recording's condition, and the table in which a person's recordings make one row."""

from collections.abc import Sequence

import pandas as pd

from fcml._support import MissingColumnError, is_number, listing, merge_spellings, names_a_site, suggestion
from fcml.cohort._columns import is_filled
from fcml.cohort._listed import ListedCohort
from fcml.cohort._selection import column_for, rows_with


def condition_column(listed: ListedCohort, by: str) -> str:
    try:
        column = column_for(listed, by)
    except MissingColumnError:
        raise MissingColumnError(
            f"The features are computed for each {by}, but the cohort has no such column. Name the column of "
            f"conditions with --by COLUMN. {suggestion(by, listed.table.columns)}"
        ) from None
    if column in (*listed.outcomes, listed.id_column, "subject", "file"):
        raise ValueError(f"--by {by} cannot give the conditions: it is the label or the target, or names the person.")
    return column


def conditions_in_column(cells: pd.Series, names: Sequence[str]) -> pd.Series:
    """Give each recording's condition: the one of `names` that matches its cell, or else the cell. It may be empty."""
    conditions = merge_spellings(cells.where(is_filled(cells.fillna(""))))[0].fillna("")
    taken = pd.Series(False, cells.index)
    for name in names:
        if ((own := rows_with(cells, [name])) & taken).any():
            raise ValueError(
                f"{listing([*conditions[own & taken].unique(), name])} are one {cells.name}. Use one name."
            )
        conditions, taken = conditions.mask(own, name), taken | own
    return conditions


def pool_rows(listed: ListedCohort, sites: str | None) -> None:
    """Leave one row for each person, with the mean of a number and the first of anything else."""
    table = listed.recordings = listed.table
    rows, grouped = table.drop_duplicates("subject").copy(), table.groupby("subject", sort=False)
    site_column = None if sites is None else column_for(listed, sites)
    for name, column in table.drop(columns="subject").items():
        is_averaged = is_number(column) and name != site_column and not names_a_site(name)
        if (grouped[name].nunique(dropna=False) > 1).any():
            rows[name] = (grouped[name].mean() if is_averaged else grouped[name].first()).to_numpy()
    listed.table = rows
