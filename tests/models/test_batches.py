"""Whether a batch is like the training people. All data is simulated."""

import numpy as np

from fcml.models._applicability import batch_excess, describe_batches


def test_a_batch_may_be_more_ill_than_the_training_people_but_not_otherwise_shifted():
    rng, labels = np.random.default_rng(0), np.repeat([-1, 1], 30)
    illness, other = np.repeat(np.eye(2), 20, axis=1)
    reference = describe_batches(rng.normal(size=(60, 40)) + 3 * labels[:, None] * illness, labels)
    batches = rng.normal(size=(20, 10, 40))
    assert np.mean([batch_excess([reference], batch + 6 * illness) > 1 for batch in batches]) < 0.3
    assert all(batch_excess([reference], batch + 3 * illness + other) > 1 for batch in batches)
