"""Tests against zero within each group, for columns that hold each person's difference between two conditions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from fcml._support import FloatArray, Label, as_covariates, check_choice, in_rounds, listing, per_row, progress
from fcml.signal import blocks
from fcml.stats._corrections import correct
from fcml.stats._design import nuisance_basis, residuals
from fcml.stats._skew import Skew, corrected_t, uncorrected_t
from fcml.stats._table import TableLike, as_table, split_groups

# With ties or zeros, up to this many people have all their signs tried, as in SciPy. More get the normal approximation.
_MOST_ENUMERATED = 13
_UPPER = 0.975
_TIE = 1e-9


def against_zero(
    X: TableLike,
    y: ArrayLike,
    covariates: TableLike | None = None,
    *,
    ranks: bool = False,
    allow_skew: bool = False,
    correction: str | None = "holm",
    n_permutations: int = 1000,
    random_state: int = 0,
    control: Label = None,
) -> pd.DataFrame:
    """Test each column against 0 in each group, by the one-sample t-test or, with `ranks`, the signed-rank test.

    Each `feature` and `group` gets its `n`, its `mean` with a 95% t interval from `low` to `high`, the `statistic`, `p`
    and `p_corrected`. All rows are one family. Covariates are centred within each group, so they leave the mean as it
    is, and take what they explain out of its error. `allow_skew` corrects the t-test and its interval for evident
    skew, and `attrs["skewed"]` tells whether there was any.
    """
    check_choice("correction", correction, ("holm", "fdr", "permutation", None))
    table = as_table(X, y=y, covariates=covariates)
    known, labels = as_covariates(covariates, len(table)), per_row(y, len(table), "y")
    if ranks and (len(known.columns) or correction == "permutation"):
        raise ValueError("The signed-rank test takes neither covariates nor the permutation correction.")
    groups, frames = split_groups(table.to_numpy(), labels, control), []
    models = [_MeanModel(values, nuisance_basis(known[labels == name])) for name, values in groups.items()]
    members = np.repeat(np.eye(len(groups), dtype=bool), [len(values) for values in groups.values()], axis=0)
    errors = np.vstack([model.errors for model in models])
    skew = Skew.of(errors, members, table.columns) if allow_skew and not ranks else None
    for (name, values), model, own in zip(groups.items(), models, members.T, strict=True):
        if model.df < 1:
            raise ValueError(f"{name} has too few people to adjust for {listing(known.columns)}.")
        t = model.t(np.ones((1, len(values))))[0]
        below = above = stats.t.ppf(_UPPER, model.df)
        if skew is not None:
            up, down = (skew.growth(sign * own[:, None], errors) for sign in (1.0, -1.0))
            t = corrected_t(t, np.where(t > 0, up, down))
            below, above = uncorrected_t(below, up), uncorrected_t(above, down)
        statistic, p = _signed_rank(values) if ranks else (t, model.p(t))
        mean, se = values.mean(axis=0), model.standard_error
        facts = {"feature": table.columns, "group": name, "n": len(values), "mean": mean}
        interval = {"low": mean - below * se, "high": mean + above * se}
        frames.append(pd.DataFrame(facts | interval | {"statistic": statistic, "p": p}))
    result = pd.concat(frames, ignore_index=True)
    result.attrs["skewed"] = skew is not None and skew.is_evident
    if correction != "permutation":
        return result.assign(p_corrected=correct(result["p"], correction))
    smallest = _smallest_p_when_flipped(models, n_permutations, np.random.default_rng(random_state))
    if skew is not None and skew.is_evident:
        scores = skew.normal_scores(errors)
        normal = [_MeanModel(scores[own], model.basis) for model, own in zip(models, members.T, strict=True)]
        # The same signs are drawn again, and the larger of the two corrected p-values counts.
        again = _smallest_p_when_flipped(normal, n_permutations, np.random.default_rng(random_state))
        smallest = np.minimum(np.sort(smallest), np.sort(again))
    as_small = np.searchsorted(np.sort(smallest), result["p"] * (1 + _TIE), side="right")
    return result.assign(p_corrected=(1 + as_small) / (1 + n_permutations))


class _MeanModel:
    """One group's columns as a mean plus the effects of centred covariates. `basis` spans both."""

    def __init__(self, values: FloatArray, basis: FloatArray) -> None:
        self.basis, self.df = basis, len(values) - basis.shape[1]
        self.errors = residuals(values - values.mean(axis=0), basis)
        # This is what the covariates alone leave, whose signs are arbitrary if the mean is 0 (Freedman and Lane).
        self.adjusted = self.errors + values.mean(axis=0)

    @property
    def standard_error(self) -> FloatArray:
        return np.sqrt(np.sum(self.errors**2, axis=0) / self.df / len(self.errors))

    def t(self, signs: FloatArray) -> FloatArray:
        """Compute each column's t under each row of `signs`, which has a sign for each person."""
        explained = sum(np.square((signs * direction) @ self.adjusted) for direction in self.basis.T)
        total, sums = np.sum(self.adjusted**2, axis=0), signs @ self.adjusted
        # The floor gives a column that is the same for everyone a very large t, or 0 if it is all zeros.
        left = np.maximum(total - explained, np.where(total > 0, 1e-14 * total, 1))
        return sums / np.sqrt(len(self.adjusted) * left / self.df)

    def p(self, t: FloatArray) -> FloatArray:
        return 2 * stats.t.sf(np.abs(t), self.df)


def _smallest_p_when_flipped(models: Sequence[_MeanModel], n: int, rng: np.random.Generator) -> FloatArray:
    """Find the smallest p over all columns and groups in each of `n` draws of a sign for each person.

    Groups of unequal size have unlike distributions of t, and so are compared by p.
    """
    smallest = np.ones(n)
    with in_rounds("Sign flips", len(models)):
        for model in models:
            n_people, n_columns = model.adjusted.shape
            signs, parts = rng.choice([-1.0, 1.0], (n, n_people)), list(blocks(n, 4 * n_columns))
            for part in progress(parts, len(parts), "Sign flips"):
                smallest[part] = np.minimum(smallest[part], model.p(np.abs(model.t(signs[part])).max(axis=1)))
    return smallest


def _signed_rank(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each column's sum of the ranks of its positive values, and the two-sided p. Zeros have no rank."""
    sizes, n_people = np.abs(values), len(values)
    ranks = np.where(sizes > 0, stats.rankdata(sizes, axis=0) - np.sum(sizes == 0, axis=0), 0)
    is_tied = (np.diff(np.sort(sizes, axis=0), axis=0, prepend=0) == 0).any(axis=0)
    p, tied = np.ones(values.shape[1]), np.flatnonzero(is_tied & sizes.any(axis=0))
    # SciPy chooses the exact test for a whole batch, so columns with ties must not decide for the rest.
    if not is_tied.all():
        p[~is_tied] = stats.wilcoxon(values[:, ~is_tied], axis=0).pvalue
    if n_people <= _MOST_ENUMERATED:
        # SciPy would rank each column anew under each set of signs.
        signs = 1.0 - 2 * (np.arange(2**n_people)[:, None] >> np.arange(n_people) & 1)
        observed = np.abs(np.sum(np.sign(values) * ranks, axis=0))
        for columns in (tied[part] for part in blocks(len(tied), len(signs))):
            p[columns] = np.mean(np.abs(signs @ ranks[:, columns]) >= observed[columns], axis=0)
    elif len(tied):
        p[tied] = stats.wilcoxon(values[:, tied], axis=0, method="asymptotic").pvalue
    return np.sum(ranks * (values > 0), axis=0), p
