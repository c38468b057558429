import numpy as np
import pandas as pd
import pytest
from neuroCombat import neuroCombat
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import fcml
from experiments import harmonising
from fcml.selection import SiteHarmonizer

SITES = np.repeat(["a", "b", "c"], [10, 20, 30])
Y = np.array(["control", "AD"] * 30)


@pytest.fixture
def known(rng):
    age = rng.integers(50, 80, 60) + 8 * (SITES == "b")
    return pd.DataFrame({"age": age, "sex": rng.choice(["F", "M"], 60)})


@pytest.fixture
def X(rng, known):
    place = pd.factorize(SITES)[0]
    noise = rng.normal(size=(60, 12)) * rng.lognormal(0, 0.4, (3, 12))[place]
    return noise + rng.normal(size=(3, 12))[place] + np.outer(known["age"], rng.normal(0, 0.1, 12))


@pytest.mark.parametrize("keep", [[], ["age"], ["age", "sex"]])
def test_it_agrees_with_neurocombat(X, known, keep):
    theirs = neuroCombat(X.T, known.assign(site=SITES), "site", keep[1:], keep[:1])["data"].T
    assert_allclose(SiteHarmonizer(keep).fit_transform(X, Y, SITES, known), theirs, atol=1e-4)


def test_new_rows_are_taken_one_by_one_in_any_spelling(X, known):
    numbers = pd.factorize(SITES)[0] + 1
    fitted = SiteHarmonizer("age").fit(X, sites=numbers.astype(float), covariates=known)
    assert fitted.sites_ == ["1", "2", "3"]
    whole = fitted.transform(X, numbers, known)
    assert_allclose(fitted.transform(X[15:16], ["02"], known[15:16]), whole[15:16])
    assert_allclose(fitted.transform(X, covariates=known.assign(Centre=numbers)), whole)


def test_a_person_counts_once_however_many_rows_they_have(X, known, rng):
    rows = np.repeat(np.arange(60), rng.integers(1, 5, 60))
    fitted = SiteHarmonizer(["age"]).fit(X[rows], Y[rows], SITES[rows], known.iloc[rows], groups=rows)
    assert_allclose(fitted.transform(X, SITES, known), SiteHarmonizer(["age"]).fit_transform(X, Y, SITES, known))


def test_an_unseen_site_and_a_site_of_one_person_are_named_and_unchanged(X):
    sites, groups = np.array(["lone", "lone", *SITES[2:]]), [0, *range(59)]
    fitted = SiteHarmonizer().fit(X, sites=sites, groups=groups)
    assert_allclose(fitted.transform(X[2:], SITES[2:]), SiteHarmonizer().fit_transform(X[2:], sites=SITES[2:]))
    for site, cause in [("new", "was not in training"), ("lone", "had only one person")]:
        with pytest.warns(UserWarning, match=f"site {site} {cause}"):
            found = fitted.transform(X[:2], [site, "a"])
        assert_array_equal(found[0], X[0])
        assert not np.allclose(found[1], X[1])
    with pytest.warns(UserWarning, match="only one person"):
        assert_array_equal(SiteHarmonizer().fit_transform(X[:2], sites=["a", "b"]), X[:2])


def test_one_site_changes_nothing(X):
    assert_array_equal(SiteHarmonizer().fit_transform(X, sites=["a"] * 60), X)


def test_constant_columns_and_units_do_not_touch_the_others(X):
    wide = np.column_stack([1e-12 * X, np.zeros(60), np.full(60, 0.1), SITES == "a"])
    found = SiteHarmonizer().fit_transform(wide, sites=SITES)
    assert_allclose(1e12 * found[:, :12], SiteHarmonizer().fit_transform(X, sites=SITES), atol=1e-8)
    assert_allclose(found[:, 12:], np.tile([0, 0.1, 1 / 6], (60, 1)), atol=1e-12)


@pytest.mark.parametrize("columns", [[0], [0, 0], [0, 1]])
def test_few_columns_and_a_site_without_spread_stay_finite(X, columns):
    X[:10] = X[0]
    found = SiteHarmonizer().fit_transform(X[:, columns], sites=SITES)
    assert_allclose(found[:10].mean(axis=0), X[:, columns].mean(axis=0))
    assert np.isfinite(found).all()


