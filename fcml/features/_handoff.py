"""The handoff of time courses or matrices to a step that learns from them, as from `CrossSpectra` to `TangentSpace`.

Such output is no table, so scikit-learn can neither name it nor wrap it in a DataFrame. Pickled arrays name this
module, so `Labelled` and `labelled` must stay here.
"""

from collections.abc import Sequence
from typing import Any, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fcml._support import AnyArray, documented
from fcml.features._samples import Samples

# The names of the columns that an array will become, or a list of names for each of its axes.
_Labels: TypeAlias = Sequence[str] | Sequence[Sequence[str]] | AnyArray


class Labelled(np.ndarray):
    """An array that carries the names of the columns it will become, through indexing and pickling."""

    labels: _Labels | None

    def __array_finalize__(self, parent: object) -> None:
        self.labels = getattr(parent, "labels", None)

    def __array_wrap__(self, array: np.ndarray, context: object = None, return_scalar: bool = False) -> Any:
        # The result of arithmetic is a plain array.
        return array[()] if return_scalar else np.asarray(array)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        return labelled, (np.asarray(self), self.labels)


def labelled(array: NDArray[np.inexact], labels: _Labels | None) -> Labelled:
    view = array.view(Labelled)
    view.labels = labels
    return view


class HandoffMixin:
    """Lets a `SignalTransformer` return labelled arrays, whatever `set_output` asks for.

    scikit-learn wraps `transform` and `fit_transform` only in subclasses of its own mixin. So this class must not
    inherit from it, and must come first among a transformer's bases.
    """

    def _hand_on(self, X: Samples) -> Labelled | list[Labelled] | None:
        """Compute the output for the next step, or return None if the arguments ask for an ordinary table."""
        raise NotImplementedError

    @documented
    def transform(self, X: Samples) -> Any:
        """Compute the features of each sample, or what the next step needs of it.

        Parameters
        ----------
        {samples}

        Returns
        -------
        array or list of arrays
            An entry for each sample, in the shape that the class describes.
        """
        handed = self._hand_on(X)
        return super().transform(X) if handed is None else handed  # type: ignore[misc]

    @documented
    def fit_transform(self, X: Samples, y: ArrayLike | None = None) -> Any:
        """Fit to the samples, and then transform them.

        Parameters
        ----------
        {samples}
        {unused_y}

        Returns
        -------
        array or list of arrays
            An entry for each sample, in the shape that the class describes.
        """
        return self.fit(X, y).transform(X)  # type: ignore[attr-defined]
