"""The area under the ROC curve, and the bias that pooling folds can give it."""

import numpy as np
from scipy.stats import rankdata

from fcml._support import FloatArray, IntArray


def scored_classes(n_classes: int) -> range:
    return range(1, 2) if n_classes == 2 else range(n_classes)


def mean_known(values: FloatArray, axis: int) -> FloatArray:
    """Over the values that are not NaN, as those of a class that a site lacks are."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=axis) / np.isfinite(values).sum(axis=axis)


def rank_auc(scores: FloatArray, labels: IntArray, folds: IntArray | None = None) -> FloatArray:
    """For each set of scores (n_people, n_classes) along the first axis: each class against the rest, averaged.

    With `folds` (n_sets, n_people), only people of the same fold are compared.
    """
    folds = np.zeros(scores.shape[:2], int) if folds is None else folds
    cells = np.arange(len(folds))[:, None] * (folds.max() + 1) + folds
    areas = []
    for k in scored_classes(scores.shape[-1]):
        inside = labels == k
        n_in, n_out = (
            np.bincount(cells[:, side].ravel(), minlength=len(folds) * (folds.max() + 1)).reshape(len(folds), -1)
            for side in (inside, ~inside)
        )
        ranks = rankdata(scores[..., k], axis=-1)
        if folds.any():
            ranks = rankdata(ranks + folds * len(labels), axis=-1)
        # Ranked fold by fold, everyone beats all of the earlier folds, which is taken off again.
        wins = ranks[:, inside].sum(axis=-1) - inside.sum() * (inside.sum() + 1) / 2
        wins -= np.sum(n_in * (np.cumsum(n_out, axis=1) - n_out), axis=1)
        n_pairs = np.sum(n_in * n_out, axis=1)
        areas.append(np.divide(wins, n_pairs, out=np.full(len(folds), np.nan), where=n_pairs > 0))
    return mean_known(np.array(areas), axis=0)


def pooling_bias(scores: FloatArray, labels: IntArray, folds: IntArray) -> float:
    """How far from 0.5 the pooled AUC would be, on average, if labels were shuffled within each fold.

    A fold with more of a class trains on less of it, so a model that follows the classes' shares scores it lower.
    """
    areas = []
    for k in scored_classes(scores.shape[-1]):
        if 0 < (n_in := np.sum(labels == k)) < len(labels):
            shares = np.bincount(folds, labels == k)[folds] / np.bincount(folds)[folds]
            areas.append((rankdata(scores[:, k]) @ shares - n_in * (n_in + 1) / 2) / (n_in * (len(labels) - n_in)))
    return float(np.mean(areas)) - 0.5 if areas else 0.0
