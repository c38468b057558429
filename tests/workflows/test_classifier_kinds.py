"""The kinds forest and elastic-net, and a user's own estimator, on a simulated table of features."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from imblearn.pipeline import make_pipeline as make_resampling
from imblearn.under_sampling import RandomUnderSampler
from numpy.testing import assert_allclose
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import fcml
from fcml import workflows
from fcml.classifiers import ridge_logistic
from fcml.features import BandPower
from fcml.recipes._recipe import load_recipe
from fcml.report._page import SPLIT_SHARE, effect_pictures

COLUMNS = [f"{measure}:alpha:{pair}" for measure in ("coh", "wpli") for pair in ("O1~O2", "F3~F4", "P3~P4")]
QUICK = {"label": "group", "cv": 2}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    rng, is_ill = np.random.default_rng(0), np.arange(32) % 2
    frame = pd.DataFrame(rng.normal(size=(32, 6)), columns=COLUMNS)
    frame[COLUMNS[0]] += 3 * is_ill
    people = {"subject": [f"s{n:02}" for n in range(32)], "group": np.where(is_ill, "AD", "control")}
    people |= {"age": rng.integers(60, 80, 32), "site": np.repeat(["north", "south"], 16)}
    path = tmp_path_factory.mktemp("kinds") / "features.csv"
    frame.assign(**people, MMSE=25 - 2 * frame[COLUMNS[0]]).to_csv(path, index=False)
    return path


def test_a_forests_report_gives_no_direction(table, tmp_path):
    settings = {"classifier.kind": "forest", "classifier.n_estimators": 5}
    result = workflows.evaluate(table, settings=settings, out=tmp_path, **QUICK)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "It has no direction" in page
    assert "Correlation with the score" not in page
    assert "a random forest of 5 trees" in page
    assert len(pd.read_csv(tmp_path / "contributions.csv")) == 2
    assert result.drivers["feature"].iloc[0] == COLUMNS[0]


def test_a_share_of_the_splits_is_never_an_arrow():
    values = pd.Series(0.1, [f"psi:alpha:{a}~{b}" for a, b in combinations(["F3", "F4", "C3", "C4", "O1"], 2)])
    assert effect_pictures(values, "Correlation")
    assert not effect_pictures(values, SPLIT_SHARE)


def test_the_ridge_penalty_of_a_recipe_leaves_the_elastic_net_alone(table):
    result = workflows.evaluate(table, recipe="portable", settings={"classifier.kind": "elastic-net"}, **QUICK)
    assert result.metrics.loc["auc", "estimate"] > 0.9
    assert "C = " not in result._run.methods
    asked = workflows.evaluate(table, settings={"classifier.kind": "elastic-net", "classifier.C": 1}, **QUICK)
    assert any("classifier.C is not used" in note for note in asked.notes)


@pytest.mark.parametrize(("kind", "key"), [("forest", "max_features"), ("elastic-net", "penalty")])
def test_a_score_is_tuned(table, kind, key):
    settings = {"kind": kind, "n_estimators": 5, "ensemble": False, f"tune.{key}": "0.05,0.9"}
    result = workflows.evaluate(
        table, target="MMSE", cv=2, settings={f"classifier.{k}": v for k, v in settings.items()}
    )
    assert set(result.tuning.iloc[:, -1]) == {0.9 if kind == "forest" else 0.05}
    assert "a tuned share" in result._run.methods
    assert "leaving out training people" not in result._run.methods


@pytest.mark.parametrize(
    "setting",
    ["n_bootstrap=1", "n_bootstrap=1000001", "n_estimators=0", "max_features=2", "penalty=1", "tune.l1_ratio=0.5,1.5"],
)
def test_a_recipe_refuses_bad_values_when_it_is_loaded(setting):
    key, value = setting.split("=")
    kind = "elastic-net" if key in ("penalty", "tune.l1_ratio") else "forest"
    with pytest.raises(ValueError, match=key.removeprefix("tune.")):
        load_recipe("default", {"classifier.kind": kind, f"classifier.{key}": value})


def test_an_own_estimator_runs_as_it_is_given_and_is_described_so(table, tmp_path):
    own, frame = LogisticRegression(class_weight={"AD": 3, "control": 1}), pd.read_csv(table)
    result = workflows.evaluate(table, recipe="portable", classifier=own, out=tmp_path, **QUICK)
    direct = fcml.evaluate(own, frame[COLUMNS], frame["group"], groups=frame["subject"], cv=2)
    assert_allclose(result.predictions["p_AD"], direct.predictions["p_AD"])
    assert repr(own) in result._run.methods
    assert not any(word in result._run.methods for word in ("ridge", "class weights", "calibrated", "each measure"))
    assert result._run.command is None
    assert any("without the recipe's classifier.ensemble" in note for note in result.notes)
    with pytest.raises(ValueError, match="classifier="):
        workflows.evaluate(table, recipe=tmp_path / "recipe.toml")
    again = workflows.evaluate(table, recipe=tmp_path / "recipe.toml", classifier=own)
    assert again.predictions.equals(result.predictions)


def test_an_own_estimator_gets_the_adjustments_and_any_ensemble_that_is_asked_for(table):
    settings = {"ensemble": True, "calibrate": True, "confounds": "age", "harmonize": True}
    options = QUICK | {"sites": "site", "settings": {f"classifier.{key}": value for key, value in settings.items()}}
    own, usual = workflows.evaluate(table, classifier=ridge_logistic(), **options), workflows.evaluate(table, **options)
    assert_allclose(own.predictions["p_AD"], usual.predictions["p_AD"], atol=1e-9)


def test_a_search_over_a_resampling_pipeline_serves_several_recipes(table):
    search = GridSearchCV(make_resampling(RandomUnderSampler(random_state=0), SVC()), {"svc__C": [1, 2]}, cv=2)
    compared = workflows.evaluate(table, recipe=["default", "band-power"], classifier=search, **QUICK)
    assert compared._run.command is None
    assert all("Tuning set svc__C" in each._run.methods for each in compared.results.values())


def test_an_own_regressor_predicts_a_score(table):
    result = workflows.evaluate(table, classifier=Ridge(1e-6), target="MMSE", cv=2)
    assert result.metrics.loc["r2", "estimate"] == pytest.approx(1)


def test_permutations_are_never_those_of_another_estimator(table):
    options = QUICK | {"permutations": 3}
    assert (workflows.evaluate(table, classifier=DummyClassifier(), **options).null_scores == 0.5).all()
    assert (workflows.evaluate(table, classifier=LogisticRegression(), **options).null_scores != 0.5).any()


@pytest.mark.parametrize(
    ("classifier", "options", "message"),
    [
        ("forest", {}, "classifier.kind"),
        (SVC, {}, "such as SVC"),
        (Ridge(), {}, "target="),
        (SVC(), {"target": "MMSE"}, "must be a regressor"),
        (make_pipeline(BandPower(), SVC()), {}, "reads signals"),
        (SVC(), {"set": "classifier.tune.C=1,2"}, "GridSearchCV"),
        (SVC(), {"set": "classifier.ensemble=true"}, "needs probabilities"),
        (SVC(), {"set": "evaluation.curves=columns"}, "no curve"),
    ],
)
def test_what_cannot_take_the_classifiers_place_is_refused(table, classifier, options, message):
    with pytest.raises(ValueError, match=message):
        workflows.evaluate(table, classifier=classifier, **QUICK, **options)


def test_train_points_to_save_model(table):
    with pytest.raises(TypeError, match="save_model"):
        workflows.train(table, classifier=SVC(), **QUICK)
