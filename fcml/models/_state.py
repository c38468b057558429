"""The state of a trained recipe: all that its model file holds, as typed records.

A field's name is its key in the file, so no field may be renamed or change its meaning without a new format. A field
that defaults to None is written only when it has a value.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from fcml._support import FloatArray, Levels
from fcml.selection._harmonizer import SiteEffects


@dataclass(frozen=True, kw_only=True)
class Record:
    """One JSON object of a model file. `extras` holds the keys that are no fields, as a kind of classifier can add."""

    extras: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class MemberInput(Record):
    """The columns that a member takes from one kind of feature.

    Its `extras` are the `start` and `stop` of the columns or, for a learnt kind, the arrays that the kind exports.
    With conditions, those columns are taken from each of `n_terms` equal blocks.
    """

    kind: str


@dataclass(frozen=True, kw_only=True)
class ConfoundFit(Record):
    """The linear fit of the features on the confounds, as `ConfoundRemover` learnt it."""

    levels: Levels
    means: FloatArray
    coef: FloatArray


@dataclass(frozen=True, kw_only=True)
class Member(Record):
    """One fitted pipeline of the ensemble, as plain arrays.

    The columns of its `inputs` are set side by side. The sites' effects (`harmonizer`) and then the `confounds` are
    taken out of them. `weights` and `offset`, into which scaling, PCA and selection are folded, give the linear
    outputs. The `link` turns those into probabilities, after multiplying margins by `scale`, or passes a score on.
    A forest's `weights` have no columns. Its `extras` hold the scaling and the `Trees` that give its outputs.
    """

    link: str
    weights: FloatArray
    offset: FloatArray
    confounds: ConfoundFit | None = None
    harmonizer: SiteEffects | None = None
    inputs: list[MemberInput]
    scale: float


@dataclass(frozen=True, kw_only=True)
class Calibration(Record):
    """A stretch and a shift of the model's log-probabilities. After adapting, each class has its own offset."""

    scale: float
    offset: float | FloatArray

    def probabilities(self, logs: FloatArray) -> FloatArray:
        return softmax(self.scale * logs + self.offset, axis=-1)


@dataclass(frozen=True, kw_only=True)
class StoredThreshold(Record):
    """The log-odds of being a patient above which somebody is called one, set for this `share` of the `rate`."""

    rate: str
    share: float
    log_odds: float


@dataclass(frozen=True, kw_only=True)
class PredictorFit(Record):
    """A linear model of the clinical predictors and the EEG's score, with the fields of a `JointModel`."""

    levels: Levels
    means: FloatArray
    weights: FloatArray
    intercepts: FloatArray
    eeg_means: FloatArray
    eeg_limit: float
    eeg_weight: float


@dataclass(frozen=True, kw_only=True)
class PredictorSpread(Record):
    """A numeric predictor over the training people. A value is far off beyond `limit` standard deviations."""

    mean: float
    deviation: float
    limit: float


@dataclass(frozen=True, kw_only=True)
class Predictors(Record):
    """The `joint` model gives the answer. The `clinical` one, without the EEG, is for an external test to compare."""

    joint: PredictorFit
    clinical: PredictorFit
    spreads: dict[str, PredictorSpread]


@dataclass(frozen=True, kw_only=True)
class Baseline(Record):
    """The model of band power that is trained beside each model, so that an external test can compare the two."""

    weights: FloatArray
    offset: FloatArray
    threshold: StoredThreshold | None = None


@dataclass(frozen=True, kw_only=True)
class ScoreSummary(Record):
    """The score that a model predicts, and its mean and standard deviation over the training people."""

    name: str
    n_people: int
    mean: float
    deviation: float


@dataclass(frozen=True, kw_only=True)
class Spread(Record):
    """The mean and standard deviation of some values over the training recordings."""

    mean: FloatArray
    deviation: FloatArray


@dataclass(frozen=True, kw_only=True)
class FeatureSpread(Spread):
    """The spread of one kind of feature. A recording is far off when the RMS of its z-scores passes `limit`."""

    limit: float


@dataclass(frozen=True, kw_only=True)
class ControlSpectrum(Record):
    """The mean and standard deviation of the controls' relative spectra, in decibels."""

    freqs: FloatArray
    mean: FloatArray
    deviation: FloatArray


@dataclass(frozen=True, kw_only=True)
class BatchReference(Record):
    """One cohort that the model has learnt from, against which a batch of new people is judged.

    `directions` are those in which its classes differ. `limits` has the largest usual departure of a batch of each of
    the `sizes`, as found among `n_people` of the cohort.
    """

    mean: FloatArray
    scale: FloatArray
    directions: FloatArray
    sizes: list[int]
    limits: list[float]
    n_people: int

    def standardised(self, rows: FloatArray) -> FloatArray:
        return (rows - self.mean) * self.scale


@dataclass(frozen=True, kw_only=True)
class Signatures(Record):
    """What recognises the training recordings again: packed bits of their first samples and of their features.

    `common_starts` are the starts that different people share, which some files lack. Features that are more alike than
    `limit` are the same person's. `is_partial` says that some training people are not covered. `ids` are hashed.
    """

    starts: NDArray[np.uint8]
    features: NDArray[np.uint8]
    common_starts: NDArray[np.uint8] | None = None
    limit: float
    is_partial: bool
    ids: list[str]


@dataclass(frozen=True, kw_only=True)
class TrainingSummary(Record):
    """What a model keeps of its training people. No person's features can be had from it, and None means unknown.

    `level` is the overall power in decibels, for a model whose features depend on the signal's gain.
    `edges` is the power at both ends of the passband, and `ages` has the lowest and the highest age. `scores` holds
    quantiles of the cross-validated probabilities, with the shape (true classes, classes, quantiles).
    """

    median_seconds: float
    longest_seconds: float
    features: dict[str, FeatureSpread]
    edges: Spread | None
    level: Spread | None = None
    controls: ControlSpectrum | None
    ages: list[float] | None
    batches: list[BatchReference]
    signatures: Signatures | None
    scores: FloatArray | None


@dataclass(frozen=True, kw_only=True)
class ModelState(Record):
    """The whole of a trained recipe. A model of a score has a `score` and no classes.

    `recipe` and `layout` stay as they were written, so that saving an old model again adds no later keys to them.
    `scheme` and `metrics` describe the cross-validation, and `warnings` are those of the training cohort's audit.
    """

    recipe: dict[str, Any]
    layout: dict[str, Any]
    classes: list[str]
    class_names: dict[str, str]
    class_sizes: list[int]
    precedence: list[int] | None = None
    score: ScoreSummary | None = None
    baseline: Baseline | None
    control: str | None
    simulated: bool
    scheme: str
    metrics: dict[str, dict[str, float]]
    warnings: list[str]
    members: list[Member]
    predictors: Predictors | None = None
    calibration: Calibration | None
    threshold: StoredThreshold | None = None
    training: TrainingSummary
