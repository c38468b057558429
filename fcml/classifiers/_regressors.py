"""Pipelines that predict a score."""

from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from fcml.classifiers._ridge import TunedRidge


def ridge_regression(alpha: float | None = None) -> Pipeline:
    """Make a pipeline that standardises the features and predicts a score by ridge regression.

    Parameters
    ----------
    alpha : float, optional
        The penalty. Left out, each fit chooses it by leaving out each of its training rows in turn. Within
        `fcml.evaluate`, where people have several rows, it leaves out folds of people.

    Returns
    -------
    Pipeline
        Once fitted, its last step has the penalty as ``alpha_``.

    See Also
    --------
    ridge_logistic : A classifier with a ridge penalty.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml.classifiers import ridge_regression
    >>> X = np.random.default_rng(0).normal(size=(40, 3))
    >>> round(ridge_regression().fit(X, 25 + 2 * X[:, 0]).score(X, 25 + 2 * X[:, 0]), 3)
    1.0
    """
    return make_pipeline(StandardScaler(), TunedRidge(alpha))


def pca_regression(variance: float = 0.99) -> Pipeline:
    return make_pipeline(PCA(variance, svd_solver="full"), TunedRidge())


def best_columns_regression(k: int = 30) -> Pipeline:
    return make_pipeline(SelectKBest(f_regression, k=k), StandardScaler(), TunedRidge())
