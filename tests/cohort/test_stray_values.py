import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier, DummyRegressor

from fcml import evaluate, workflows
from fcml.cohort import describe_stray_values, table_from_arrays

Y = np.repeat(["AD", "HC"], 15)
OLDER_PATIENTS = np.r_[np.linspace(74, 84, 15), np.linspace(58, 68, 15)]


def with_value(value):
    return np.where(np.arange(30) == 20, value, OLDER_PATIENTS)


@pytest.mark.parametrize(("name", "value"), [("age", 999), ("Age", -1), ("age", 0), ("weight", -99), ("weight", 650)])
@pytest.mark.parametrize("is_score", [False, True])
def test_a_stray_value_is_named_and_the_baseline_is_that_of_an_empty_cell(rng, name, value, is_score):
    model, y = (DummyRegressor(), OLDER_PATIENTS + rng.normal(size=30)) if is_score else (DummyClassifier(), Y)
    coded, empty = (
        evaluate(model, np.zeros((30, 1)), y, cv=2, covariates=pd.DataFrame({name: with_value(each)}))
        for each in (value, np.nan)
    )
    assert coded.baselines.loc["demographics", "estimate"] == empty.baselines.loc["demographics", "estimate"] > 0.7
    assert any(f" {value} (20)" in text for text in coded.warnings)


@pytest.mark.parametrize(
    ("name", "values"),
    [("age", [1948, 1950, 1951, 1955, 1960]), ("age", [780, 790, 800, 810, 815]), ("weight", [997] * 5)],
)
def test_many_stray_values_are_named_too(name, values):
    column = pd.Series(np.r_[values, OLDER_PATIENTS[5:]], name=name)
    (text,) = describe_stray_values(column, pd.Series(range(30)))
    assert all(f"{value} (" in text for value in values) and "everyone else's 58 to 84" in text


def test_a_table_s_impossible_age_is_missing_and_a_stray_score_is_named(rng):
    table = pd.DataFrame(rng.normal(size=(30, 2))).add_prefix("power_")
    table = table.assign(subject=[f"p{n}" for n in range(30)], age=with_value(999), total=with_value(-99)[::-1])
    result = workflows.evaluate(table, target="total", recipe="band-power", cv=2)
    said = " ".join(result.warnings)
    assert "age cannot be 999 (p20)" in said and "age is missing for 1 person: p20" in said
    assert "total is -99 (p9), far from everyone else's 58 to 84" in said


def test_usual_columns_are_left_alone(rng):
    columns = {
        "age": np.linspace(80, 140, 30),
        "age (centred)": np.linspace(-15, 15, 30),
        "age_days": np.r_[np.linspace(10, 60, 29), 200],
        "duration": np.r_[np.linspace(5, 9, 15), np.zeros(15)],
        "mmse": np.r_[4, 9, np.linspace(14, 26, 13), np.full(15, 30)],
        "age (elderly)": np.r_[np.linspace(60, 70, 29), 88],
        "smokes": np.arange(30) == 3,
        "centred": np.arange(30) % 3 - 1,
        "skewed": np.exp(np.linspace(-3, 3, 30)),
    }
    table = table_from_arrays(None, 30, Y, covariates=pd.DataFrame(columns))
    assert table.warnings == [] and table.covariates.notna().all().all()
    assert not [text for _, each in table.covariates.items() for text in describe_stray_values(each, table.persons)]


def test_many_rows_of_one_person_do_not_make_a_value_usual():
    persons = pd.Series(np.r_[np.arange(30), np.full(10, 20)])
    (text,) = describe_stray_values(pd.Series(with_value(650)[persons], name="weight"), persons)
    assert "weight is 650 (20)" in text
