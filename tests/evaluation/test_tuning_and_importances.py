import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import VotingClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifierCV
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

import fcml
from fcml.classifiers import ridge_logistic
from fcml.classifiers._temperature import TemperatureScaled
from fcml.evaluation import _explain
from fcml.evaluation._tuning import describe_tuning, tuning_counts
from fcml.features import BandPower, CrossSpectra, TangentSpace
from fcml.selection import ConfoundRemover

Y = np.repeat(["AD", "control"], 12)
X = np.random.default_rng(0).normal(size=(24, 4)) + np.outer(Y == "AD", [0, 0, 3, 0])
FOLDS = list(StratifiedKFold(2).split(X, Y))


def search(grid=(1, 2, 3)):
    return GridSearchCV(KNeighborsClassifier(), {"n_neighbors": grid}, cv=2, scoring="neg_log_loss")


def importances(*arguments, **options):
    return fcml.evaluate(*arguments, **options).drivers.set_index("feature")["importance"]


@pytest.mark.parametrize(
    ("model", "column", "chosen"),
    [
        (make_pipeline(StandardScaler(), search()), "n_neighbors", lambda m: m[-1].best_params_["n_neighbors"]),
        (TemperatureScaled(search(), 2), "n_neighbors", lambda m: m.uncalibrated_.best_params_["n_neighbors"]),
        (
            VotingClassifier([("a", search([1, 2])), ("b", search([3, 4]))], voting="soft"),
            "b__n_neighbors",
            lambda m: m.estimators_[1].best_params_["n_neighbors"],
        ),
        (
            CalibratedClassifierCV(RidgeClassifierCV([0.1, 3, 100]), cv=2, ensemble=False),
            "alpha",
            lambda m: m.calibrated_classifiers_[0].estimator.alpha_,
        ),
    ],
)
def test_tuning_is_what_scikit_learn_chooses_in_each_fold(model, column, chosen):
    tuning = fcml.evaluate(model, X, Y, cv=FOLDS).tuning
    assert tuning[column].tolist() == [chosen(model.fit(X[train], Y[train])) for train, _ in FOLDS]
    assert len(tuning.drop_duplicates(["repeat", "fold"])) == 2


@pytest.mark.parametrize(("grid", "at_edge"), [([1e-6, 1e-4, 1], True), ([1e-6, 1], False)])
def test_the_edge_of_a_grid_is_noted(grid, at_edge):
    result = fcml.evaluate(GridSearchCV(LogisticRegression(), {"C": grid}, cv=2, scoring="neg_log_loss"), X, Y, cv=2)
    assert any("highest value" in note for note in result.notes) == at_edge
    assert "1e-06 in 0" in repr(result)
    assert "1 in 2" in repr(result)


def test_without_tuning_or_weights():
    result = fcml.evaluate(GaussianNB(), X, Y, cv=2)
    assert result.tuning.empty
    assert any("importances=5" in note for note in result.notes)
    assert not any("importances" in note for note in fcml.evaluate(ridge_logistic(), X, Y, cv=2).notes)
    with pytest.raises(ValueError, match="importances must be a whole number"):
        fcml.evaluate(GaussianNB(), X, Y, importances=-1)


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, csr_array, np.ndarray.tolist])
def test_a_column_that_decides_alone_costs_half_when_it_is_someone_elses(form):
    # Half of the donors are of the other class, and each then turns a Brier score of 0 into 1.
    table = np.column_stack([X[:, 0], Y == "AD"])
    found = importances(DecisionTreeClassifier(), form(table), Y, cv=2, importances=200)
    assert found.tolist() == [pytest.approx(0.5, abs=0.03), 0]
    assert found.index[0].endswith("1")


def test_unequal_classes_weigh_equally():
    # Controls draw a patient a quarter of the time, and patients a control three quarters.
    y = np.repeat(["AD", "control"], [6, 18])
    found = importances(DecisionTreeClassifier(), (y == "AD")[:, None] * 1.0, y, cv=2, importances=200)
    assert found["x0"] == pytest.approx(0.5, abs=0.03)


