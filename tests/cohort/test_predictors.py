"""Reading clinical predictors, and refusing those that give the answer away. All people are simulated."""

import numpy as np
import pandas as pd
import pytest

from fcml import workflows
from fcml.cohort import table_from_arrays

N = 40
Y = np.repeat(["AD", "control"], N // 2)
ILL = Y == "AD"
NOISE = np.random.default_rng(0).normal(size=N)
SCORE = np.random.default_rng(1).normal(25, 3, N)


def table_of(column, y=Y, name="x", **options):
    return table_from_arrays(None, len(y), y, predictors={name: column}, is_score=y.dtype.kind == "f", **options)


@pytest.mark.parametrize(
    "name,cells,expected",
    [
        ("x", ["1,5", "n/a", "2", None], [1.5, np.nan, 2, np.nan]),
        ("x", [1.0, np.inf, 2, 3], [1, np.nan, 2, 3]),
        ("x", [True, False, None, True], ["True", "False", np.nan, "True"]),
        ("x", pd.Categorical([1, 2, 2, 1]), ["1", "2", "2", "1"]),
        ("sex", ["f", "Male", "F", "m"], ["F", "M", "F", "M"]),
        ("APOE", [34, 33, 43, np.nan], ["3/4", "3/3", "3/4", np.nan]),
        ("apoe genotype", ["e4/e3", "E3E3", "3/4", "ε2ε3"], ["3/4", "3/3", "3/4", "2/3"]),
        ("APOE4", [0, 1, 2, 0], [0.0, 1, 2, 0]),
        ("Age", [70, 999, 65, 80], [70, np.nan, 65, 80]),
    ],
)
def test_cells_are_read_as_numbers_or_categories(name, cells, expected):
    found = table_of(cells, Y[18:22], name).predictors[name]
    pd.testing.assert_series_equal(found, pd.Series(expected, name=name), check_dtype=False)


def test_every_form_of_the_argument_gives_the_same_column():
    forms = [NOISE, NOISE[:, None], list(NOISE), pd.Series(NOISE), {"x": NOISE}, pd.DataFrame({"x": NOISE})]
    for form in forms:
        assert table_from_arrays(None, N, Y, predictors=form).predictors.iloc[:, 0].tolist() == list(NOISE)
    backwards = pd.Series(NOISE)[::-1]
    assert "another order" in table_from_arrays(None, N, pd.Series(Y), predictors=backwards).warnings[0]


def test_missing_and_stray_cells_are_counted_by_person():
    cells = np.repeat(np.r_[np.nan, 999, SCORE[2:]], 2)
    table = table_of(cells, np.repeat(Y, 2), groups=np.repeat(np.arange(N), 2))
    assert len(table) == 2 * N
    assert "missing for 2 of 40 people" in table.notes[0]
    assert "x is 999 (1)" in table.warnings[0]


@pytest.mark.parametrize(
    "column,y,message",
    [
        (ILL, Y, "recodes the label"),
        (np.r_[np.nan, 7 - 3 * ILL[1:]], Y, "recodes the label"),
        (np.where(ILL, np.tile(["mild", "severe"], N // 2), "well"), Y, "recodes the label"),
        (np.repeat([1, 1, 0], 10), np.repeat(["AD", "FTD", "control"], 10), "recodes the label"),
        (np.where(ILL, NOISE, np.nan), Y, "missing for everyone of control"),
        (-np.log(SCORE), SCORE, "recodes the score"),
        (SCORE.round(), SCORE, "recodes the score"),
        (np.ones(N), Y, "is 1 for everyone"),
        ([None] * N, Y, "missing for everyone"),
        ([f"p{k}" for k in range(N)], Y, "like an id"),
        (pd.date_range("2020", periods=N), Y, "dates"),
        ([f"{k % 3 + 1}.02.2020" for k in range(N)], Y, "dates"),
        (NOISE[1:], Y, "one row for each of the 40"),
    ],
)
def test_what_cannot_be_a_predictor_is_refused(column, y, message):
    with pytest.raises(ValueError, match=message):
        table_of(column, y)


@pytest.mark.parametrize(
    "column,y,message",
    [
        (np.where(ILL, (18 + 2 * NOISE).round(), 30), Y, "AUC of 1.00"),
        (np.r_[False, ILL[1:]], Y, "balanced accuracy of 0.97"),
        (np.where(np.arange(N) < 25, NOISE, np.nan), Y, "is missing gives much of the label away"),
        (SCORE + NOISE / 2, SCORE, "nearly gives the score away"),
        (np.where(np.r_[SCORE[:-1], 0] > 24, NOISE, np.nan), SCORE, "is missing gives much of the score away"),
    ],
)
def test_a_near_leak_draws_a_warning(column, y, message):
    assert message in " ".join(table_of(column, y).predictor_leaks())


def test_honest_predictors_and_chance_pass():
    for column, y in [(NOISE + 1.2 * ILL, Y), (SCORE + 3 * NOISE, SCORE), (SCORE > 25, SCORE)]:
        assert not list(table_of(column, y).predictor_leaks())
    # One split in ten of six people into two sexes matches their classes.
    assert table_of(list("FFFMMM"), Y[17:23]).predictors.shape == (6, 1)


def test_check_shows_predictors_in_a_table_of_features(rng):
    table = pd.DataFrame(rng.normal(size=(N, 3)), columns=["alpha", "beta", "theta"])
    table = table.assign(subject=[f"s{k}" for k in range(N)], group=Y, Age=70 + 5 * NOISE + 8 * ILL, code=ILL * 1)
    table = table.assign(MMSE=np.r_[np.nan, np.where(ILL, SCORE.round() - 9, 30)[1:]])
    checkup = workflows.check(table.drop(columns="code"), label="group", predictors="age,mmse")
    assert "3 features" in checkup.summary
    assert "MMSE is missing for 1 of 40 people (s0)" in str(checkup)
    assert "MMSE nearly gives the label away" in str(checkup)
    assert "as it is a predictor" in next(each for each in checkup.warnings if "Age differs" in each)
    refusals = {"code": "recodes", "group": "is the label", "subject": "names the person", "MMS": "no column"}
    for name, message in refusals.items():
        with pytest.raises(ValueError, match=message):
            workflows.check(table, label="group", predictors=[name])
