"""The share of time that coherence spends above the controls' mean."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from fcml._support import AnyArray, FloatArray, Label, documented, find_control, listing, quoted, warn_misaligned
from fcml.features._column_names import split_condition
from fcml.features._courses import SortedCourses
from fcml.features._split import names_by_term, pooled, row_of, terms_in


class CoherenceFraction(TransformerMixin, BaseEstimator):
    """The share of time for which wavelet coherence is above a threshold that is learnt from controls.

    It follows ``WaveletCoherence(summary=None)`` in a pipeline. If that is inside ``ByCondition``, all conditions share
    the thresholds, and a contrast is the difference between two shares.

    There is a column for each band and pair, named like ``fraction:alpha:O1~O2``.

    Parameters
    ----------
    control : label, optional
        The healthy class in ``y``. Left out, it is recognised from the usual words.

    Attributes
    ----------
    thresholds_ : array of shape (n_features,)
        The mean, over the training controls, of each one's mean over time.

    See Also
    --------
    WaveletCoherence : Wavelet coherence for each band and pair.

    References
    ----------
    Sankari, Adeli and Adeli (2012). Wavelet coherence model for diagnosis of Alzheimer disease.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml.features import CoherenceFraction, WaveletCoherence
    >>> people = np.random.default_rng(0).normal(size=(2, 1, 2, 512))
    >>> courses = WaveletCoherence(summary=None, sfreq=128, bands="alpha").fit_transform(people)
    >>> CoherenceFraction().fit_transform(courses, ["control", "AD"]).shape
    (2, 1)
    """

    # This tells `fcml.evaluate` to fill in `control`, and to undo an ensemble's renumbering of the classes.
    _needs_control: ClassVar[bool] = True

    def __init__(self, control: Label = None) -> None:
        self.control = control

    @documented
    def fit(self, X: Sequence[FloatArray], y: Sequence[Label] | AnyArray | None = None) -> Self:
        """Learn the thresholds from the controls among ``X``.

        Parameters
        ----------
        X : list of arrays of shape (n_features, n_times)
            Each sample's time courses, from ``WaveletCoherence(summary=None)``.
        y : array of shape (n_samples,)
            Each sample's class. It must be given.

        Returns
        -------
        {returns_self}
        """
        warn_misaligned(X=X, y=y)
        self.terms_, (X, y) = terms_in(X), pooled(X, y)
        courses = _checked_courses(X)
        if y is None or len(y) != len(courses):
            raise ValueError("CoherenceFraction learns its thresholds from controls: give y, one label a sample.")
        classes = np.unique(np.asanyarray(y)).tolist()
        if isinstance(self.control, str) and classes == list(range(len(classes))):
            raise ValueError(
                f"control={quoted(self.control)}, but the labels are numbers: VotingClassifier and cross_val_predict "
                "number them in sorted order. Give control= as that number."
            )
        control = find_control(classes, self.control)
        if control is None:
            raise ValueError(f"Which of {listing(classes)} are the controls? Name them with control=.")
        controls = [one for one, label in zip(courses, y, strict=True) if label == control]
        means = [one.means if isinstance(one, SortedCourses) else one.mean(axis=1) for one in controls]
        self.thresholds_ = np.mean(means, axis=0, dtype=float)
        labels = getattr(next(iter(X)), "labels", None)
        self.names_in_ = None if labels is None else list(labels)
        return self

    def transform(self, X: Sequence[FloatArray]) -> FloatArray:
        """Compute the share of each time course that lies above its threshold.

        Parameters
        ----------
        X : list of arrays of shape (n_features, n_times)
            Each sample's time courses, from ``WaveletCoherence(summary=None)``.

        Returns
        -------
        array of shape (n_samples, n_features)
            The shares, from 0 to 1.
        """
        check_is_fitted(self)
        if terms_in(X):
            return np.array([row_of(each, lambda block: self._shares([block])[0]) for each in X])
        return self._shares(X)

    def _shares(self, X: Sequence[FloatArray]) -> FloatArray:
        courses = _checked_courses(X)
        if len(courses[0]) != len(self.thresholds_):
            raise ValueError(f"Got {len(courses[0])} time courses a sample, but fit saw {len(self.thresholds_)}.")
        return np.array([share_above(one, self.thresholds_) for one in courses])

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> AnyArray:
        """Give the name of each column of output.

        Parameters
        ----------
        input_features : list of str, optional
            The names of the time courses. By default they are those that ``fit`` saw.

        Returns
        -------
        array of str
            Names such as ``fraction:alpha:O1~O2``.
        """
        check_is_fitted(self)
        names = self.names_in_ if input_features is None else input_features
        if names is None:
            names = [f"x{index}" for index in range(len(self.thresholds_))]
        if terms := getattr(self, "terms_", ()):
            names = [split_condition(name)[0] for name in names[: len(self.thresholds_)]]
        return names_by_term([f"fraction:{name.split(':', 1)[-1]}" for name in names], terms)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.target_tags.required = True
        return tags


def mean_over_time(courses: FloatArray | SortedCourses) -> FloatArray:
    return courses.double_means if isinstance(courses, SortedCourses) else courses.mean(axis=1, dtype=float)


def share_above(courses: FloatArray | SortedCourses, thresholds: FloatArray) -> FloatArray:
    if isinstance(courses, SortedCourses):
        return courses.count_above(thresholds) / courses.shape[1]
    above = np.asarray(courses) > thresholds.astype(courses.dtype)[:, None]
    return np.array([np.count_nonzero(row) for row in above]) / courses.shape[1]


def _checked_courses(X: Sequence[FloatArray]) -> Sequence[FloatArray | SortedCourses]:
    if len(X) and all(isinstance(one, SortedCourses) for one in X):
        return X
    courses = [np.asarray(one) for one in X]
    if not courses or any(one.ndim != 2 or one.dtype.kind != "f" or len(one) != len(courses[0]) for one in courses):
        raise ValueError(
            "CoherenceFraction follows WaveletCoherence(summary=None), and takes one array (n_features, n_times) "
            "for each sample."
        )
    for index, (given, one) in enumerate(zip(X, courses, strict=True)):
        # Time courses from WaveletCoherence are known to be finite, and checking them again would be slow.
        if getattr(given, "labels", None) is None and not np.isfinite(one).all():
            raise ValueError(f"sample {index} holds NaN or infinite values.")
    return courses
