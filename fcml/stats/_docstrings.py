"""The text that this part's docstrings share."""

from fcml._support import Documented, fill_docstring

_SHARED = {
    "X": """X : DataFrame or array of shape (n_people, n_features)
    The features, with a row for each person.""",
    "y": """y : array of shape (n_people,)
    Each person's group.""",
    "covariates": """covariates : DataFrame, optional
    Numbers and categories to adjust for, in the order of the rows of ``X``. People who lack one are left out,
    named in a warning, and listed in the result's ``attrs["left_out"]``.""",
    "control": """control : label, optional
    The healthy group, which is second in each of its comparisons. By default it is recognised from the usual
    words.""",
    "correction": """correction : {"holm", "fdr", None}, default="holm"
    The correction over all rows of the result: Holm's, Benjamini and Hochberg's, or none.""",
    "f_correction": """correction : {"holm", "fdr", "permutation", "nbs", None}, default="holm"
    The correction for many columns. "permutation" compares each F with the largest in each shuffle of the
    residuals (Freedman and Lane 1983). Like Holm's it controls the family-wise error, but it allows for
    correlated columns. "nbs" is the network-based statistic. Connections, named like ``coh2:alpha:O1~O2``, that
    pass ``threshold`` and share a channel within one measure, band and window form a component. Its size is
    compared with the largest in any graph of each shuffle. Columns that are no connection get "permutation", as
    a family of their own, and are named in a warning.
n_permutations : int, default=1000
    The number of resamples for "permutation" and "nbs".
random_state : int, Generator or None, default=0
    The seed of the resamples.
threshold : float, default=0.01
    For "nbs", the uncorrected p below which a connection joins a component. Choose it before seeing the data.""",
    "f_table": """DataFrame
    A row for each ``feature``, with ``statistic``, ``p``, ``p_corrected``, ``df_group``, ``df_residual``,
    ``partial_eta2`` and ``n``. A constant column has the statistic 0 and p = 1. "nbs" adds ``component``, which
    is 1 for the largest and 0 outside any. A connection's ``p_corrected`` is then its component's, or 1, and
    says nothing of that connection alone.""",
    "groups": """>>> X = {"alpha": [1, 2, 3, 5, 6, 7]}
>>> y = ["AD", "AD", "AD", "control", "control", "control"]""",
}


def documented(item: Documented) -> Documented:
    """Fill the shared text into a docstring."""
    return fill_docstring(item, _SHARED)