def test_leave_one_out_with_several_rows_each():
    found = importances(GaussianNB(), X, Y, groups=np.arange(24) // 2, cv="loo", importances=True)
    assert found["x2"] > 0.1 > found.drop("x2").max()


def test_the_seed_decides_and_the_batches_do_not(monkeypatch):
    model = make_pipeline(ConfoundRemover(["age"]), ridge_logistic(1))
    options = {"cv": FOLDS, "importances": 3, "covariates": pd.DataFrame({"age": X[:, 0] + X[:, 1]})}
    whole = importances(model, X, Y, **options)
    assert whole.idxmax() == "x2"
    assert not np.allclose(whole, importances(model, X, Y, random_state=1, **options))
    monkeypatch.setattr(_explain, "_BATCH_VALUES", 100)
    pd.testing.assert_series_equal(whole, importances(model, X, Y, **options))


@pytest.fixture(scope="module")
def signals():
    samples = np.random.default_rng(0).normal(size=(24, 4, 2, 100))
    samples[Y == "AD", :, 1] += 2 * np.sin(2 * np.pi * 10 * np.arange(100) / 100)
    return list(samples)


def power(**bands):
    return BandPower(sfreq=100, ch_names=["O1", "O2"], bands=bands, relative=False)


def test_an_ensemble_has_the_names_of_its_features(signals, monkeypatch):
    members = [
        (name, make_pipeline(power(**{name: band}), GaussianNB()))
        for name, band in (("alpha", (8, 13)), ("beta", (20, 30)))
    ]
    found = importances(VotingClassifier(members, voting="soft"), signals, Y, cv=2, importances=5)
    monkeypatch.setattr(_explain, "_ReusedOutputs", lambda apply, *_: apply)
    unspared = importances(VotingClassifier(members, voting="soft"), signals, Y, cv=2, importances=5)
    assert found.to_dict() == pytest.approx(unspared.to_dict())
    assert len(found) == 4
    assert found.index[0].endswith("alpha:O2")


def test_a_list_of_one_column_of_signals_beside_numbers(signals):
    table = pd.DataFrame({"eeg": pd.Series(signals, dtype=object), "age": X[:, 0]})
    columns = ColumnTransformer([("eeg", power(alpha=(8, 13)), ["eeg"])], remainder="passthrough")
    assert columns.fit_transform(table)[:, :2] == pytest.approx(power(alpha=(8, 13)).fit_transform(signals))
    found = importances(make_pipeline(columns, GaussianNB()), table, Y, cv=2, importances=3)
    assert len(found) == 3
    assert found.index[0].endswith("alpha:O2")
    assert found["age"] != 0


def test_matrices_are_shuffled_whole(signals):
    model = make_pipeline(CrossSpectra(sfreq=100, bands={"alpha": (8, 13)}), TangentSpace(), ridge_logistic(1))
    assert importances(model, signals, Y, cv=2, importances=5)["all of CrossSpectra"] > 0.1


def test_signals_need_a_feature_step(signals):
    with pytest.raises(ValueError, match="no feature step"):
        fcml.evaluate(ridge_logistic(), signals, Y)


def test_the_command_writes_both(resting_table, tmp_path, fcml_says):
    options = ["--recipe", "band-power", "--set", "classifier.tune.C=0.037,73", "--importances", 1, "--cv", 2]
    assert "0.037 in" in fcml_says("evaluate", resting_table, "--label", "group", *options, "--out", tmp_path)
    assert pd.read_csv(tmp_path / "tuning.csv").iloc[:, 2].isin([0.037, 73]).tolist() == [True, True]
    assert pd.read_csv(tmp_path / "drivers.csv")[["weight", "importance"]].notna().all(axis=None)
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("<td>0.037</td>", "among 0.037, 73", "0.037 in", "Permutation importances"))


@pytest.mark.parametrize(
    ("chosen", "counts"), [([5.5, 3.0, 80.0, 8.0], {"between 3 and 80": 4}), ([2.0, 2 + 1e-12, 1.0], {"1": 1, "2": 2})]
)
def test_values_without_a_grid_are_summarised_and_every_fold_is_counted(chosen, counts):
    assert tuning_counts(pd.DataFrame({"repeat": 0, "fold": range(len(chosen)), "alpha": chosen})) == {"alpha": counts}


def test_the_tuning_is_put_in_a_sentence():
    tuning = pd.DataFrame({"repeat": 0, "fold": range(3), "k": [5, 10, 5]})
    assert list(describe_tuning(tuning)) == ["Tuning set k to 5 in 2 of 3 folds, 10 in 1."]
