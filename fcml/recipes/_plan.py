"""A recipe's label-free feature steps, fitted to a cohort's channels and rate."""

import inspect
import warnings
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fcml import features
from fcml._support import AnyArray, FloatArray, listing
from fcml.channels import find_channels
from fcml.cleaning import Layout
from fcml.recipes._schema import FEATURE_KINDS, FeatureSettings, Recipe, default_bands
from fcml.signal import check_nyquist

_EVENT_KINDS = ("event-related", "tvpac")


def check_rate(settings: FeatureSettings, sfreq: float) -> None:
    for kind in settings.kind:
        check_nyquist(settings.bands or default_bands(kind), sfreq)  # type: ignore[arg-type]


def _step(kind: str, settings: FeatureSettings, layout: Layout, tmin: float) -> Any:
    factory = getattr(features, FEATURE_KINDS[kind])
    given = {name: value for name, value in asdict(settings).items() if value not in (None, (), {})}
    given |= {"sfreq": layout.sfreq, "ch_names": layout.outputs, "tmin": tmin, "baseline": settings.baseline or None}
    given["summary"] = None if kind == "fraction" else "mean"
    if settings.pair_groups:
        given["pairs"] = settings.pair_groups
    elif len(settings.pairs) == 1 and "~" not in settings.pairs[0]:
        given["pairs"] = settings.pairs[0]
    return factory(**{name: value for name, value in given.items() if name in inspect.signature(factory).parameters})


def _with_formable_pairs(recipe: Recipe, layout: Layout, notes: list[str]) -> FeatureSettings:
    """A montage that lacks some bipolar derivations loses their pairs too, as it does in a named set."""
    pairs = recipe.features.pairs
    lacking = [pair for pair in pairs if "~" in pair and None in find_channels(pair.split("~"), layout.outputs)]
    if recipe.clean.reference != "bipolar" or not 0 < len(lacking) < len(pairs):
        return recipe.features
    notes.append(f"Pairs left out for want of their derivations: {listing(lacking)}.")
    return replace(recipe.features, pairs=tuple(pair for pair in pairs if pair not in lacking))


class FeaturePlan:
    """Fitting needs only the shape of an epoch, so every mistake in the settings shows before a signal is read."""

    def __init__(self, recipe: Recipe, layout: Layout) -> None:
        self.notes: list[str] = []
        self.settings, events = _with_formable_pairs(recipe, layout, self.notes), recipe.epochs.events
        if not events and (needing := set(self.settings.kind) & set(_EVENT_KINDS)):
            raise ValueError(f"The {needing.pop()} features need trials around events: --set epochs.events=true.")
        n_times = round((layout.span[1] - layout.span[0] if events else recipe.epochs.length) * layout.sfreq)
        draws = "event-related" in self.settings.kind and self.settings.n_draws
        self.smallest_shape = (max(2, self.settings.draw_size if draws else 0), len(layout.outputs), n_times)
        self.steps = {
            kind: _step(kind, self.settings, layout, layout.span[0] if events else 0.0) for kind in self.settings.kind
        }
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            for step in self.steps.values():
                _unnumbered(step.fit, [np.broadcast_to(0.0, self.smallest_shape)])
        self.notes += dict.fromkeys(str(warning.message) for warning in caught)
        taken = {"kind"} | {name for step in self.steps.values() for name in step.get_params()}
        taken |= {"pair_groups"} if "pairs" in taken else set()
        defaults = asdict(FeatureSettings())
        if idle := [
            name for name, value in asdict(self.settings).items() if name not in taken and value != defaults[name]
        ]:
            self.notes.append(f"Not used by features of the kind {listing(self.settings.kind)}: {listing(idle)}.")

    def compute(self, sample: Any) -> dict[str, AnyArray]:
        """For each kind, this sample's row, matrices or time courses."""
        blocks = {kind: np.asarray(_unnumbered(step.transform, [sample])[0]) for kind, step in self.steps.items()}
        if "fraction" in blocks:  # all people's time courses are held at once, and are only compared with a threshold
            blocks["fraction"] = blocks["fraction"].astype(np.float32)
        return blocks

    def noise(self) -> FloatArray:
        """The smallest sample that the steps take, in whole microvolts."""
        return np.random.default_rng(0).integers(-50, 50, self.smallest_shape) * 1e-6

    def names(self) -> list[str]:
        return [name for step in self.steps.values() for name in step.get_feature_names_out()]


def without_tangent(recipe: Recipe, notes: list[str]) -> Recipe:
    """For tables of features, which have no training fold to take a reference from."""
    kinds = tuple(kind for kind in recipe.features.kind if kind != "tangent")
    if not kinds:
        raise ValueError("Tangent-space features exist only inside folds. Choose another features.kind.")
    if kinds != recipe.features.kind:
        notes.append("The tangent-space features are left out: their reference is learnt inside folds.")
    return replace(recipe, features=replace(recipe.features, kind=kinds))


def summary(kind: str, block: AnyArray) -> FloatArray:
    """A block as a row: the mean of time courses, and the log power on the diagonal of matrices."""
    if kind == "tangent":
        return np.log(np.diagonal(block, axis1=1, axis2=2).real).ravel()
    return block.mean(axis=1, dtype=float) if kind == "fraction" else block


def _unnumbered(method: Any, X: Any) -> Any:
    """The caller names the person, so the sample's number would only confuse."""
    try:
        with np.errstate(all="ignore"):
            return method(X)
    except ValueError as error:
        message = str(error).removeprefix("sample 0: ")
        if "pass [X]" in message:
            message = "it is too short: it has a single epoch, and connectivity needs several."
        raise ValueError(message) from error
