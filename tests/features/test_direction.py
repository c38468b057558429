import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from mne_connectivity import phase_slope_index, spectral_connectivity_epochs
from numpy.testing import assert_allclose

from fcml.channels import front_to_back, head_map
from fcml.features import EventRelatedConnectivity, SpectralConnectivity, relative_contrast, to_matrices
from fcml.signal import _connectivity
from fcml.viz import plot_connections
from fcml.workflows._group_tests import _fisher_z, band_means
from tests import references
from tests.recordings import as_raw

NAMES = ["F3", "O1", "O2"]
BANDS = {"theta": (4, 8), "alpha": (8, 13), "apart": (17, 22), "wide": (6, 12)}
NEW = ["dpli", "psi", "lagged_coh2"]
BOTH_WAYS = {"sfreq": 128, "ch_names": NAMES, "bands": "alpha", "pairs": ["F3~O1", "O1~F3"]}


@pytest.fixture
def led(rng):
    """Each channel follows the one before by two samples."""
    source = rng.normal(size=(16, 260))
    return np.stack([source[:, 4 - lag : 260 - lag] for lag in (0, 2, 4)], 1) + 0.4 * rng.normal(size=(16, 3, 256))


def row(sample, measures=NEW, kind=SpectralConnectivity, **options):
    step = kind(measures, **{"sfreq": 128, "ch_names": NAMES, "bands": BANDS} | options)
    return pd.Series(step.fit_transform([sample])[0], step.get_feature_names_out())


@pytest.mark.parametrize("budget", [1, 100, 2**24])
@pytest.mark.parametrize("mode", ["fourier", "multitaper"])
def test_agrees_with_mne_connectivity_in_any_blocks(led, monkeypatch, mode, budget):
    monkeypatch.setattr(_connectivity, "_SUMS_BUDGET", budget)
    (low, high), pairs = np.transpose(list(BANDS.values())) - 1e-3, np.triu_indices(3, 1)
    shared = {"indices": pairs, "mode": mode, "sfreq": 128, "fmin": low, "fmax": high, "verbose": "error"}
    dpli = spectral_connectivity_epochs(led, method="dpli", faverage=True, **shared)
    expected = np.ravel([dpli.get_data().T, phase_slope_index(led, **shared).get_data().T])
    assert_allclose(row(led, NEW[:2], mode=mode), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("across", ["epochs", "time"])
@pytest.mark.filterwarnings("ignore:Across time")
def test_morlet_follows_the_formulas(led, across):
    z = references.morlet_coefficients(led, 128, np.arange(8.0, 13), 7)
    over = (0, 2) if across == "epochs" else 2
    cross = z[:, 0] * z[:, 1].conj()
    k = cross.mean(over) / np.sqrt((abs(z[:, 0]) ** 2).mean(over) * (abs(z[:, 1]) ** 2).mean(over))
    psi = (k[..., :-1].conj() * k[..., 1:]).sum(-1).imag
    expected = [(cross.imag > 0).mean(), psi.mean(), np.mean(k.imag**2 / (1 - k.real**2))]
    assert_allclose(row(led, mode="morlet", across=across).filter(like="alpha:F3~O1"), expected, atol=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"mode": "multitaper"}, {"mode": "morlet"}, {"across": "time", "window": 0.5}, {"segment_size": 8}]
)
def test_a_lead_is_found_and_no_lag_is_neutral(led, options):
    ahead, behind = row(led, ["dPLI", "PSI", "lagged coherence"], **BOTH_WAYS, **options).to_numpy().reshape(3, 2).T
    assert (ahead > [0.8, 0.05, 0.4]).all()
    assert_allclose(behind, [1 - ahead[0], -ahead[1], ahead[2]], atol=1e-12)
    copies = row(led[:, :1] * np.array([1, 1, -0.3])[:, None], **options)
    assert_allclose(copies, np.repeat([0.5, 0, 0], 12), atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bands": {"thin": (8, 8.5)}}, "only one frequency bin"),
        ({"bands": {"thin": (8, 9)}, "mode": "morlet"}, "psi needs two"),
        ({"across": "time"}, "psi needs a coherency in each"),
        ({"kind": EventRelatedConnectivity}, "psi compares neighbouring"),
        ({"pairs": ["global", "O1~O2"]}, "share none"),
        ({"pairs": {"back": ["O1~O2", "O2~O1"]}}, "both ways round"),
    ],
)
def test_what_is_undefined_is_refused(led, options, message):
    with pytest.raises(ValueError, match=message):
        row(led, **options)


@pytest.mark.parametrize("options", [{}, {"baseline": None}, {"n_draws": 20, "draw_size": 3}])
def test_event_related_dpli_mirrors_about_a_half(led, options):
    values = row(led, "dpli", EventRelatedConnectivity, tmin=-1, **BOTH_WAYS, **options)
    assert values.sum() == pytest.approx(1)
    assert (values.iloc[0] > 0.8) == ("baseline" in options)


def test_the_order_of_channels_changes_nothing(led):
    signal, signed = np.hstack(led), ["dpli", "psi", "imcoh"]
    forth, back = as_raw(signal, NAMES), as_raw(signal[::-1], NAMES[::-1])
    step = SpectralConnectivity(signed).fit([forth])
    assert_allclose(*step.transform([forth, back]))
    one, other = (to_matrices(row(raw, signed, ch_names=None)) for raw in (forth, back))
    for view, matrix in one.items():
        assert_allclose(matrix, other[view].loc[NAMES, NAMES], atol=1e-12)
    assert_allclose(*(row(raw, "imcoh", ch_names=None, pairs="global") for raw in (forth, back)))


def test_contrasts_means_and_fishers_z_keep_the_sense(led):
    table = relative_contrast(SpectralConnectivity("dpli", **BOTH_WAYS), [led], [led[:, ::-1]])
    assert table["contrast"][0] == pytest.approx(table["contrast"][1])
    raw = pd.DataFrame([[0.9, 0.1, -0.5]], columns=["dpli:alpha:F7~O1", "dpli:alpha:O1~F7", "psi:alpha:O2~O1"])
    half = np.arctanh(0.8) / 2
    assert_allclose(_fisher_z(raw, np.zeros(3, bool)), [[0.5 + half, 0.5 - half, -0.5]])
    assert_allclose(band_means(raw), [[0.9, 0.5]])
    order = ["Fp2", "F7", "Fz", "F3-C3", "C3", "T8", "O1", "E5"]
    assert front_to_back(order[::-1]) == order


@pytest.mark.parametrize(
    ("name", "value", "neutral", "leader"),
    [("dpli", 0.2, None, "O1"), ("dpli", 0.7, None, "F3"), ("dpli", 0.2, 0, "F3"), ("psi", -0.2, None, "O1")],
)
def test_an_arrow_starts_at_the_leader(name, value, neutral, leader):
    values = pd.Series({f"{name}:alpha:F3~O1": value})
    (arrow,) = plot_connections(values, neutral=neutral, label=None, ax=Figure().subplots()).patches
    distances = {n: np.linalg.norm(arrow.get_path().vertices[0] - at) for n, at in head_map(NAMES).items()}
    assert min(distances, key=distances.get) == leader


def test_effects_are_not_taken_for_dpli():
    effects = pd.Series({"dpli:alpha:F3~O1": -0.3})
    assert to_matrices(effects, neutral=0)["dpli:alpha"].loc["O1", "F3"] == 0.3
    with pytest.raises(ValueError, match="neutral=0"):
        to_matrices(effects)
