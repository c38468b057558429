"""The text that this part's docstrings share."""

from fcml._support import Documented, fill_docstring

_SHARED = {
    "k": """k : int, default=30
    The number of columns to keep. If there are fewer, all are kept.""",
    "n_bootstrap": """n_bootstrap : int, default=0
    With 0, columns are ranked by Wilcoxon's z. Otherwise they are ranked by its mean over this many resamples,
    divided by its standard deviation.""",
    "balance": """balance : {"weights", "smote", "undersample", None}, default="weights"
    How classes of unequal size are evened out. Resampling happens in ``fit`` alone, just before the classifier.""",
    "random_state": """random_state : int or None, default=0
    The seed of any resampling.""",
    "pipeline": """Pipeline
    The steps, not yet fitted.""",
    "table": """>>> import numpy as np
>>> y = np.repeat(["control", "AD"], 10)
>>> X = np.random.default_rng(0).normal(size=(20, 4)) + 5 * (y == "AD")[:, None]""",
}


def documented(item: Documented) -> Documented:
    """Fill the shared text into a docstring."""
    return fill_docstring(item, _SHARED)
