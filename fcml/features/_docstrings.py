"""The text that this part's docstrings share."""

from fcml._support import Documented, fill_docstring

_SHARED = {
    "X": """X : sequence of samples
    Each sample is one recording: an array of shape (n_epochs, n_channels, n_times), a continuous stretch of
    shape (n_channels, n_times), ``mne.Epochs`` or ``mne.io.Raw``.""",
    "y": """y : array of shape (n_samples,), optional
    It is not read, and is accepted so that the step fits in a pipeline.""",
    "input_features": """input_features : list of str, optional
    It is not read, and is accepted so that the step fits in a pipeline.""",
    "segment_size": """segment_size : int, optional
    Compute the feature in each run of this many epochs or windows, and average the runs, so that it does not
    depend on a sample's length. The last run is filled up from the one before. A shorter sample gives a
    warning.""",
    "pairs": """pairs : str, list or dict, default="all"
    One of "all", "adjacent", "homotopic", "distance-groups" and "global"; a list of pairs of channel names; or
    a dict from a group's name to the pairs that it averages, each in the order given.""",
    "picks": """picks : str or list of str, optional
    The channels to use. By default all are used.""",
    "tmin": """tmin : float, optional
    The time of an array's first sample, in seconds from the event, which is 0 by default. MNE epochs bring
    their own.""",
    "shrinkage": """shrinkage : float, default=0.01
    The share by which each matrix moves towards a multiple of the identity, which makes it positive definite.
    It must be above 0 after an average reference or interpolation, or with fewer observations than channels.""",
    "sfreq": """sfreq : float, optional
    The sampling rate of arrays, in Hz. MNE objects bring their own.""",
    "ch_names": """ch_names : list of str, optional
    The channel names of arrays. MNE objects bring their own, and ``ch_names`` then chooses among them.""",
    "bands": """bands : dict, str or list of str, optional
    Each band's name and its (low, high) edges in Hz, with low included and high not. By default these are
    delta, theta, alpha, beta and beta1 to beta3, from 1 to 30 Hz. Names alone pick from the default or the
    usual bands.""",
    "trial_bands": """bands : dict, str or list of str, optional
    Each band's name and its (low, high) edges in Hz, or names alone. By default there are seven, from 2 to 45
    Hz.""",
    "n_jobs": """n_jobs : int, optional
    The number of threads that share the samples. By default there is one.""",
    "fitted": """ch_names_ : list of str
    The channels that ``fit`` found.
bands_ : dict
    The edges of each band, in Hz.""",
}


def documented(item: Documented) -> Documented:
    """Fill the shared text into a docstring."""
    return fill_docstring(item, _SHARED)
