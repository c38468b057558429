"""Rows are matched by position, so whatever takes two indexed things warns when their indexes disagree."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.model_selection import ShuffleSplit
from sklearn.pipeline import make_pipeline

import fcml
from fcml import stats, viz
from fcml.classifiers import ridge_logistic
from fcml.evaluation import accuracy_curve
from fcml.features import CoherenceFraction, CrossSpectra, TangentSpace
from fcml.selection import ConfoundRemover, SiteHarmonizer, WilcoxonSelector

IDS = [f"p{number:02}" for number in range(12)]
X = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 3)), IDS, list("abc"))
PEOPLE = pd.DataFrame({"y": ["AD", "control"] * 6, "age": np.arange(60.0, 72), "site": list("aabb") * 3}, IDS)
Y, COURSES = PEOPLE["y"], pd.Series([np.outer(row, np.arange(4.0)) for row in X.abs().to_numpy()], IDS)
OF_GROUPS = ["anova", "kruskal", "mann_whitney", "shapiro", "effect_sizes", "posthoc_t", "mixed_model", "demographics"]
CALLS = {
    **{name: lambda p, name=name: getattr(stats, name)(X, p["y"]) for name in OF_GROUPS},
    "ancova": lambda p: stats.ancova(X, Y, p[["age"]]),
    "dict of covariates": lambda p: stats.posthoc_t(X, Y, covariates={"age": p["age"]}),
    "dict of features": lambda p: stats.anova({"a": X["a"]}, p["y"]),
    "X without an index": lambda p: stats.mixed_model(X.to_numpy(), Y, covariates=p[["age"]]),
    "score": lambda p: stats.spearman(X, p["age"]),
    "partial": lambda p: stats.spearman(X, PEOPLE["age"], covariates=p[["site"]]),
    "dots": lambda p: viz.plot_distributions(X["a"], p["y"], ax=Figure().add_subplot()),
    "courses": lambda p: viz.plot_time_courses([0, 1, 2], X, p["y"], ax=Figure().add_subplot()),
    "ranking": lambda p: WilcoxonSelector(1, n_bootstrap=0).fit(X, p["y"]),
    "fraction": lambda p: CoherenceFraction().fit(COURSES, p["y"]),
    "confounds": lambda p: ConfoundRemover().fit(X, covariates=p[["age"]]),
    "new confounds": lambda p: ConfoundRemover().fit(X, covariates=PEOPLE[["age"]]).transform(X, p[["age"]]),
    "sites": lambda p: SiteHarmonizer().fit(X, sites=p["site"]),
    "groups": lambda p: SiteHarmonizer().fit(X, sites=PEOPLE["site"], groups=p["age"]),
    "new sites": lambda p: SiteHarmonizer().fit(X, sites=PEOPLE["site"]).transform(X, p["site"]),
    "curve": lambda p: accuracy_curve(ridge_logistic(C=1), X, p["y"], "people", [6], cv=2),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_another_order_is_warned_of_at_the_users_line(call):
    call(PEOPLE)
    with pytest.warns(UserWarning, match="index of .* in another order") as caught:
        call(PEOPLE.sample(frac=1, random_state=0))
    assert [each.filename for each in caught] == [__file__]


def test_tables_that_lack_different_people_are_warned_of_and_renumbered_rows_are_not():
    with pytest.warns(UserWarning, match="index of y has some labels of X in other rows"):
        stats.anova(X.drop("p02"), Y.drop("p09"))
    stats.anova(X.reset_index(drop=True).drop(2), Y.drop("p02").reset_index(drop=True))
    stats.anova(X, Y.reset_index(drop=True))


def test_folds_in_any_order_draw_no_warning():
    model = make_pipeline(ConfoundRemover(), ridge_logistic(C=1))
    folds = [(np.arange(8)[::-1], np.arange(8, 12)), *ShuffleSplit(1, test_size=4, random_state=0).split(X)]
    result = fcml.evaluate(model, X, Y, covariates=PEOPLE[["age"]], cv=folds)
    assert not [each for each in result.warnings if "index" in each]


@pytest.mark.parametrize("index", [list("abc"), [2, 1, 0]])
def test_a_series_is_read_by_position(index, rng):
    matrices = list(CrossSpectra(sfreq=128).fit_transform(rng.normal(size=(3, 4, 2, 128))))
    found = TangentSpace().fit_transform(pd.Series(matrices, index))
    np.testing.assert_array_equal(found, TangentSpace().fit_transform(matrices))
    ax = viz.plot_time_courses(pd.Series([0, 1, 2], index), X, Y, ax=Figure().add_subplot())
    assert ax.get_xlim() == (0, 2)
