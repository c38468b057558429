import numpy as np
import pytest
from scipy import signal

from fcml.datasets import simulate_oddball, simulate_resting
from fcml.features import SpectralConnectivity


def mean_features(**options):
    cohort = simulate_resting(6, **options)
    step = SpectralConnectivity(["imcoh", "coh2"], sfreq=128, ch_names=cohort.ch_names).set_output(transform="pandas")
    return step.fit_transform(cohort.X).groupby(cohort.y).mean()


def test_the_planted_lag_follows_its_parameters():
    means = mean_features(effect=1)
    planted = -means["imcoh:alpha:F3~O1"]
    assert planted["control"] > planted["MCI"] + 0.05 > planted["AD"] + 0.1
    assert means.filter(regex="imcoh:(delta|beta2|beta3)").abs().max().max() < planted["control"] / 2
    assert mean_features(coupling=0).filter(like="imcoh").abs().max().max() < planted["control"] / 2


def test_volume_conduction_and_a_falling_spectrum():
    means = mean_features(coupling=0).mean()
    assert means["coh2:beta:O1~O2"] > 0.02 + means["coh2:beta:Fp1~O2"]
    assert means["coh2:beta:F3~Fz"] > 0.1
    freqs, power = signal.welch(np.hstack(simulate_resting(1).X[0]), 128)
    above_alpha = (freqs > 18) & (freqs < 45)
    assert np.polyfit(np.log(freqs[above_alpha]), np.log(power.mean(axis=0)[above_alpha]), 1)[0] == pytest.approx(
        -1, abs=0.4
    )


@pytest.mark.parametrize("simulate", [simulate_resting, simulate_oddball])
def test_seeds_repeat_and_bad_strengths_are_refused(simulate):
    first, again, other = (simulate(1, random_state=seed).X[0] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    with pytest.raises(ValueError, match="coupling must be from 0 to 1"):
        simulate(coupling=2)
