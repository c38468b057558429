"""What a written file states, followed as far as the clean signal."""

import pytest
from numpy.testing import assert_allclose

from fcml import read_cohort
from tests.readers.binary_files import MICROVOLTS, NAMES, everything, opened, write_edf
from tests.readers.writers import write_fieldtrip


@pytest.mark.parametrize(("own", "volts"), [(b"", 1e-3), (b"uV", 1e-6)])
def test_channels_tsv_gives_the_unit_only_where_the_edf_has_none(tmp_path, own, volts):
    rows = "".join(f"{name}\tEEG\tmV\n" for name in NAMES)
    (tmp_path / "sub-1_channels.tsv").write_text(f"name\ttype\tunits\n{rows}")
    recording = opened(write_edf(tmp_path / "sub-1_eeg.edf", units=[own] * 3))
    assert_allclose(everything(recording), MICROVOLTS * volts, atol=1e-12)
    assert recording.notes == []


def test_short_trials_of_unequal_length_are_kept(tmp_path, rng):
    trials = [rng.normal(0, 2e-5, (3, length)) for length in (110, 120, 130)]
    path = write_fieldtrip(tmp_path / "a.mat", trials, NAMES, 100)
    assert read_cohort(path, settings={"epochs.reject": None}).X[0].get_data().shape == (3, 3, 100)
