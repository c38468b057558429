"""Contrasts between two conditions, and cutting samples to the equal lengths that a fair contrast needs."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from fcml._support import BoolArray, FloatArray, check_count, documented, listing
from fcml.features._base import SignalTransformer
from fcml.features._column_names import QUANTITIES, measure_name, measure_of, neutral_values
from fcml.features._samples import SampleLike, Samples, as_samples, is_epochs, is_raw
from fcml.features._split import evenly_spread

# Beside the measures with a direction, these can fall below 0. All divide only where they are this far from it.
_SIGNED = ("ppc", "wpli2_debiased", "aec", "aec_orth", "aperiodic_exponent")
_CLEAR_OF_ZERO = 0.1


def epoch_count(item: SampleLike) -> int | None:
    """Count a sample's good epochs, or return None if it is a continuous stretch."""
    if is_epochs(item):
        return len(item if item.preload else item.copy().drop_bad(verbose="error"))
    return None if is_raw(item) or np.ndim(item) == 2 else len(item)


def draw_down(item: Any, count: int | None) -> Any:
    """Keep `count` epochs, spread evenly over the recording, since responses change as a session goes on."""
    whole = item.copy().load_data() if is_epochs(item) and not item.preload else item
    if count is None or count == len(whole):
        return whole
    return (whole if is_epochs(whole) else np.asarray(whole))[evenly_spread(len(whole), count)]


@documented
def equalize_epochs(X: Samples, n_epochs: int | None = None) -> list[SampleLike]:
    """Cut all samples to the same amount of signal, since most measures are higher when there is less.

    Parameters
    ----------
    {samples}
        Stacks keep their first epochs. Continuous stretches are cut to the duration of the shortest.
    n_epochs : int, optional
        The number of epochs to keep. By default it is the smallest count among the samples.

    Returns
    -------
    list of samples
        The shortened samples, in the order given.

    See Also
    --------
    relative_contrast : The relative difference between two conditions.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml.features import equalize_epochs
    >>> [len(x) for x in equalize_epochs([np.ones((30, 2, 128)), np.ones((20, 2, 128))])]
    [20, 20]
    """
    samples = list(as_samples(X))
    counts = [count for count in map(epoch_count, samples) if count is not None]
    if not counts and n_epochs is None:
        return _equalize_stretches(samples)
    if len(counts) < len(samples):
        raise ValueError("Some samples are continuous stretches, which have no epochs to count: cut them first.")
    if n_epochs is None:
        n_epochs = min(counts)
    check_count("n_epochs", n_epochs)
    if n_epochs > min(counts):
        raise ValueError(f"sample {np.argmin(counts)} has {min(counts)} epochs, fewer than {n_epochs}.")
    whole = (x.copy().load_data() if is_epochs(x) and not x.preload else x for x in samples)
    return [sample[:n_epochs] for sample in whole]


def _equalize_stretches(samples: Sequence[SampleLike]) -> list[SampleLike]:
    raws = [sample for sample in samples if is_raw(sample)]
    if len(raws) == len(samples):
        end = min(raw.times[-1] for raw in raws)
        return [raw.copy().crop(tmax=end) for raw in raws]
    if raws:
        raise ValueError("Arrays and Raw objects cannot be equalised together: give all in one form.")
    n_times = min(np.asarray(sample).shape[-1] for sample in samples)
    return [np.asarray(sample)[:, :n_times] for sample in samples]


def relative_contrast(transformer: SignalTransformer, X: Samples, reference: Samples) -> pd.DataFrame:
    """Compute ``(a - b) / b`` between the mean features of two conditions or groups, on equally many trials.

    Parameters
    ----------
    transformer : estimator
        A feature transformer, such as ``TimeVaryingPAC``.
    X : sequence of samples
        The trials of a, such as targets or patients. All samples are drawn down to the smallest count of trials,
        evenly over each recording.
    reference : sequence of samples
        The trials of b, such as non-targets or controls.

    Returns
    -------
    DataFrame
        The table of ``describe_features()``, with the columns ``difference``, ``mean``, ``reference`` and
        ``contrast``. Group it by time to get a contrast for each component of the response.

        A ratio to a value that can cross 0 means nothing, so there the contrast is NaN, with a warning: read the
        ``difference``. That holds for a rise over a baseline, a logarithm and a waveform. A signed or debiased measure
        has a contrast only where it is at least 0.1 in every sample of the reference. "dpli" is counted from 0.5. With
        a direction, the contrast is the growth of the reference's lead, whichever way round the pair is named.

    Raises
    ------
    ValueError
        If a sample is not a stack of trials, or a feature that is never negative is 0 in the reference.

    See Also
    --------
    equalize_epochs : Cut samples to the same length.

    Examples
    --------
    >>> from fcml.datasets import simulate_oddball
    >>> from fcml.features import TimeVaryingPAC, relative_contrast
    >>> cohort = simulate_oddball(2, n_trials=10, coupling=0, ch_names=["Pz", "Cz"])
    >>> step = TimeVaryingPAC("Pz", sfreq=cohort.sfreq, ch_names=cohort.ch_names, tmin=cohort.tmin)
    >>> relative_contrast(step, cohort.X, cohort.nontargets).columns[-3:].tolist()
    ['mean', 'reference', 'contrast']
    """
    first, second = list(as_samples(X)), list(as_samples(reference))
    if any(epoch_count(sample) is None for sample in (*first, *second)):
        raise ValueError("Each sample must be a stack of trials. For one person, pass [X] and [reference].")
    fewest = min(epoch_count(sample) or 0 for sample in (*first, *second))
    check_count("The number of trials", fewest)
    samples = [draw_down(sample, fewest) for sample in (*first, *second)]
    fitted = clone(transformer).fit(samples)
    rows = np.asarray(fitted.transform(samples))
    mean, base = rows[: len(first)].mean(axis=0), rows[len(first) :].mean(axis=0)
    table = fitted.describe_features()
    names = table["feature"]
    sizes = rows - neutral_values(names)
    size = sizes[len(first) :].mean(axis=0)
    has_ratio = _can_divide(names, sizes, len(first)) & fitted._has_true_zero()
    if (is_zero := has_ratio & (size == 0)).any():
        raise ValueError(f"{names[is_zero].iloc[0]} is 0 in the reference: it has no ratio.")
    if not has_ratio.all():
        warnings.warn(
            f"The contrast is NaN for {listing(names[~has_ratio], 3)}. A ratio means nothing where the reference can "
            "cross 0, as a rise over a baseline, a logarithm or a weak signed value can. Use the column 'difference'.",
            stacklevel=2,
        )
    contrast = (mean - base) / np.where(has_ratio, size, np.nan)
    return table.assign(difference=mean - base, mean=mean, reference=base, contrast=contrast)


def _can_divide(names: pd.Series, sizes: FloatArray, n_first: int) -> BoolArray:
    """Find the columns that are never negative, or are clear of 0 in each row of the reference, which comes last."""
    has_direction = np.array([bool((measure := measure_of(name)) and measure.antisymmetric) for name in names])
    signed = [*_SIGNED, *(code for code, quantity in QUANTITIES.items() if quantity.can_be_negative)]
    is_signed = has_direction | names.map(measure_name).isin(signed).to_numpy() | (sizes < 0).any(axis=0)
    above, below = ((sign * sizes[n_first:] >= _CLEAR_OF_ZERO).all(axis=0) for sign in (1, -1))
    return np.asarray(~is_signed | above | (has_direction & below))
