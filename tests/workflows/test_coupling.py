"""Granger causality, wSMI and coupling at rest, in recipes and saved models."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fcml
from fcml.recipes._methods import references_of
from fcml.recipes._recipe import load_recipe


def write_cohort(folder, sfreq=128, lowpass=None):
    """Simulate the same six people at any rate. In patients, O2 follows O1."""
    folder.mkdir()
    rows = []
    for person in range(6):
        noise = np.random.default_rng(person).normal(size=(4, 12 * 128))
        noise[3] += person % 2 * 2 * np.roll(noise[2], 4)
        raw = mne.io.RawArray(1e-5 * noise, mne.create_info(["F3", "F4", "O1", "O2"], 128, "eeg"), verbose="error")
        raw.filter(None, lowpass, verbose="error").resample(sfreq, verbose="error")
        raw.save(folder / f"p{person}_raw.fif", verbose="error")
        rows.append((f"p{person}", f"p{person}_raw.fif", ("control", "patient")[person % 2]))
    pd.DataFrame(rows, columns=["subject", "path", "group"]).to_csv(folder / "cohort.csv", index=False)
    return folder / "cohort.csv"


def trained(folder, kind):
    table, settings = write_cohort(folder / "own"), {"features.kind": kind, "epochs.reject": "none"}
    fcml.workflows.train(table, label="group", settings=settings, cv=2, out=folder / "model.fcml")
    return fcml.load_model(folder / "model.fcml"), table


@pytest.mark.parametrize(("kind", "lowpass", "is_cut"), [("pac", 25, True), ("wsmi", 13, False)])
def test_a_model_warns_of_a_filter_only_where_its_features_lie(tmp_path, kind, lowpass, is_cut):
    model, _ = trained(tmp_path, kind)
    said = model.predict_cohort(write_cohort(tmp_path / "new", lowpass=lowpass))["warnings"]
    assert (said.str.contains("passband seems narrower") == is_cut).all()


def test_a_model_of_wsmi_predicts_alike_at_another_rate(tmp_path):
    model, table = trained(tmp_path, "wsmi")
    own, other = (model.predict_cohort(each)["p_patient"] for each in (table, write_cohort(tmp_path / "new", 100)))
    assert_allclose(other, own, atol=0.25 * own.std())


@pytest.mark.parametrize(("kind", "cites_plv"), [("pac", False), ("pac,granger", False), ("pac,spectral", True)])
def test_only_the_measures_that_were_computed_are_cited(kind, cites_plv):
    sources = " ".join(references_of(load_recipe("default", {"features.kind": kind}), has_signals=True))
    assert "Journal of Neurophysiology" in sources
    assert ("Lachaux" in sources) == cites_plv
