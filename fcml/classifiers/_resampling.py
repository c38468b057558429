"""SMOTE for small classes. Saved models name this module, which is loaded only when a pipeline resamples."""

import numpy as np
from imblearn.over_sampling import SMOTE
from numpy.typing import ArrayLike


class SmallClassSMOTE(SMOTE):
    """SMOTE that asks for no more neighbours than the smallest class has."""

    def fit_resample(self, X: ArrayLike, y: ArrayLike, **params: object) -> tuple[ArrayLike, ArrayLike]:
        """Resample, with as many neighbours up to `k_neighbors` as there are."""
        classes, counts = np.unique(y, return_counts=True)
        if len(classes) > 1 and counts.min() < 2:
            raise ValueError(
                f"SMOTE draws between two members of a class, but a training fold has one of "
                f"{classes[counts.argmin()]}. Use balance='weights' (in a recipe, classifier.balance)."
            )
        n_neighbours = min(self.k_neighbors, max(1, int(counts.min()) - 1))
        sampler = SMOTE(**{**self.get_params(deep=False), "k_neighbors": n_neighbours})
        resampled = sampler.fit_resample(X, y, **params)
        # The search tree is not kept: it holds training rows, and is of no use once they are resampled.
        for name in (name for name in vars(sampler) if name.endswith("_") and name != "nn_k_"):
            setattr(self, name, getattr(sampler, name))
        return resampled
