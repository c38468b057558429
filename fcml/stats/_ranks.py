"""Tests on ranks, and the test of normality that calls for them."""

from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from fcml._support import FloatArray, Label, as_covariates, documented, is_number, listing
from fcml.stats._corrections import with_correction
from fcml.stats._design import Design, basis_beyond, nuisance_basis
from fcml.stats._table import TableLike, as_table, split_groups, varies, warn_left_out
from fcml.stats._welch import Welch, cautious_df

# Brunner and Munzel's variance falls to 0 as the groups separate. Taken about the null value it would be larger by the
# squared effect. In simulations, this share of that holds the far tail where one group has three times the spread.
_NULL_SHARE = 0.2


@documented
def shapiro(X: TableLike, y: ArrayLike) -> pd.DataFrame:
    """Test whether each column is normal within each group, by Shapiro and Wilk's test.

    Parameters
    ----------
    {features_of_people}
    {group_of_people}

    Returns
    -------
    DataFrame
        A row for each ``feature`` and ``group``, with the ``statistic`` W and an uncorrected ``p``.

    References
    ----------
    Shapiro and Wilk (1965). An analysis of variance test for normality (complete samples).

    Examples
    --------
    {example_groups}
    >>> from fcml.stats import shapiro
    >>> shapiro(X, y)["statistic"].round(2).tolist()
    [1.0, 1.0]
    """
    table, frames = as_table(X, y=y), []
    for name, rows in split_groups(table.to_numpy(), y, least=3).items():
        outcome, tested = np.ones((2, table.shape[1])), varies(rows)
        if tested.any():
            # The columns are rescaled, since SciPy treats a range below 1e-19, as of squared volts, as zero.
            outcome[:, tested] = stats.shapiro(rows[:, tested] / np.ptp(rows[:, tested], axis=0), axis=0)
        frames.append(pd.DataFrame({"feature": table.columns, "group": name, "statistic": outcome[0], "p": outcome[1]}))
    return pd.concat(frames, ignore_index=True)


@documented
def mann_whitney(
    X: TableLike, y: ArrayLike, *, equal_var: bool = True, control: Label = None, correction: str | None = "holm"
) -> pd.DataFrame:
    """Compare each two groups in each column by Mann and Whitney's two-sided U-test.

    Parameters
    ----------
    {features_of_people}
    {group_of_people}
    equal_var : bool, default=True
        With False, p is from Brunner and Munzel's test, which allows unequal spreads.
    {control}
    {correction}

    Returns
    -------
    DataFrame
        A row for each ``feature`` and each two groups, with ``first``, ``second``, ``statistic`` (U of the first),
        ``p``, ``p_corrected`` and ``rank_biserial``, which is 1 if all of the first group are higher.

    See Also
    --------
    kruskal : A test of ranks across all groups.
    posthoc_t : A t-test of each two groups.

    References
    ----------
    Mann and Whitney (1947). On a test of whether one of two random variables is stochastically larger than the other.

    Examples
    --------
    {example_groups}
    >>> from fcml.stats import mann_whitney
    >>> mann_whitney(X, y)["rank_biserial"].tolist()
    [-1.0]
    """
    table, frames = as_table(X, y=y), []
    for (first, a), (second, b) in combinations(split_groups(table.to_numpy(), y, control).items(), 2):
        both = np.vstack([a, b])
        tied = (np.diff(np.sort(both, axis=0), axis=0) == 0).any(axis=0)
        outcome = np.tile([[len(a) * len(b) / 2], [1.0]], table.shape[1])
        # SciPy chooses the exact test for a whole batch, so columns with ties must not decide for the rest.
        for columns in filter(np.any, (~tied, tied & varies(both))):
            outcome[:, columns] = stats.mannwhitneyu(a[:, columns], b[:, columns], axis=0)
        if not equal_var:
            outcome[1] = _brunner_munzel(a, b)[1]
        facts = {"feature": table.columns, "first": first, "second": second, "statistic": outcome[0], "p": outcome[1]}
        frames.append(pd.DataFrame(facts | {"rank_biserial": 2 * outcome[0] / (len(a) * len(b)) - 1}))
    return with_correction(pd.concat(frames, ignore_index=True), correction)


