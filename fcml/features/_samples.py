"""Samples: the signals of one person or recording, which become one row of features.

`as_samples` turns a user's `X` into a sequence, and `read_sample` turns each item of it into a `Sample`. Code that
computes features sees only `Sample`, whether the user gave arrays or MNE objects.
"""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from fcml._support import MAX_CHANNELS, MAX_VALUES, FloatArray, check_limit, listing
from fcml.signal import Mark, is_constant, nominal_rate, usable_spans, windows_of

if TYPE_CHECKING:
    from mne import BaseEpochs
    from mne.io import BaseRaw

# One sample as a user gives it, and the `X` that holds several.
SampleLike: TypeAlias = "np.ndarray | Sequence[np.ndarray] | pd.DataFrame | BaseEpochs | BaseRaw"
Samples: TypeAlias = "Sequence[SampleLike] | np.ndarray | pd.Series | pd.DataFrame | BaseEpochs | BaseRaw"

# A continuous signal is cut into windows of this many seconds, unless the user sets another length.
DEFAULT_WINDOW = 1.0
_BRAIN_TYPES = {"eeg", "csd", "seeg", "ecog", "dbs", "mag", "grad"}
_first_number = ContextVar("first_number", default=0)


class SingleEpochError(ValueError):
    """A sample has one observation, and the measure compares several."""


class BiasWarning(UserWarning):
    """Something other than the brain shapes a sample's features."""


class SampleError(ValueError):
    """One sample cannot be used. The `args` are its index in `X` and the error that says why."""

    def __str__(self) -> str:
        return "sample {}: {}".format(*self.args)


@dataclass(frozen=True)
class Sample:
    """The signals of one sample, as stacks of shape (n_epochs, n_channels, n_times).

    Epochs make one stack. A `continuous` recording makes a stack of one epoch for each stretch between its bad
    annotations. `names` is None for unnamed channels, and only MNE epochs have a `tmin`. `passband` has the edges of
    the filters that an MNE object has been through.
    """

    stacks: list[FloatArray]
    sfreq: float
    names: list[str] | None
    bads: list[str]
    tmin: float | None
    continuous: bool
    passband: tuple[float, float] = (0.0, np.inf)

    @property
    def n_channels(self) -> int:
        return self.stacks[0].shape[1]

    @property
    def names_or_numbers(self) -> list[str]:
        return self.names or [f"ch{index}" for index in range(self.n_channels)]

    @property
    def n_epochs(self) -> int:
        return sum(len(stack) for stack in self.stacks)

    @property
    def n_points(self) -> int:
        """Count the time points in all epochs and stretches together."""
        return sum(len(stack) * stack.shape[-1] for stack in self.stacks)

    @property
    def longest(self) -> int:
        """Count the time points in the longest epoch or stretch."""
        return max(stack.shape[-1] for stack in self.stacks)

    def at_least(self, n_times: float) -> list[FloatArray]:
        """Return the stacks that have at least `n_times` time points."""
        return [stack for stack in self.stacks if stack.shape[-1] >= n_times - 1e-6]

    def windows(self, window: float | None, overlap: float = 0.5) -> list[FloatArray]:
        """Cut each stack into windows of `window` seconds, as a view (n_epochs, n_windows, n_channels, n_times).

        With None, each epoch is one window. A lone epoch or a stretch is still cut, at the default length.
        """
        if window is None and self.n_epochs > 1 and not self.continuous:
            return [stack[:, None] for stack in self.stacks]
        length = round((window or DEFAULT_WINDOW) * self.sfreq)
        if window is None:
            length = min(length, self.longest)
        if not 3 <= length <= self.longest:
            raise ValueError(
                f"a window of {length / self.sfreq:.3g} s must hold at least 3 samples and fit the signal, "
                f"which lasts {self.longest / self.sfreq:.3g} s. Set window= to suit."
            )
        return [windows_of(stack, length, overlap) for stack in self.at_least(length)]


# An MNE object can only exist once the module of its class is imported, so these two checks import nothing.
def is_epochs(item: object) -> "TypeGuard[BaseEpochs]":
    return isinstance(item, getattr(sys.modules.get("mne.epochs"), "BaseEpochs", ()))


def is_raw(item: object) -> "TypeGuard[BaseRaw]":
    return isinstance(item, getattr(sys.modules.get("mne.io.base"), "BaseRaw", ()))


def _is_table(item: object) -> TypeGuard[pd.DataFrame]:
    return hasattr(item, "iloc")


def as_samples(X: Any) -> Sequence[SampleLike]:
    """Check that `X` holds samples, and return it as a sequence with one item for each row of output."""
    if is_raw(X):
        return [X]
    if is_epochs(X):
        epochs = X if X.preload else X.copy().load_data()
        return [epochs[index] for index in range(len(epochs))]
    if _is_table(X):
        X = X.to_numpy()
    if isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 2 and X.size and not np.isscalar(X[0, 0]):
        if X.shape[1] > 1:
            raise ValueError(f"X has {X.shape[1]} columns, but a feature step reads one column of samples. Select it.")
        X = X[:, 0]  # A ColumnTransformer hands on a table of one column.
    if isinstance(X, str | dict) or not hasattr(X, "__getitem__") or getattr(X, "ndim", 1) == 0:
        raise ValueError(f"X must be a list or array of samples, or an MNE object, got {type(X).__name__}.")
    if getattr(X, "ndim", 1) == 2:
        raise ValueError(
            f"X has the shape {X.shape}, but must be a sequence of samples. "
            "If it is one stretch of (n_channels, n_times), pass [X]."
        )
    if len(X) == 0:
        raise ValueError("X holds no sample.")
    return X


