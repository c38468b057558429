"""Whether new recordings are like those that a model was trained on."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import listing, unknown_categories
from fcml.extraction import Extracted, describe_interpolation
from fcml.models._arrays import Member
from fcml.models._training_summary import band_edges
from fcml.recipes import FEATURE_KINDS, FeaturePlan
from fcml.selection import describe_unharmonised

IN_TRAINING = "This recording, or one very like it, was in the model's training, so the prediction is too good."
_OTHER_LENGTH = 2.0
# So that a short recording can lose an epoch or two to cleaning.
_LEAST_OF_A_SEGMENT = 0.7
_CUT_DECIBELS, _CUT_DEVIATIONS = 8.0, 3.5


def cautions(training: Mapping[str, Any], plan: FeaturePlan, extracted: Extracted, age: float) -> Iterator[str]:
    """Of one recording. `age` is NaN where it is not known."""
    yield from _length(training, plan, extracted)
    if training["ages"] and (age < training["ages"][0] or age > training["ages"][1]):
        yield "The age, {:g}, is outside that of the training people ({:g} to {:g}).".format(age, *training["ages"])
    if extracted.log.interpolated:
        yield f"Channels interpolated: {describe_interpolation(extracted.log)}."
    if extracted.log.bridged:
        yield f"Bridged channels: {', '.join(extracted.log.bridged[:5])}."
    yield from _passband(training, plan, extracted)
    for kind, spread in training["features"].items():
        row = FEATURE_KINDS[kind].summary(extracted.blocks[kind])
        z = (row - spread["mean"]) / np.where(spread["deviation"] > 0, spread["deviation"], np.inf)
        # Features of a short recording are noisier, which alone is no reason to distrust a model that allows for it.
        allowance = (
            1 if plan.depends_on_length else max(1, training["median_seconds"] / extracted.facts.seconds) ** 0.25
        )
        if (distance := np.sqrt(np.mean(z**2))) > spread["limit"] * allowance:
            yield f"Far from the training data: its {kind} features lie {distance:.1f} standard deviations off."
            break


def _length(training: Mapping[str, Any], plan: FeaturePlan, extracted: Extracted) -> Iterator[str]:
    seconds, usual = extracted.facts.seconds, training["median_seconds"]
    is_usual = usual / _OTHER_LENGTH <= seconds <= _OTHER_LENGTH * training["longest_seconds"]
    if (plan.depends_on_length and not is_usual) or plan.is_too_short(
        int(extracted.log.n_epochs / _LEAST_OF_A_SEGMENT)
    ):
        yield (
            f"Much {'shorter' if seconds <= usual else 'longer'} than the training recordings ({seconds:.0f} s of "
            f"usable signal against {usual:.0f} s), which biases connectivity: do not rely on this prediction."
        )


def _passband(training: Mapping[str, Any], plan: FeaturePlan, extracted: Extracted) -> Iterator[str]:
    if (usual := training["edges"]) is None:
        return
    drops = usual["mean"] - band_edges(extracted, plan)
    cut = drops > np.maximum(_CUT_DECIBELS, _CUT_DEVIATIONS * usual["deviation"])
    ends = [
        f"{drop:.0f} dB near {at:g} Hz" for drop, at, is_cut in zip(drops, plan.frequencies, cut, strict=True) if is_cut
    ]
    if ends:
        yield f"Its passband seems narrower than in training: a filter may have taken off {' and '.join(ends)}."


def unseen_categories(members: Sequence[Member], confounds: pd.DataFrame) -> Iterator[str]:
    if "harmonizer" in members[0]:
        yield from describe_unharmonised(members[0]["harmonizer"], confounds["site"], confounds)
    levels = members[0].get("confounds", {}).get("levels", {})
    for name, value in unknown_categories(confounds, levels):
        yield (
            f"The {name} {value} was not in training ({listing(levels[name])}), so its effect is not removed: it "
            "counts as average."
        )
