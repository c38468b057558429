"""The text that this part's docstrings share."""

from fcml._support import Documented, fill_docstring

_SHARED = {
    "X": """X : sequence of samples, or Cohort
    A file's path, an ``mne.io.Raw``, or a cohort from `fcml.read_cohort` or its ``X``, is cleaned as in
    training. Epochs that another recipe cleaned are refused. Other epochs and arrays count as clean.""",
    "covariates": """covariates : DataFrame, optional
    Any confounds that the model removes, with a row for each sample.""",
}


def documented(item: Documented) -> Documented:
    """Fill the shared text into a docstring."""
    return fill_docstring(item, _SHARED)