@pytest.mark.parametrize(
    ("y", "copy"),
    [
        (Y, Y),
        (Y, 3.5 * (Y == "AD")),
        (Y, np.where(Y == "AD", np.where(np.arange(60) % 4 == 1, "mild", "severe"), "well")),
        (np.arange(60) % 3, np.arange(60) % 3 > 0),
        (np.arange(60.0), 7 - 2 * np.arange(60.0)),
    ],
)
def test_a_copy_of_the_label_is_refused(X, y, copy, rng):
    given = pd.DataFrame({"copy": copy, "age": rng.normal(70, 5, 60)})
    with pytest.raises(ValueError, match="copy cannot be kept"):
        SiteHarmonizer(["age", "copy"]).fit(X, y, SITES, given)
    with_labels, without = (SiteHarmonizer(["age"]).fit_transform(X, each, SITES, given) for each in (y, None))
    assert_array_equal(with_labels, without)


@pytest.mark.parametrize(
    ("keep", "cause"),
    [("Age", "not among"), ("site", "what harmonising removes"), ("cap", "from site to site"), ("gap", "missing")],
)
def test_what_cannot_be_kept_is_named(X, known, keep, cause):
    with pytest.raises(ValueError, match=cause):
        SiteHarmonizer([keep]).fit(X, Y, SITES, known.assign(cap=SITES == "a", gap=known["age"].shift()))


def test_missing_sites_are_refused(X):
    with pytest.raises(ValueError, match="give sites="):
        SiteHarmonizer().fit(X, sites=SITES).transform(X)
    with pytest.raises(ValueError, match="sites"):
        SiteHarmonizer().fit(X, sites=[None, *SITES[1:]])
    with pytest.raises(ValueError, match="sites"):
        fcml.evaluate(make_pipeline(SiteHarmonizer(), LogisticRegression()), X, Y, cv=2)


def test_it_is_routed_and_saved(X, known, tmp_path):
    plain = SiteHarmonizer(["age", "sex"]).fit_transform(X, Y, SITES, known)
    with config_context(enable_metadata_routing=True):
        model = make_pipeline(SiteHarmonizer(["age", "sex"]), LogisticRegression())
        fcml.save_model(model.fit(X, Y, sites=SITES, covariates=known), tmp_path / "m")
        found = fcml.load_model(tmp_path / "m").predict_proba(X, sites=SITES, covariates=known)
    assert_allclose(found, LogisticRegression().fit(plain, Y).predict_proba(plain))


@pytest.mark.parametrize("searched", [False, True])
def test_evaluate_names_each_unseen_site_once(X, searched):
    model = make_pipeline(SiteHarmonizer(), LogisticRegression())
    model = GridSearchCV(model, {"logisticregression__C": [1]}, cv=2) if searched else model
    found = [text for text in fcml.evaluate(model, X, Y, sites=SITES, cv="sites").warnings if "harmonised" in text]
    assert sorted(found) == [f"The site {s} was not in training, so its rows are not harmonised." for s in "abc"]


def test_evaluate_says_whose_the_rows_are(X):
    groups, sites = np.arange(60) // 2, ["lone", "lone", *SITES[2:]]
    model = make_pipeline(SiteHarmonizer(), LogisticRegression())
    result = fcml.evaluate(model, X, groups % 2, groups=groups, sites=sites, cv=3)
    assert sum("lone had only one person" in text for text in result.warnings) == 1


@pytest.mark.parametrize(
    ("case", "low", "high"),
    [("the site", 0.4, 0.6), ("an effect", 0.75, 1), ("no effect, 20% and 80% patients", 0.4, 0.6)],
)
def test_on_simulated_sites_only_the_planted_effect_is_found(case, low, high):
    assert low < np.mean([harmonising.scores(seed, case, ["harmonised"])["harmonised"] for seed in range(3)]) < high
    assert harmonising.scores(0, case, ["raw"])["raw"] > 0.65
