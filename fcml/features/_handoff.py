"""Output that is no table: time courses and matrices, on their way to a step that learns from them."""

from typing import Any

import numpy as np

from fcml._support import AnyArray, documented


class Labelled(np.ndarray):
    """An array that carries the names of the columns it will become, through indexing and pickling."""

    labels: Any

    def __array_finalize__(self, parent: Any) -> None:
        self.labels = getattr(parent, "labels", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        # The result of arithmetic is a plain array.
        return array[()] if return_scalar else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return labelled, (np.asarray(self), self.labels)


def labelled(array: AnyArray, labels: Any) -> Labelled:
    view = array.view(Labelled)
    view.labels = labels
    return view


class HandsOn:
    """Keeps such output from `set_output`, which wraps only methods defined on its own subclasses."""

    def _hand_on(self, X: Any) -> Any | None:
        """The output, or None if these arguments give an ordinary table."""
        raise NotImplementedError

    @documented
    def transform(self, X: Any) -> Any:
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
    def fit_transform(self, X: Any, y: Any = None) -> Any:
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