def read_sample(item: SampleLike, sfreq: float | None, ch_names: Sequence[str] | None) -> Sample:
    """Check and convert one sample. `sfreq` and `ch_names` describe an array, since MNE objects bring their own."""
    if isinstance(item, Sample):
        return item
    if is_epochs(item) or is_raw(item):
        return _from_mne(item)
    if _is_table(item) and all(isinstance(name, str) for name in item.index):
        ch_names = list(item.index)  # A table of channels by times brings its own names.
    try:
        array = np.asarray(item)
    except ValueError:
        raise ValueError("its epochs or channels differ in length.") from None
    if array.dtype.kind not in "fiu" or array.ndim not in (2, 3):
        raise ValueError(
            "a sample is an array of real numbers, (n_epochs, n_channels, n_times) or (n_channels, n_times), "
            f"or an MNE Epochs or Raw. Got {type(item).__name__} of shape {array.shape} and type {array.dtype}."
        )
    _check_shape(array.shape, ch_names)
    if sfreq is None:
        raise ValueError("an array has no sampling rate of its own: give sfreq, in Hz.")
    stack = array.astype(np.float64, copy=False).reshape(-1, *array.shape[-2:])
    names = None if ch_names is None else [str(name) for name in ch_names]
    return Sample([stack], nominal_rate(float(sfreq)), names, [], None, continuous=array.ndim == 2)


def _check_shape(shape: tuple[int, ...], ch_names: Sequence[str] | None) -> None:
    n_channels, n_times = shape[-2:]
    axes = "The last two axes must be (n_channels, n_times)."
    if 0 in shape or n_times < 2:
        raise ValueError(f"its shape {shape} holds no signal.")
    if ch_names is not None and len(ch_names) != n_channels:
        raise ValueError(f"its shape {shape} has {n_channels} channels, but ch_names has {len(ch_names)}. {axes}")
    check_limit(n_channels, MAX_CHANNELS, "channels", axes)
    check_limit(int(np.prod(shape)), MAX_VALUES, "values in one sample")
    if ch_names is None and n_channels > max(n_times, 64):
        raise ValueError(
            f"its shape {shape} has more channels than time points, the limit for unnamed channels. {axes} "
            "Swap them or, if the shape is right, give ch_names."
        )


def _from_mne(item: "BaseEpochs | BaseRaw") -> Sample:
    kinds = item.get_channel_types()
    picks = [index for index, kind in enumerate(kinds) if kind in _BRAIN_TYPES]
    picks = picks or [index for index, kind in enumerate(kinds) if kind == "misc"]
    if not picks:
        raise ValueError(f"it has no EEG channel, only {listing(sorted(set(kinds)))}.")
    check_limit(len(picks), MAX_CHANNELS, "channels")
    names, bads, sfreq = [item.ch_names[i] for i in picks], list(item.info["bads"]), float(item.info["sfreq"])
    if not all(projector["active"] for projector in item.info["projs"]):
        # MNE applies projectors when it cuts epochs, so a Raw and its Epochs would otherwise differ.
        with sys.modules["mne"].use_log_level("error"):
            item = item.copy().load_data().apply_proj()
    # Without a low-pass filter, MNE gives the Nyquist frequency.
    rate, lowpass = nominal_rate(sfreq), item.info["lowpass"]
    passband = (item.info["highpass"], lowpass if 0 < lowpass < sfreq / 2 else np.inf)
    if is_epochs(item):
        epochs = item if item.preload else item.copy()  # Reading drops bad epochs in place.
        data = epochs.get_data(None if len(picks) == len(kinds) else picks, copy=False, verbose="error")
        if len(data) == 0:
            raise ValueError("it has no epochs left.")
        tmin = float(item.tmin) * (sfreq / rate)
        return Sample([data.astype(np.float64, copy=False)], rate, names, bads, tmin, False, passband)
    data = item.get_data(picks)
    marks = [Mark(a["onset"] - item.first_time, a["duration"], a["description"]) for a in item.annotations]
    spans = usable_spans(marks, np.ones(data.shape[1], bool), sfreq)
    if not spans:
        raise ValueError("all of it is annotated as bad.")
    return Sample([data[None, :, start:stop] for start, stop in spans], rate, names, bads, None, True, passband)


def check_finite(stacks: Sequence[FloatArray], names: Sequence[str]) -> None:
    for stack in stacks:
        # A sum is finite only if all its terms are, and one product is the quickest way to sum.
        rows = stack.reshape(-1, stack.shape[-1]) if stack.flags.c_contiguous else stack
        with np.errstate(invalid="ignore", over="ignore"):
            finite = np.isfinite(rows @ np.ones(stack.shape[-1])).reshape(stack.shape[:2]).all(axis=0)
        if not finite.all():
            faulty = listing(np.array(names)[~finite])
            raise ValueError(f"channel {faulty} holds NaN or infinite values. Mend it, or leave it out.")


def check_not_flat(stacks: Sequence[FloatArray], names: Sequence[str]) -> None:
    # The first epoch nearly always shows that no channel is flat, and the others then need no look.
    flat = is_constant(stacks[0][0])
    for stack in stacks if flat.any() else ():
        flat &= is_constant(stack).all(axis=0)
    if flat.any():
        faulty = listing(np.array(names)[flat])
        raise ValueError(f"channel {faulty} is flat throughout. Interpolate it, or leave it out.")


@contextmanager
def naming_sample(index: int) -> Iterator[None]:
    """Turn a ValueError into a `SampleError`, which tells the user which sample is at fault."""
    try:
        yield
    except ValueError as error:
        raise SampleError(_first_number.get() + index, error) from error


@contextmanager
def numbering_from(start: int) -> Iterator[None]:
    """Make errors count samples from `start`, for a caller who passes a cohort on in chunks."""
    token = _first_number.set(start)
    try:
        yield
    finally:
        _first_number.reset(token)
