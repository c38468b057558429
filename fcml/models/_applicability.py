"""Whether a new recording is like those that a model was trained on."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import FloatArray, listing, unknown_categories
from fcml.extraction import Extracted, describe_interpolation
from fcml.models._arrays import Member
from fcml.recipes import FEATURE_KINDS
from fcml.selection import describe_unharmonised

_FAR = 1.5
_OTHER_LENGTH = 2.0


def describe_training(extracted: Sequence[Extracted]) -> dict[str, Any]:
    """Means and spreads only: no training row can be had from them."""
    seconds = [each.facts.seconds for each in extracted]
    spreads = {
        kind: _spread(np.array([FEATURE_KINDS[kind].summary(each.blocks[kind]) for each in extracted]))
        for kind in extracted[0].blocks
    }
    return {"median_seconds": float(np.median(seconds)), "longest_seconds": max(seconds), "features": spreads}


def _spread(table: FloatArray) -> dict[str, Any]:
    n, mean, deviation = len(table), table.mean(axis=0), table.std(axis=0, ddof=1)
    squared = ((table - mean) / np.where(deviation > 0, deviation, np.inf)) ** 2
    # Each row's z-scores against the other rows alone, as a new person's will be.
    held_out = squared * (n / (n - 1)) ** 2 * (n - 2) / np.maximum(n - 1 - squared * n / (n - 1), 1e-9)
    distances = np.sqrt(held_out.mean(axis=1))
    limit = max(_FAR * np.median(distances), np.quantile(distances, 0.99))
    return {"mean": mean, "deviation": deviation, "limit": float(limit)}


def cautions(training: dict[str, Any], extracted: Extracted) -> Iterator[str]:
    seconds, usual = extracted.facts.seconds, training["median_seconds"]
    if not usual / _OTHER_LENGTH <= seconds <= _OTHER_LENGTH * training["longest_seconds"]:
        yield (
            f"Much {'shorter' if seconds < usual else 'longer'} than the training recordings ({seconds:.0f} s of "
            f"usable signal against {usual:.0f} s), which biases connectivity: do not rely on this prediction."
        )
    if extracted.log.interpolated:
        yield f"Channels interpolated: {describe_interpolation(extracted.log)}."
    if extracted.log.bridged:
        yield f"Bridged channels: {', '.join(extracted.log.bridged[:5])}."
    for kind, spread in training["features"].items():
        z = (FEATURE_KINDS[kind].summary(extracted.blocks[kind]) - spread["mean"]) / np.where(
            spread["deviation"] > 0, spread["deviation"], np.inf
        )
        if (distance := np.sqrt(np.mean(z**2))) > spread["limit"]:
            yield f"Far from the training data: its {kind} features lie {distance:.1f} standard deviations off."
            break


def unseen_categories(members: Sequence[Member], confounds: pd.DataFrame) -> Iterator[str]:
    if "harmonizer" in members[0]:
        yield from describe_unharmonised(members[0]["harmonizer"], confounds["site"], confounds)
    levels = members[0].get("confounds", {}).get("levels", {})
    for name, value in unknown_categories(confounds, levels):
        yield (
            f"The {name} {value} was not in training ({listing(levels[name])}), so its effect is not removed: it "
            "counts as average."
        )
