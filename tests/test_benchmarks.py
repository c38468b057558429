import os
from unittest.mock import patch

import numpy as np
import pytest

with patch.dict(os.environ):  # the benchmarks set thread counts, which other tests must not inherit
    from experiments.benchmarks.measuring import People


def test_no_input_returns_until_all_the_noise_has_gone_by():
    call = People(megabytes=0.01).feeding(np.ravel, 4, 100)
    first, second, third, fourth = (call() for _ in range(4))
    assert len(np.unique([first, second, third])) == 1200
    assert np.array_equal(first, fourth)


def test_an_input_that_would_follow_itself_is_refused():
    with pytest.raises(ValueError, match="two inputs"):
        People(megabytes=0.01).take(700)
