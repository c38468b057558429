"""One record for each kind of feature, with all that is special to it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fcml import features
from fcml._support import AnyArray, FloatArray, listing
from fcml.features import share_above, tangent_vectors
from fcml.signal import GRAPH_MEASURES, MARKERS, MEASURES


@dataclass(frozen=True, kw_only=True)
class LearntStep:
    """A step that is fitted inside the folds, and turns each recording's block of values into a row.

    A model file holds the arrays that `export` takes from the fitted step, and `apply` makes a row from those.
    `labels` gives, from the fitted transformer, the names that travel with a block. `summary` is a row that needs no
    training. With `in_tables`, `fcml features` writes that summary, and `fcml compare` fits the step to everyone;
    without, both leave the kind out. `note` tells the user so.
    """

    estimator: type
    export: Callable[[Any], dict[str, AnyArray]]
    apply: Callable[[Mapping[str, Any], AnyArray], FloatArray]
    labels: Callable[[Any], Any] = lambda transformer: transformer.get_feature_names_out().tolist()
    summary: Callable[[AnyArray], FloatArray] = np.ravel
    in_tables: bool = False
    note: str
    needs_control: bool = False


@dataclass(frozen=True, kw_only=True)
class FeatureKind:
    """`transformer` reads the signals. It gets each key of the recipe that it takes, and then `arguments`.

    `wording` is for the methods paragraph: it can name the fitted transformer as `step`, and the words in `_methods`.
    Amplitudes are exempt from Fisher's z. `dtype` is that in which blocks are kept. `depends_on_length` says
    whether the number of epochs biases the fitted transformer's values. Power, and any mean over epochs, count as
    unbiased. `prefixes` start its columns' names, where several make one member of an ensemble.

    A kind may be built on a pairwise one, which its key `over` names. That one reads the signals, takes the usual
    keys, and says what is needed of the epochs. The outer transformer gets it as `connectivity`, and beside it only
    `own_keys`, from argument to key. `words` adds to those that `wording` can name.
    """

    transformer: type
    wording: str
    arguments: Mapping[str, Any] = field(default_factory=dict)
    needs_events: bool = False
    is_amplitude: bool = False
    fewest_epochs: Callable[[Any], int] = lambda transformer: 2
    depends_on_length: Callable[[Any], bool] = lambda transformer: False
    dtype: type | None = None
    prefixes: tuple[str, ...] = ()
    learnt: LearntStep | None = None
    is_pairwise: bool = False
    over: str | None = None
    own_keys: Mapping[str, str] = field(default_factory=dict)
    words: Callable[[Any], Mapping[str, str]] = lambda transformer: {}

    @property
    def default_bands(self) -> dict[str, Any]:
        return dict(getattr(self.transformer, "_default_bands", {}))

    @property
    def in_tables(self) -> bool:
        return self.learnt is None or self.learnt.in_tables

    def summary(self, block: AnyArray) -> FloatArray:
        return block if self.learnt is None else self.learnt.summary(block)


def _lacks_segments(transformer: Any) -> bool:
    return transformer.segment_size is None


def _pools_all_epochs(transformer: Any) -> bool:
    # Signed imcoh averages to 0 on noise of any length. The debiased measures do so only if no epochs overlap.
    return _lacks_segments(transformer) and transformer.across == "epochs" and transformer.measures_ != ["imcoh"]


FEATURE_KINDS = {
    "spectral": FeatureKind(
        transformer=features.SpectralConnectivity,
        wording="{measures} of {pairs} (from {estimate}, across {step.across})",
        depends_on_length=_pools_all_epochs,
        is_pairwise=True,
    ),
    "power": FeatureKind(transformer=features.BandPower, wording="{power} band power", is_amplitude=True),
    "spectrum": FeatureKind(
        transformer=features.PowerSpectrum,
        wording="log power in each bin from {step.fmin:g} to {step.fmax:g} Hz, less its channel's mean",
        is_amplitude=True,
    ),
    "markers": FeatureKind(
        transformer=features.SpectralMarkers,
        wording="spectral markers of each channel, namely {markers}",
        prefixes=tuple(MARKERS),
        is_amplitude=True,
        depends_on_length=_lacks_segments,
    ),
    "logm": FeatureKind(
        transformer=features.LogCrossSpectra,
        wording="the matrix logarithms of the cross-spectral matrices",
        prefixes=("logm_real", "logm_imag", "logm_power"),
        is_amplitude=True,
        depends_on_length=_lacks_segments,
    ),
    "tangent": FeatureKind(
        transformer=features.CrossSpectra,
        wording="the tangent space of the cross-spectral matrices, at the mean of each training fold",
        # Its logarithm is taken after any runs are averaged.
        depends_on_length=lambda transformer: True,
        learnt=LearntStep(
            estimator=features.TangentSpace,
            export=lambda fitted: {"reference": fitted.reference_},
            apply=lambda arrays, block: tangent_vectors(block[None], arrays["reference"])[0],
            labels=lambda transformer: [list(transformer.bands_), transformer.ch_names_],
            summary=lambda block: np.log(np.diagonal(block, axis1=1, axis2=2).real).ravel(),
            note="The tangent-space features are left out: their reference is learnt inside folds.",
        ),
    ),
    "envelope": FeatureKind(
        transformer=features.EnvelopeCorrelation,
        wording="{orthogonal}envelope correlation of {pairs}",
        is_pairwise=True,
    ),
    "wavelet": FeatureKind(
        transformer=features.WaveletCoherence, wording="mean wavelet coherence of {pairs}", is_pairwise=True
    ),
    "fraction": FeatureKind(
        transformer=features.WaveletCoherence,
        wording="the share of time that wavelet coherence of {pairs} lay above the mean of the training controls",
        arguments={"summary": None},
        # All people's time courses are held at once, and are only compared with a threshold.
        dtype=np.float32,
        learnt=LearntStep(
            estimator=features.CoherenceFraction,
            export=lambda fitted: {"thresholds": fitted.thresholds_},
            apply=lambda arrays, block: share_above(block, arrays["thresholds"]),
            summary=lambda block: block.mean(axis=1, dtype=float),
            in_tables=True,
            note="The fraction's thresholds are learnt from controls, inside folds; the table holds mean wavelet "
            "coherence.",
            needs_control=True,
        ),
    ),
    "event-related": FeatureKind(
        transformer=features.EventRelatedConnectivity,
        wording="event-related {measures} of {pairs} ({step.n_cycles:g}-cycle wavelets, {draws})",
        needs_events=True,
        fewest_epochs=lambda transformer: max(2, transformer.draw_size if transformer.n_draws else 0),
        depends_on_length=lambda transformer: not transformer.n_draws,
        is_pairwise=True,
    ),
    "graph": FeatureKind(
        transformer=features.GraphMeasures,
        wording="graph measures ({graph_measures}) of the weighted networks of {inner}",
        words=lambda transformer: {"graph_measures": listing(transformer.graph_measures_, len(GRAPH_MEASURES))},
        over="graph_of",
        own_keys={"measures": "graph_measures"},
        is_amplitude=True,
        # Less signal gives a noisier matrix, and so another graph, even where each link is unbiased.
        depends_on_length=lambda transformer: getattr(transformer, "segment_size", None) is None,
        prefixes=tuple(
            f"{weight}_{measure}"
            for weight in (*MEASURES, "aec", "aec_orth", "wavelet_coh2")
            for measure in GRAPH_MEASURES
        ),
    ),
    "tvpac": FeatureKind(
        transformer=features.TimeVaryingPAC,
        wording="time-varying phase-amplitude coupling at {picks}, in windows of {step.window:g} s",
        depends_on_length=lambda transformer: True,
        needs_events=True,
    ),
    "evoked": FeatureKind(
        transformer=features.EvokedWaveform, wording="the band-passed evoked waveform at {picks}", is_amplitude=True
    ),
    "spectrogram": FeatureKind(
        transformer=features.Spectrogram, wording="the mean spectrogram at {picks}", is_amplitude=True
    ),
    "scalogram": FeatureKind(
        transformer=features.Scalogram, wording="the mean Morlet scalogram at {picks}", is_amplitude=True
    ),
}
