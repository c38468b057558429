"""Output that is no table: time courses and matrices, on their way to a step that learns from them."""

from typing import Any

import numpy as np

from fcml._support import AnyArray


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

    def transform(self, X: Any) -> Any:
        """What the next step needs of each sample."""
        handed = self._hand_on(X)
        return super().transform(X) if handed is None else handed  # type: ignore[misc]

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, then transform."""
        return self.fit(X, y).transform(X)  # type: ignore[attr-defined]
