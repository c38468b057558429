"""The table that describes a cohort's groups."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from fcml._support import AnyArray, as_covariates, documented, is_number, listing, per_row, warn_misaligned
from fcml.stats._anova import anova


@documented
def demographics(table: pd.DataFrame, y: pd.Series | AnyArray | Sequence[str] | Sequence[int]) -> pd.DataFrame:
    """Describe each column by group: mean ± SD and ANOVA for numbers, counts and chi-square for categories.

    Parameters
    ----------
    table : DataFrame
        Facts such as age and sex, with a row for each person.
    {group_of_people}

    Returns
    -------
    DataFrame
        A row for each ``variable``: a column of text for each group, headed like "AD (n = 36)", then ``test``,
        ``statistic``, ``p``, and the count and names of people ``missing`` it. A variable that a group lacks, or
        that does not vary, has the test "none" and NaN beside it.

    Examples
    --------
    >>> import pandas as pd
    >>> from fcml.stats import demographics
    >>> demographics(pd.DataFrame({"age": [70, 74, 66, 68]}), ["AD", "AD", "control", "control"]).columns[1]
    'AD (n = 2)'
    """
    warn_misaligned(table=table, y=y)
    people, known = pd.DataFrame(table).index, as_covariates(table, len(y))
    labels = per_row(y, len(known), "y")
    classes, sizes = np.unique(labels, return_counts=True)
    rows = []
    for name, column in known.items():
        present = column.notna().to_numpy()
        values, groups = column[present], labels[present]
        missing = f"{np.sum(~present)}: {listing(people[~present], 50)}" if not present.all() else "0"
        described = [_describe(values[groups == label]) for label in classes]
        testable = len(classes) > 1 and values.nunique() > 1 and all(np.sum(groups == label) > 1 for label in classes)
        rows.append([name, *described, *(_test(values, groups) if testable else ("none", np.nan, np.nan)), missing])
    heads = [f"{label} (n = {size})" for label, size in zip(classes, sizes, strict=True)]
    return pd.DataFrame(rows, columns=["variable", *heads, "test", "statistic", "p", "missing"])


def _describe(values: pd.Series) -> str:
    if values.empty:
        return "not given"
    if is_number(values):
        return f"{values.mean():.3g} ± {values.std():.2g}" if len(values) > 1 else f"{values.iloc[0]:.3g}"
    return listing(f"{level} {count}" for level, count in values.astype(str).value_counts().sort_index().items())


def _test(values: pd.Series, groups: AnyArray) -> tuple[str, float, float]:
    if is_number(values):
        outcome = anova(values, groups, correction=None).iloc[0]
        return "ANOVA", outcome["statistic"], outcome["p"]
    outcome = stats.chi2_contingency(pd.crosstab(values.astype(str).to_numpy(), groups))
    return "chi-square", outcome.statistic, outcome.pvalue
