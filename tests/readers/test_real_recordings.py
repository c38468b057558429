import json

import pandas as pd
import pytest

from fcml import read_cohort

ADHD = ["--sfreq", 128, "--channels", "Fp1,Fp2,F3,F4,C3,C4,P3,P4,O1,O2,F7,F8,T7,T8,P7,P8,Fz,Cz,Pz", "--unit", "unknown"]


@pytest.mark.parametrize(
    ("name", "n_channels"),
    [
        ("arithmetic_task.edf", 19),
        ("chtypes_edf.edf", 25),
        ("eeglab_data_epochs_ica.set", 30),
        ("test.vhdr", 26),
        ("test_bdf_stim_channel.bdf", 3),
    ],
)
def test_formats_open(data, name, n_channels):
    assert len(read_cohort(data / "formats" / name).X[0].ch_names) == n_channels


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("test_raw_2021.set", "no scalp channels"),
        ("test_uneven_samp.edf", "no scalp channels"),
        ("duplicate_channel_labels.edf", "are both F1"),
    ],
)
def test_formats_are_refused_with_their_cause(data, name, cause):
    with pytest.raises(ValueError, match=cause):
        read_cohort(data / "formats" / name, settings={"clean.reference": "recorded"}).X[0]


def test_the_oddball_files_give_targets_and_nontargets(data):
    files = sorted((data / "oddball").glob("*.csv"))
    for path, trials in zip(files, read_cohort(files, recipe="tvpac-svm").X, strict=True):
        markers = pd.read_csv(path).iloc[:, -1]
        assert (trials.info["sfreq"], len(trials.ch_names)) == (256, 4)
        assert [len(trials[str(code)]) for code in (1, 2)] == pytest.approx(
            [(markers == code).sum() for code in (1, 2)], abs=3
        )


def balanced_accuracy(folder):
    return json.loads((folder / "metrics.json").read_text())["balanced_accuracy"]["estimate"]


def test_coherence_pca_lands_near_the_method_wired_by_hand(data, tmp_path, fcml_says):
    fcml_says(
        "evaluate",
        data / "ds004504",
        "--label",
        "Group",
        "--classes",
        "A,C",
        "--control",
        "C",
        "--recipe",
        "coherence-pca",
        "--out",
        tmp_path,
    )
    assert balanced_accuracy(tmp_path) == pytest.approx(0.79, abs=0.05)
    assert json.loads((tmp_path / "metrics.json").read_text())["auc"]["estimate"] == pytest.approx(0.87, abs=0.03)


@pytest.mark.parametrize("recipe", ["tvpac-svm", "p300-wpli"])
def test_event_related_recipes_use_all_trials(data, tmp_path, fcml_says, recipe):
    printed = fcml_says(
        "evaluate",
        data / "alcohol-erp/cohort.csv",
        "--label",
        "group",
        "--recipe",
        recipe,
        "--cv",
        "loo",
        "--out",
        tmp_path,
    )
    assert "all trials are used" in printed
    assert balanced_accuracy(tmp_path) < 0.85


def test_adhd_is_flagged_for_length_until_it_is_cut(data, fcml_says):
    assert "Recording length" in fcml_says("check", data / "adhd/cohort.csv", "--label", "group", *ADHD)
    assert "The audit found nothing" in fcml_says(
        "check", data / "adhd/cohort.csv", "--label", "group", "--duration", 60, *ADHD
    )
