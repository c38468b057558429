"""A recipe's sections and keys. docs/recipes.md describes each; a default here may never change."""

from dataclasses import dataclass, field
from typing import Any

from fcml._support import check_choice, check_count, check_fraction, check_positive
from fcml.classifiers import BALANCES
from fcml.cleaning import CleanSettings, EpochSettings, Settings
from fcml.cohort import CohortSettings
from fcml.features import ACROSS, MODES, check_markers
from fcml.readers import ReadSettings
from fcml.recipes._classifier_kinds import CLASSIFIER_KINDS
from fcml.recipes._feature_kinds import FEATURE_KINDS
from fcml.signal import check_graph_measures, check_intervals, check_measures
from fcml.stats import CORRECTIONS

FORMAT = 1


@dataclass(frozen=True)
class FeatureSettings:
    """A key goes to each kind that takes it. One that is None, or empty, leaves the class's own default."""

    kind: tuple[str, ...] = ("spectral",)
    measures: tuple[str, ...] = ()
    pairs: tuple[str, ...] = ("all",)
    picks: tuple[str, ...] = ()
    mode: str = "fourier"
    across: str = "epochs"
    window: float | None = None
    overlap: float = 0.5
    bandwidth: float | None = None
    n_cycles: float | None = None
    relative: bool = True
    log: bool = True
    shrinkage: float = 0.01
    orthogonalize: bool = True
    baseline: tuple[float, ...] = (0.0, 0.1)
    n_draws: int = 0
    draw_size: int = 15
    segment_size: int | None = None
    fmin: float | None = None
    fmax: float | None = None
    markers: tuple[str, ...] = ()
    graph_of: str = "spectral"
    graph_measures: tuple[str, ...] = ()
    bands: dict[str, tuple[float, ...]] = field(default_factory=dict)
    windows: dict[str, tuple[float, ...]] = field(default_factory=dict)
    pair_groups: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for kind in self.kind:
            check_choice("features.kind", kind, FEATURE_KINDS)
        if not self.kind or len(set(self.kind)) < len(self.kind):
            raise ValueError("features.kind must name at least one kind, and none twice.")
        if self.measures:
            object.__setattr__(self, "measures", tuple(check_measures(self.measures)))
        if self.markers:
            check_markers(self.markers)
        check_choice("features.graph_of", self.graph_of, [name for name, k in FEATURE_KINDS.items() if k.is_pairwise])
        check_graph_measures(self.graph_measures or None, "features.graph_measures")
        if self.segment_size is not None:
            check_count("features.segment_size", self.segment_size)
        if self.bands:
            check_intervals(self.bands, "features.bands", 0)
        check_choice("features.mode", self.mode, MODES)
        check_choice("features.across", self.across, ACROSS)

    def reading_kind(self, kind: str) -> str:
        """The kind that reads the signals for `kind`: itself, or the one that it is built on."""
        return kind if (key := FEATURE_KINDS[kind].over) is None else str(getattr(self, key))


@dataclass(frozen=True)
class ClassifierSettings:
    kind: str = "ridge"
    C: float | None = None
    variance: float = 0.99
    k: int = 30
    n_bootstrap: int = 0
    n_neighbors: int = 5
    balance: str | None = "weights"
    ensemble: bool = False
    calibrate: bool = False
    confounds: tuple[str, ...] = ()
    harmonize: bool = False
    harmonize_keep: tuple[str, ...] = ()
    tune: dict[str, tuple[float, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("classifier.kind", self.kind, CLASSIFIER_KINDS)
        check_choice("classifier.balance", self.balance, BALANCES)
        kind = CLASSIFIER_KINDS[self.kind]
        for name, values in self.tune.items():
            check_choice(f"A key of classifier.tune for {self.kind}", name, kind.tunable)
            for value in values or (None,):
                _check_tunable(name, value)
        for name in kind.tunable:
            if getattr(self, name) is not None:
                _check_tunable(name, getattr(self, name))
        check_count("classifier.n_bootstrap", self.n_bootstrap, 0)
        if self.harmonize_keep and not self.harmonize:
            raise ValueError("classifier.harmonize_keep applies only to harmonising: --set classifier.harmonize=true.")
        if self.ensemble and not kind.has_probabilities:
            raise ValueError(
                f"An ensemble averages probabilities, which {self.kind} lacks: --set classifier.ensemble=false."
            )

    @property
    def needed_columns(self) -> tuple[str, ...]:
        """The covariates that its steps are given, with the sites as "site"."""
        return tuple(dict.fromkeys([*self.confounds, *(("site", *self.harmonize_keep) if self.harmonize else ())]))


def _check_tunable(name: str, value: Any) -> None:
    check_positive(f"classifier.{name}", value)
    if name == "variance":
        check_fraction("classifier.variance", value)
    elif name != "C" and value != int(value):
        raise ValueError(f"classifier.{name} must be a whole number, got {value}.")


@dataclass(frozen=True)
class EvaluationSettings:
    cv: str = "10x5"
    permutations: int = 0
    seed: int = 0
    curves: tuple[str, ...] = ()
    importances: int = 0
    prevalence: float | None = None

    def __post_init__(self) -> None:
        check_count("evaluation.permutations", self.permutations, 0)
        check_count("evaluation.importances", self.importances, 0)
        check_count("evaluation.seed", self.seed, 0)
        if self.prevalence is not None and not 0 < self.prevalence < 1:
            raise ValueError(
                f"evaluation.prevalence must lie between 0 and 1, such as 0.1 for 10%, got {self.prevalence:g}."
            )
        for curve in self.curves:
            check_choice("evaluation.curves", curve, ("people", "epochs", "columns"))


@dataclass(frozen=True)
class StatsSettings:
    test: str = "anova"
    correction: str | None = "holm"
    alpha: float = 0.05
    permutations: int = 1000
    fisher_z: bool = False
    posthoc: bool = False
    mixed: bool = False
    band_power: bool = False
    score: str | None = None
    equal_var: bool | None = None
    threshold: float = 0.01

    def __post_init__(self) -> None:
        check_choice("stats.test", self.test, ("anova", "mann-whitney"))
        check_choice("stats.correction", self.correction, CORRECTIONS)
        check_fraction("stats.alpha", self.alpha)
        check_count("stats.permutations", self.permutations)
        check_fraction("stats.threshold", self.threshold)
        if self.correction in ("permutation", "nbs") and self.test != "anova":
            raise ValueError(f"The {self.correction} correction goes with stats.test=anova.")


@dataclass(frozen=True)
class Recipe:
    name: str = "unnamed"
    description: str = ""
    cohort: CohortSettings = field(default_factory=CohortSettings)
    read: ReadSettings = field(default_factory=ReadSettings)
    clean: CleanSettings = field(default_factory=CleanSettings)
    epochs: EpochSettings = field(default_factory=EpochSettings)
    features: FeatureSettings = field(default_factory=FeatureSettings)
    classifier: ClassifierSettings = field(default_factory=ClassifierSettings)
    evaluation: EvaluationSettings = field(default_factory=EvaluationSettings)
    stats: StatsSettings = field(default_factory=StatsSettings)

    @property
    def settings(self) -> Settings:
        return Settings(self.read, self.clean, self.epochs)
