"""Random forests that scikit-learn grows, and that are kept and applied as plain arrays.

scikit-learn's own trees follow their links without checking them, so they cannot safely be read from a file.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.utils.validation import check_is_fitted, validate_data

from fcml._support import AnyArray, FloatArray, IntArray, check_share

_LEAF = -1
_ROWS_AT_ONCE = 1024


class Trees(NamedTuple):
    """The nodes of all trees, end to end. Each tree starts at one of the `roots`.

    A row goes to a node's first child if its value in the node's column is at most the threshold, and else to the
    second. Children come after their parent. A leaf has -1 for both, and its `values` are its tree's outputs.
    """

    roots: IntArray
    children: IntArray
    columns: IntArray
    thresholds: FloatArray
    values: FloatArray

    @classmethod
    def of(cls, grown: Sequence[BaseEstimator]) -> Self:
        trees = [each.tree_ for each in grown]
        sizes = np.array([tree.node_count for tree in trees])
        roots = np.cumsum(sizes) - sizes
        children = np.vstack([np.column_stack([tree.children_left, tree.children_right]) for tree in trees])
        is_leaf = children[:, 0] == _LEAF
        return cls(
            roots,
            np.where(is_leaf[:, None], _LEAF, children + np.repeat(roots, sizes)[:, None]),
            np.where(is_leaf, 0, np.concatenate([tree.feature for tree in trees])),
            np.where(is_leaf, 0, np.concatenate([tree.threshold for tree in trees])),
            np.where(is_leaf[:, None], np.vstack([tree.value[:, 0] for tree in trees]), 0),
        )

    @classmethod
    def checked(cls, arrays: Mapping[str, AnyArray], n_columns: int) -> Self:
        """Take trees that may have come from a file, and make sure that every path through them ends in a leaf."""
        trees = cls(*(np.asarray(arrays[name]) for name in cls._fields))
        roots, children, columns, thresholds, values = trees
        n_nodes = thresholds.size
        if not (
            [(each.dtype.kind, each.ndim) for each in trees] == [("i", 1), ("i", 2), ("i", 1), ("f", 1), ("f", 2)]
            and children.shape == (n_nodes, 2)
            and 0 < len(roots) <= n_nodes == len(columns) == len(values)
            and np.all((roots >= 0) & (roots < n_nodes))
            and np.all((columns >= 0) & (columns < n_columns))
            and np.all(np.all(children == _LEAF, 1) | np.all(children > np.arange(n_nodes)[:, None], 1))
            and children.max() < n_nodes
            and np.isfinite(thresholds).all()
            and np.isfinite(values).all()
        ):
            raise ValueError("The forest's trees are damaged")
        return trees

    def outputs(self, table: FloatArray) -> FloatArray:
        """Average the leaves that each row reaches."""
        # scikit-learn rounds the rows to single precision, and compares them with thresholds of double precision.
        with np.errstate(over="ignore"):
            rounded = table.astype(np.float32)
        starts = range(0, len(rounded), _ROWS_AT_ONCE)
        return np.vstack([self.values[self._leaves(rounded[at : at + _ROWS_AT_ONCE])].mean(axis=0) for at in starts])

    def _leaves(self, table: AnyArray) -> IntArray:
        """Find the leaf (n_trees, n_rows) of each row in each tree."""
        nodes = np.repeat(self.roots.astype(int)[:, None], len(table), axis=1)
        while (moving := self.children[nodes, 0] != _LEAF).any():
            at, rows = nodes[moving], moving.nonzero()[1]
            nodes[moving] = self.children[at, (table[rows, self.columns[at]] > self.thresholds[at]).astype(int)]
        return nodes


class Forest(BaseEstimator):
    """What both forests share. The arguments are scikit-learn's, but `max_features` is a share, or None."""

    def __init__(
        self,
        n_estimators: int = 200,
        max_features: float | None = None,
        min_samples_leaf: int = 1,
        random_state: int | None = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.min_samples_leaf = min_samples_leaf
        self.random_state = random_state

    def _grow(self, kind: type[BaseEstimator], table: FloatArray, y: AnyArray) -> BaseEstimator:
        if self.max_features is not None:
            check_share("max_features", self.max_features)
        # scikit-learn would take the whole number 1 for one column, and not for all of them.
        max_features = "sqrt" if self.max_features is None else float(self.max_features)
        grown = kind(**self.get_params() | {"max_features": max_features}).fit(table, y)
        self.trees_ = Trees.of(grown.estimators_)._asdict()
        self.feature_importances_ = grown.feature_importances_
        return grown

    def _outputs(self, X: ArrayLike) -> FloatArray:
        check_is_fitted(self)
        table = validate_data(self, X, dtype=np.float64, reset=False)
        return Trees.checked(self.trees_, table.shape[1]).outputs(table)


class ForestClassifier(ClassifierMixin, Forest):
    """A forest that predicts as `RandomForestClassifier` does."""

    def __init__(
        self,
        n_estimators: int = 200,
        max_features: float | None = None,
        min_samples_leaf: int = 1,
        random_state: int | None = 0,
        class_weight: str | None = None,
    ) -> None:
        super().__init__(n_estimators, max_features, min_samples_leaf, random_state)
        self.class_weight = class_weight

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        self.classes_ = self._grow(RandomForestClassifier, *validate_data(self, X, y)).classes_
        return self

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        return self._outputs(X)

    def predict(self, X: ArrayLike) -> AnyArray:
        likeliest = self._outputs(X).argmax(axis=1)
        return self.classes_[likeliest]


class ForestRegressor(RegressorMixin, Forest):
    """A forest that predicts as `RandomForestRegressor` does."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        self._grow(RandomForestRegressor, *validate_data(self, X, y, y_numeric=True))
        return self

    def predict(self, X: ArrayLike) -> FloatArray:
        return self._outputs(X)[:, 0]
