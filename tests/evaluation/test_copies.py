"""Which people with equal features are taken for one recording."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from fcml import evaluate


@pytest.mark.parametrize(("n_alike", "stay_together"), [(3, True), (4, False)])
def test_a_few_equal_rows_are_a_copy_and_more_are_a_default(rng, n_alike, stay_together):
    X = rng.normal(size=(30, 40))
    X[:n_alike] = X[0]
    table = evaluate(LogisticRegression(), X, np.arange(30) // 15, groups=np.arange(30), cv="3x3").predictions
    n_folds = table[table["subject"] < n_alike].groupby("repeat")["fold"].nunique()
    assert (n_folds == 1).all() == stay_together
