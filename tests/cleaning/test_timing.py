import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fcml.features import BandPower, SpectralConnectivity
from fcml.signal import Mark
from tests.recordings import UNCLEANED, as_raw, signal

DATA = signal(40)


@pytest.mark.parametrize(("rate", "near"), [(95, 94.999), (500, 499.99997), (256, 256.0001), (62.5, 62.499)])
def test_rates_that_differ_by_a_hair_give_the_same_values(made, laid_out, prepared, rate, near):
    layout, notes, _ = laid_out([made(DATA, sfreq=rate), made(DATA, sfreq=near)], {"clean.max_sfreq": None})
    assert (layout.sfreq, notes) == (rate, [])
    assert_array_equal(prepared(DATA, sfreq=near).epochs, prepared(DATA, sfreq=rate).epochs)
    for step in (BandPower(window=2), SpectralConnectivity()):
        assert_array_equal(*step.fit_transform([as_raw(DATA, sfreq=rate), as_raw(DATA, sfreq=near)]))


def test_marks_stay_on_their_samples_and_other_rates_stay(made, laid_out, prepared):
    changes = UNCLEANED | {"epochs.events": True, "epochs.tmin": 0, "epochs.tmax": 1}
    result = prepared(DATA, changes, sfreq=127.98, marks=[Mark(4900 / 127.98, 0, "tone")])
    assert_array_equal(result.epochs, [DATA[:, 4900:5028]])
    assert laid_out([made(DATA, sfreq=173.61)])[0].sfreq == 173.61


@pytest.mark.parametrize(
    ("marks", "chosen", "seconds", "guess"),
    [
        ({"Eyes Closed": [2, 3], "Eyes Open": [15, 16, 17], "tone": [20, 22]}, "eyes open", [(15, 20)], "other mark"),
        ({"eyes open": [2, 20], "blink": [3, 25], "eyes closed": [9]}, "eyes open", [(2, 9), (20, 25)], "other mark"),
        ({"eyes open": [2], "blink": [3], "eyes closed": [9]}, "code 0", [(2, 9)], None),
        ({"eyes closed": [2], "eyes open": [30]}, "eyes open", [(30, 40)], "end of the recording"),
    ],
)
def test_a_mark_without_a_duration_ends(prepared, marks, chosen, seconds, guess):
    marks = [Mark(at, 0, name, (f"code {code}",)) for code, name in enumerate(marks) for at in marks[name]]
    result = prepared(DATA, UNCLEANED | {"epochs.annotation": chosen}, marks=marks)
    assert_allclose(np.hstack(result.epochs), np.hstack([DATA[:, 128 * a : 128 * b] for a, b in seconds]))
    assert [note.endswith(guess) for note in result.log.notes] == ([True] if guess else [])
