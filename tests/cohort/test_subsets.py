from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fcml
from fcml.cohort import _cohort


@pytest.fixture(scope="module")
def cohort(resting_table):
    return fcml.read_cohort(resting_table, label="group")


def test_each_kind_of_subscript_keeps_all_in_step_and_reads_nothing(cohort, monkeypatch):
    mask = pd.Series(np.isin(np.arange(16), [3, 9]))
    with monkeypatch.context() as patch:
        patch.setattr(_cohort, "prepare_person", None)
        parts = [cohort[key] for key in (mask, mask[::-1], mask.astype("boolean"), list(mask), [3, -7], np.s_[3:10:6])]
        described = parts[0].sfreq, parts[0].ch_names
    ninth = cohort.X[9]
    assert described == (ninth.info["sfreq"], ninth.ch_names)
    for part in parts:
        assert list(part.groups) == list(part.table["subject"]) == list(cohort.groups[[3, 9]])
        assert list(part.y) == list(cohort.y[[3, 9]])
        assert np.array_equal(part.X[1].get_data(), ninth.get_data())
    loaded = replace(parts[0], X=list(parts[0].X))[[1]]
    assert (len(loaded), loaded.sfreq, loaded.ch_names) == (1, *described)


@pytest.mark.parametrize(
    ("key", "says"),
    [
        (0, "cohort of one"),
        ("group", "for a column"),
        ([True], "mask has 1"),
        ([16], "position 16"),
        (pd.Series([True, None] * 8, dtype="boolean"), "missing values"),
        (pd.Series(True, range(1, 17)), "index is not"),
    ],
)
def test_other_subscripts_are_refused(cohort, key, says):
    with pytest.raises(ValueError, match=says):
        cohort[key]
