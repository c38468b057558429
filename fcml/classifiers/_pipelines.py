"""The studies' classifiers, as pipelines."""

from typing import Any

from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from fcml._support import check_choice
from fcml.classifiers._neighbours import BalancedNeighbours
from fcml.selection import WilcoxonSelector

BALANCES = ("weights", "smote", "undersample", None)


def pca_multinomial(
    variance: float = 0.99, *, C: float = 1000.0, balance: str | None = "weights", random_state: Any = 0
) -> Pipeline:
    """PCA of the unscaled features, then multinomial regression (Musaeus et al. 2019).

    Parameters
    ----------
    variance : float or int
        The share of the variance to keep, or a number of components.
    C : float
        Inverse strength of the ridge penalty. The default is slight: just enough for the fit to converge.
    balance : {"weights", "smote", "undersample", None}
        How unequal classes are evened out. Resampling happens in `fit` alone, just before the classifier.
    random_state : int, optional
        Seeds the resampling.

    Examples
    --------
    >>> list(pca_multinomial().named_steps)
    ['pca', 'logisticregression']
    """
    return _pipeline([PCA(variance, svd_solver="full")], _logistic(C, balance), balance, random_state)


def ridge_logistic(C: float = 0.01, *, balance: str | None = "weights", random_state: Any = 0) -> Pipeline:
    """Standardised features, then multinomial regression with a ridge penalty.

    Parameters
    ----------
    C, balance, random_state
        As in `pca_multinomial`.
    """
    return _pipeline([StandardScaler()], _logistic(C, balance), balance, random_state)


def wilcoxon_svm(
    k: int = 30, *, n_bootstrap: int = 0, C: float = 1.0, balance: str | None = "weights", random_state: Any = 0
) -> Pipeline:
    """The `k` best columns by rank, standardised, then a linear SVM (Dimitriadis et al. 2015).

    It predicts from its margin and has no `predict_proba`. `fcml.evaluate` and `fcml train` get
    probabilities by calibrating the whole pipeline.

    Parameters
    ----------
    k, n_bootstrap
        As in `fcml.selection.WilcoxonSelector`.
    C, balance, random_state
        As in `pca_multinomial`.
    """
    svm = SVC(kernel="linear", C=C, class_weight=_class_weight(balance), break_ties=True)
    return _pipeline(_ranking(k, n_bootstrap, random_state), svm, balance, random_state)


def wilcoxon_knn(
    k: int = 30, *, n_bootstrap: int = 0, n_neighbors: int = 5, balance: str | None = "weights", random_state: Any = 0
) -> Pipeline:
    """The `k` best columns by rank, standardised, then a vote among the nearest training rows.

    Parameters
    ----------
    k, n_bootstrap
        As in `fcml.selection.WilcoxonSelector`.
    n_neighbors : int
    balance, random_state
        As in `pca_multinomial`. With "weights", a vote counts inversely to the size of its class.
    """
    neighbours = BalancedNeighbours(n_neighbors, balanced=balance == "weights")
    return _pipeline(_ranking(k, n_bootstrap, random_state), neighbours, balance, random_state)


def _class_weight(balance: str | None) -> str | None:
    return "balanced" if balance == "weights" else None


def _logistic(C: float, balance: str | None) -> LogisticRegression:
    return LogisticRegression(C=C, class_weight=_class_weight(balance), max_iter=10_000)


def _ranking(k: int, n_bootstrap: int, random_state: Any) -> list[Any]:
    return [WilcoxonSelector(k, n_bootstrap=n_bootstrap, random_state=random_state), StandardScaler()]


def _pipeline(steps: list[Any], classifier: Any, balance: str | None, random_state: Any) -> Pipeline:
    check_choice("balance", balance, BALANCES)
    if balance in ("weights", None):
        return make_pipeline(*steps, classifier)
    from fcml.classifiers._resampling import resampling_pipeline

    return resampling_pipeline(steps, classifier, balance, random_state)
