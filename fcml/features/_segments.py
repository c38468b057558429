"""Runs of equally many epochs or windows, in each of which a feature is finished, so that length biases no one."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fcml._support import AnyArray, FloatArray, counted
from fcml.features._samples import DEFAULT_WINDOW, Sample


class ShortSampleWarning(UserWarning):
    """A sample holds less than one run of `segment_size`."""


class Segmented:
    """Adds `segment_size`, which counts a sample's windows if it is cut into any, and else its epochs or seconds."""

    # Estimators that were stored without the attribute find it here.
    segment_size: int | None = None

    def _windows(self, sample: Sample) -> list[FloatArray] | None:
        """The windows that are pooled, as `Sample.windows` gives them. None if whole epochs or stretches are read."""
        return None

    def _is_too_short(self, sample: Sample) -> bool:
        if self.segment_size is None:
            return False
        windows = self._windows(sample)
        return sum(_unit_counts(sample) if windows is None else _window_counts(windows)) < self.segment_size

    def _window_runs(self, sample: Sample) -> Iterator[list[FloatArray]]:
        stacks = self._windows(sample)
        assert stacks is not None
        runs = _runs(_window_counts(stacks), self.segment_size, "window")
        if runs is None:
            yield stacks
        for run in runs or ():
            parts = [stacks[at][np.divmod(np.arange(start, stop), stacks[at].shape[1])] for at, start, stop in run]
            yield [np.concatenate(parts)[None]]

    def _spans(self, sample: Sample) -> list[list[tuple[FloatArray, slice]]]:
        """For each run, the stacks of epochs or the stretches that it draws on, each with the times that count."""
        runs = _runs(_unit_counts(sample), self.segment_size, "second" if sample.continuous else "epoch")
        if runs is None:
            return [[(stack, slice(None)) for stack in sample.stacks]]
        if not sample.continuous:
            return [[(sample.stacks[at][start:stop], slice(None)) for at, start, stop in run] for run in runs]
        second = _second(sample)
        return [[(sample.stacks[at], slice(start * second, stop * second)) for at, start, stop in run] for run in runs]

    def _sample_runs(self, sample: Sample) -> list[Sample]:
        return [replace(sample, stacks=[stack[..., times] for stack, times in run]) for run in self._spans(sample)]


def _window_counts(stacks: Sequence[FloatArray]) -> list[int]:
    return [stack.shape[0] * stack.shape[1] for stack in stacks]


def _second(sample: Sample) -> int:
    return max(1, round(DEFAULT_WINDOW * sample.sfreq))


def _unit_counts(sample: Sample) -> list[int]:
    return [stack.shape[-1] // _second(sample) if sample.continuous else len(stack) for stack in sample.stacks]


def _runs(counts: Sequence[int], size: int | None, unit: str) -> list[list[tuple[int, int, int]]] | None:
    """Each run as (stack, start, stop) for the stacks that it reaches. None means the sample as a whole."""
    if size is None:
        return None
    edges = np.cumsum([0, *counts]).tolist()
    if edges[-1] < size:
        warnings.warn(
            f"A sample has {counted(edges[-1], unit)}, less than one run of segment_size={size}. It is used whole, "
            "so its features may be biased against those of longer samples. Record more, or lower segment_size.",
            ShortSampleWarning,
            stacklevel=2,
        )
        return None
    runs = []
    for start in range(0, edges[-1], size):
        first = min(start, edges[-1] - size)
        reached = range(int(np.searchsorted(edges, first, "right")) - 1, int(np.searchsorted(edges, first + size)))
        runs.append(
            [(at, max(first - edges[at], 0), min(first + size - edges[at], counts[at])) for at in reached if counts[at]]
        )
    return runs


def mean_of_runs(values: Iterable[AnyArray]) -> AnyArray:
    """NaN marks what a flat run leaves undefined. It is passed over, and remains only where every run has it."""
    total, count = np.zeros(()), np.zeros((), int)
    for value in values:
        defined = ~np.isnan(value)
        total, count = total + np.where(defined, value, 0), count + defined
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)
