"""Recognising training recordings, and nobody else. All data is simulated."""

import numpy as np
import pytest

from fcml.models._applicability import describe_signatures, were_in_training


@pytest.mark.parametrize("n_training", [6, 10, 30])
@pytest.mark.parametrize("n_factors", [3, 100])
def test_strangers_are_not_taken_for_training_people_when_features_move_together(n_training, n_factors):
    rng, mistaken = np.random.default_rng(0), []
    names = [str(number) for number in range(100)]
    for _ in range(10):
        rows = rng.normal(size=(100, n_factors)) @ rng.normal(size=(n_factors, 133)) + rng.normal(size=(100, 133)) / 2
        rows = (rows - rows[:n_training].mean(axis=0)) / rows[:n_training].std(axis=0)
        known = describe_signatures(rng.normal(size=(n_training, 128)), rows[:n_training], names[:n_training])
        found = were_in_training(known, rng.normal(size=(100, 128)), rows + rng.normal(size=rows.shape) / 100, names)
        assert found[:n_training].all()
        mistaken.append(found[n_training:].mean())
    assert np.mean(mistaken) < 0.005


def test_with_few_features_only_the_start_counts():
    rng, names = np.random.default_rng(0), list("abcdefgh")
    starts, rows = rng.normal(size=(8, 128)), rng.normal(size=(8, 4))
    known = describe_signatures(starts, rows, names)
    assert were_in_training(known, starts, -rows, names).all()
    assert not were_in_training(known, rng.normal(size=(8, 128)), rows, names).any()