@documented
def kruskal(X: TableLike, y: ArrayLike, *, equal_var: bool = True, correction: str | None = "holm") -> pd.DataFrame:
    """Test whether the groups differ in each column, by Kruskal and Wallis's test of ranks.

    Parameters
    ----------
    {features_of_people}
    {group_of_people}
    equal_var : bool, default=True
        With False, each two groups get Brunner and Munzel's test, which allows unequal spreads. The statistic is then
        the size of the one with the smallest p, and that p is multiplied by the number of these tests.
    {correction}

    Returns
    -------
    DataFrame
        A row for each ``feature``, with ``statistic``, ``p`` and ``p_corrected``.

    See Also
    --------
    anova : The F-test across all groups.
    mann_whitney : A test of ranks for each two groups.

    References
    ----------
    Kruskal and Wallis (1952). Use of ranks in one-criterion variance analysis.

    Examples
    --------
    {example_groups}
    >>> from fcml.stats import kruskal
    >>> kruskal(X, y)["statistic"].round(2).tolist()
    [3.86]
    """
    table = as_table(X, y=y)
    groups, tested = split_groups(table.to_numpy(), y), varies(table.to_numpy())
    outcome = np.tile([[0.0], [1.0]], table.shape[1])
    if not equal_var:
        each = np.array([_brunner_munzel(a, b) for a, b in combinations(groups.values(), 2)])
        statistic, p = each[each[:, 1].argmin(axis=0), :, np.arange(table.shape[1])].T
        outcome[:] = np.abs(statistic), np.minimum(p * len(each), 1)
    elif tested.any():
        outcome[:, tested] = stats.kruskal(*(rows[:, tested] for rows in groups.values()), axis=0)
    result = pd.DataFrame({"feature": table.columns, "statistic": outcome[0], "p": outcome[1]})
    return with_correction(result, correction)


def _brunner_munzel(a: FloatArray, b: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return Brunner and Munzel's statistic, which is positive if `a` tends to be higher, and its two-sided p."""
    ranks = stats.rankdata(np.vstack([a, b]), axis=0)
    # A person's placement is the share of the other group that lies below them.
    placements = (
        (ranks[: len(a)] - stats.rankdata(a, axis=0)) / len(b),
        (ranks[len(a) :] - stats.rankdata(b, axis=0)) / len(a),
    )
    effect, df = placements[0].mean(axis=0) - 0.5, np.array([len(a), len(b)]) - 1.0
    spreads = np.array([each.var(axis=0) for each in placements]) + _NULL_SHARE * effect**2
    variances = np.maximum(spreads, 1e-30) / df[:, None]
    statistic = effect / np.sqrt(variances.sum(axis=0))
    return statistic, 2 * stats.t.sf(np.abs(statistic), cautious_df(variances[..., None, None], df))


@documented
def spearman(
    X: TableLike,
    score: ArrayLike,
    *,
    covariates: TableLike | None = None,
    equal_var: bool = True,
    correction: str | None = "holm",
) -> pd.DataFrame:
    """Correlate each column with a clinical score, by Spearman's rho.

    With ``covariates``, rho is the partial correlation of the ranks.

    Parameters
    ----------
    {features_of_people}
    score : array of shape (n_people,)
        Each person's score. People without one are left out, and named in a warning.
    {adjusted_covariates}
    equal_var : bool, default=True
        With False, p allows a column's spread to vary with the score.
    {correction}

    Returns
    -------
    DataFrame
        A row for each ``feature``, with ``statistic`` (rho), ``p``, ``p_corrected`` and ``n``. Its
        ``attrs["left_out"]`` lists who was left out.

    References
    ----------
    Spearman (1904). The proof and measurement of association between two things.

    Examples
    --------
    >>> from fcml.stats import spearman
    >>> spearman({"alpha": [1, 2, 3, 4, 5]}, [18, 22, 20, 27, 30])["statistic"].round(2).tolist()
    [0.9]
    """
    table = as_table(X, score=score, covariates=covariates)
    scores = pd.to_numeric(pd.Series(score)).to_numpy(float, na_value=np.nan)
    if len(scores) != len(table):
        raise ValueError(f"score must have one value for each of the {len(table)} people, got {len(scores)}.")
    known, scored = as_covariates(covariates, len(table)), np.isfinite(scores)
    kept = scored & known.notna().all(axis=1).to_numpy()
    left_out = warn_left_out(table.index, ~scored, "score") + warn_left_out(table.index, scored & ~kept, "covariate")
    values, scores, known = table.to_numpy()[kept], scores[kept], known[kept]
    if len(scores) < 3 or np.ptp(scores) == 0:
        raise ValueError("A correlation needs at least 3 people with a score, and not all the same.")
    nuisance = nuisance_basis(known.assign(**{name: c.rank() for name, c in known.items() if is_number(c)}))
    score_ranks = stats.rankdata(scores)[:, None]
    # Low and high scores count as groups, so that the degrees of freedom fall when one end holds most of the spread.
    is_high = score_ranks > score_ranks.mean()
    design = Design(nuisance, basis_beyond(score_ranks, nuisance), np.hstack([is_high, ~is_high]))
    if not design.tested.size or design.df_residual < 1:
        raise ValueError(f"The covariates ({listing(known.columns)}) leave nothing of the score. Adjust for fewer.")
    ranks = design.adjusted(stats.rankdata(values, axis=0))
    share = design.explained_share(ranks)
    welch = None if equal_var else Welch(design, jackknife=True)
    statistic, df = welch.f_test(ranks) if welch else (design.f_statistic(share), design.df_residual)
    rho, p = np.sign(score_ranks[:, 0] @ ranks) * np.sqrt(share), stats.f.sf(statistic, 1, df)
    result = pd.DataFrame({"feature": table.columns, "statistic": rho, "p": p, "n": len(scores)})
    result.attrs["left_out"] = left_out
    return with_correction(result, correction)
