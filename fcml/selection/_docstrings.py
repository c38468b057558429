"""The text that this part's docstrings share."""

from fcml._support import Documented, fill_docstring

_SHARED = {
    "X": """X : array or DataFrame of shape (n_rows, n_features)
    The features.""",
    "covariates": """covariates : DataFrame, optional
    Facts such as age and sex, with a row for each row of ``X``.""",
    "sites": """sites : array of shape (n_rows,), optional
    Where each row was recorded. By default it is the column of ``covariates`` that has a name such as ``site``.""",
    "groups": """groups : array of shape (n_rows,), optional
    The person that each row belongs to, so that each person counts once. By default each row is another person.""",
}


def documented(item: Documented) -> Documented:
    """Fill the shared text into a docstring."""
    return fill_docstring(item, _SHARED)
