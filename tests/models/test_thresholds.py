"""A saved model keeps its threshold wherever it is used. All data is simulated."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fcml
from fcml import workflows
from fcml.datasets import simulate_resting


def write(folder, n_each, seed):
    sizes, channels = {"AD": n_each, "control": n_each}, ["F3", "F4", "C3", "C4"]
    return simulate_resting(sizes, n_epochs=16, ch_names=channels, effect=0.2, random_state=seed).write(folder)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("training")
    workflows.train(write(folder, 12, 0), label="group", cv=2, min_sensitivity=0.9, out=folder / "model.fcml")
    return fcml.load_model(folder / "model.fcml")


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    return write(tmp_path_factory.mktemp("new"), 8, 1)


def follows(table, model):
    """Say whether the predictions follow the threshold, where the likeliest class would differ for somebody."""
    is_called = table["prediction"] == "AD"
    return is_called.equals(table["p_AD"] > model.threshold) and not is_called.equals(table["p_AD"] > 0.5)


def test_predictions_and_pages_follow_the_threshold(model, new, tmp_path):
    table = workflows.predict(model, new)
    assert follows(table, model)
    files = [new.parent / name for name in pd.read_csv(new)["file"]]
    assert model.predict(files).tolist() == table["prediction"].tolist()
    place = np.argmax((table["prediction"] == "AD") & (table["p_AD"] < 0.5))
    workflows.predict(model, files[place], report=tmp_path)
    pages = {path.name: path.read_text("utf-8") for path in tmp_path.glob("*.html")}
    assert "<td>AD</td>" in pages.pop("index.html")
    assert "counts as <strong>AD</strong>" in pages.popitem()[1]


def test_an_external_test_uses_the_threshold_and_the_prevalence(model, new, tmp_path):
    result = workflows.validate(model, new, label="group", prevalence=0.2, out=tmp_path)
    assert follows(result.predictions, model)
    assert result.thresholds["threshold"].tolist() == [model.threshold]
    found, cleared = result.metrics.loc[["sensitivity", "specificity"], "estimate"]
    curve = pd.read_csv(tmp_path / "decision-curve.csv").set_index("risk")
    assert curve.loc[0.1, "chosen_threshold"] == pytest.approx(0.2 * found - 0.8 * (1 - cleared) / 9, abs=1e-4)
    assert f"a threshold of {model.threshold:.3f}" in (tmp_path / "report.html").read_text("utf-8")


def test_the_saved_baseline_has_its_own_threshold_for_the_same_wish(model):
    own, baseline = model._fitted.outcome.threshold, model._fitted.baseline_threshold
    assert baseline.wish == own.wish
    assert baseline.log_odds != own.log_odds


def test_adapting_chooses_the_threshold_again(model, new):
    adapted = workflows.adapt(model, new, label="group", cv=2)
    assert follows(adapted.before.predictions, model)
    assert adapted.model.threshold not in (None, model.threshold)
    assert any("too small to promise" in warning for warning in adapted.warnings)
    table = workflows.predict(adapted.model, new)
    assert (table["prediction"] == "AD").equals(table["p_AD"] > adapted.model.threshold)


def test_a_stored_threshold_decides_as_it_did():
    folder = Path(__file__).parent / "format-2"
    expected = json.loads((folder / "expected-threshold.json").read_text())
    model = fcml.load_model(folder / "threshold.fcml")
    found = model.predict_cohort(folder.with_name("format-1") / "simulated.edf").iloc[0]
    assert {"threshold": model.threshold, **found[["prediction", "p_AD"]]} == pytest.approx(expected, abs=1e-6)
