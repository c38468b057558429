import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.model_selection import LeaveOneOut
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from fcml import evaluate
from fcml.classifiers import ridge_logistic
from fcml.datasets import simulate_resting
from fcml.features import SpectralConnectivity, equalize_epochs

Y = np.repeat(["AD", "HC"], 15)
MODEL = make_pipeline(SpectralConnectivity("wpli", sfreq=128, ch_names=["O1", "O2", "Pz", "Cz"]), ridge_logistic())


def findings(X, y=Y, **options):
    return evaluate(DummyClassifier(), X, y, cv=2, **options).warnings


@pytest.mark.parametrize(("n_columns", "noise"), [(8, 0.2), (500, 0.2), (30, 0.5), (30, 1), (200, 1)])
@pytest.mark.parametrize("shuffled", [False, True])
def test_rows_of_one_person_without_groups(rng, n_columns, noise, shuffled):
    person = rng.permutation(800) // 20 if shuffled else np.arange(800) // 20
    X = rng.normal(size=(40, n_columns))[person] + rng.normal(0, noise, (800, n_columns))
    assert ["look like one person's" in warning for warning in findings(X, person % 2)] == [True]


@pytest.mark.parametrize("scale", [1, 1e6])
@pytest.mark.parametrize("cv", ["3x5", LeaveOneOut()])
def test_a_copied_row_is_named_and_kept_on_one_side(rng, scale, cv):
    X = rng.random((30, 40))
    X[7] = scale * X[2]
    result = evaluate(KNeighborsClassifier(1), X, Y, groups=[f"p{i}" for i in range(30)], cv=cv)
    assert "same recording is filed under p2, p7" in result.warnings[0]
    if isinstance(cv, str):
        twins = result.predictions.query("subject in ['p2', 'p7']")
        assert (twins.groupby("repeat")["fold"].nunique() == 1).all()


def test_twins_never_teach_each_other(rng):
    X, y = np.repeat(rng.normal(size=(30, 40)), 2, axis=0), np.repeat(Y, 2)
    assert evaluate(KNeighborsClassifier(1), X, y, cv=LeaveOneOut()).metrics.loc["accuracy", "estimate"] < 0.7


def test_a_copied_signal_is_found_rescaled_reordered_and_cut(rng):
    X = list(rng.normal(size=(30, 20, 4, 128)))
    X[20] = 1e-6 * X[3][:19, ::-1]
    assert "filed under 3, 20, with different labels (AD, HC)" in evaluate(MODEL, X, Y, cv=3).warnings[0]


def test_a_bridged_pair_is_named(rng):
    X = rng.normal(size=(30, 10, 4, 128))
    X[4, :, 1] = 3 * X[4, :, 0]
    (warning,) = evaluate(MODEL, X, Y, cv=3).warnings
    assert "O1~O2 are bridged" in warning
    assert warning.endswith("1 person: 4.")


def test_length_alone_is_flagged_and_falls_to_chance_once_equalised(rng):
    y = np.repeat(["AD", "HC"], 40)
    X = [rng.normal(size=(rng.integers(10, 14) if label == "AD" else rng.integers(30, 40), 4, 128)) for label in y]
    fooled, fair = (evaluate(MODEL, samples, y, cv="2x5") for samples in (X, equalize_epochs(X)))
    assert fooled.metrics.loc["balanced_accuracy", "estimate"] > 0.95
    assert "length" in fooled.warnings[0]
    assert fair.metrics.loc["balanced_accuracy", "low"] < 0.5 < fair.metrics.loc["balanced_accuracy", "high"]
    assert fair.warnings == []


def test_sex_site_missing_values_and_small_classes(rng):
    X = rng.normal(size=(30, 3))
    assert findings(X, covariates=pd.DataFrame({"sex": np.where(Y == "AD", "F", "M")}))[0].startswith(
        "sex differs by class"
    )
    assert findings(X, sites=np.arange(30) // 14)[0].startswith("site differs by class")
    assert findings(X, covariates=pd.DataFrame({"age": [np.nan] + [70] * 29}))[0].startswith(
        "age is missing for 1 person: 0"
    )
    assert "class HC has 3 people, too small" in findings(X, ["AD"] * 27 + ["HC"] * 3)[0]


@pytest.mark.parametrize("shape", [(30, 1), (30, 3), (30, 1000), (300, 5), (300, 60)])
def test_clean_tables_raise_nothing(rng, shape):
    y = np.repeat(["AD", "HC"], shape[0] // 2)
    assert findings(rng.normal(size=shape) + 50 * (y == "AD")[:, None], y) == []
    assert findings(rng.integers(2, size=shape), y) == []
    assert findings(rng.lognormal(size=(shape[0], 3)) @ rng.normal(size=(3, shape[1])), y) == []


def test_a_copy_trimmed_at_the_start_is_found():
    cohort = simulate_resting({"HC": 6, "AD": 6})
    X = [*map(np.hstack, cohort.X), np.hstack(cohort.X[1])[:, 128:]]
    result = evaluate(make_pipeline(SpectralConnectivity(sfreq=128), ridge_logistic()), X, [*cohort.y, "HC"], cv=3)
    assert "filed under 1, 12." in result.warnings[0]


def test_sites_and_skew_are_not_taken_for_people(rng):
    y, sites = np.repeat(["AD", "HC"], 30), np.arange(60) // 10 % 3
    for _ in range(10):
        assert findings(rng.normal(size=(60, 20)) + rng.normal(size=(3, 20))[sites], y, sites=sites) == []
        assert findings(rng.lognormal(0, 1.5, (60, 5)), y) == []


def test_labels_in_another_order_than_the_table(rng):
    assert "matched by position" in findings(pd.DataFrame(rng.normal(size=(30, 3))), pd.Series(Y)[::-1])[0]
