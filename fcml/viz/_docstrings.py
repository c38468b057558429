"""The text that this part's docstrings share."""

from fcml._support import Documented, fill_docstring

_SHARED = {
    "result": """result : Result
    The outcome of `fcml.evaluate` for a classifier.""",
    "y": """y : array of shape (n_people,)
    Each person's group.""",
    "ax": """ax : matplotlib.axes.Axes, optional
    The axes to draw on. By default a new figure is made.""",
    "axes": """matplotlib.axes.Axes
    The axes that were drawn on.""",
    "pac_values": """values : Series
    One value for each column of `fcml.features.TimeVaryingPAC`, indexed by the columns' names.""",
    "channel": """channel : str, optional
    The channel to draw. It is not needed if ``values`` holds only one.""",
    "evaluated": """>>> import numpy as np
>>> from fcml import evaluate
>>> from fcml.classifiers import ridge_logistic
>>> y = np.repeat(["control", "AD"], 10)
>>> X = np.random.default_rng(0).normal(size=(20, 3)) + (y == "AD")[:, None]
>>> result = evaluate(ridge_logistic(), X, y, cv=2, n_permutations=5)""",
    "pac": """>>> import numpy as np
>>> from fcml.features import TimeVaryingPAC
>>> trials = np.random.default_rng(0).normal(size=(10, 1, 128))
>>> step = TimeVaryingPAC(sfreq=128, ch_names=["Pz"]).set_output(transform="pandas")
>>> values = step.fit_transform([trials]).iloc[0]""",
}


def documented(item: Documented) -> Documented:
    """Fill the shared text into a docstring."""
    return fill_docstring(item, _SHARED)
