"""Cutting a cleaned signal into epochs, and choosing among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fcml._support import FloatArray, listing
from fcml.cleaning._filtered import Filtered
from fcml.cleaning._log import Log
from fcml.cleaning._settings import EpochSettings
from fcml.cleaning._spatial import Interpolator
from fcml.signal import robust_z

# Interpolation inflates connectivity and dropping does not, so epochs are dropped while this share is left.
_LEAST_KEPT = 0.5


@dataclass(frozen=True)
class Prepared:
    """`epochs` has the shape (n_epochs, n_channels, n_times), with the layout's outputs as channels."""

    epochs: FloatArray
    conditions: list[str]
    log: Log


def settle_dropouts(
    filtered: Filtered, starts: list[tuple[int, str]], length: int, interpolator: Interpolator, max_bad: int, log: Log
) -> tuple[list[tuple[int, str]], dict[int, list[str]]]:
    """The epochs to keep and, by their starts, all the channels to interpolate in those that a dropout touches."""
    masks = {name: mask for name, mask in filtered.dropouts.items() if name not in log.interpolated}
    if not masks:
        return starts, {}
    failing = {start: [n for n, mask in masks.items() if mask[start : start + length].any()] for start, _ in starts}
    mended = {}
    if sum(not names for names in failing.values()) < _LEAST_KEPT * len(failing):
        bads = {start: sorted([*names, *log.interpolated]) for start, names in failing.items() if names}
        mended = {s: names for s, names in bads.items() if len(names) <= max_bad and interpolator.can_replace(names)}
    for name in masks:
        if touched := [start for start, names in failing.items() if name in names]:
            log.dropouts[name], log.dropout_epochs[name] = listing(filtered.causes[name]), len(touched)
            fate = " or ".join(sorted({"interpolated" if start in mended else "dropped" for start in touched}))
            log.notes.append(f"{name} fails in part of the recording ({log.dropouts[name]}); those epochs are {fate}")
    kept = [(start, condition) for start, condition in starts if not failing[start] or start in mended]
    if not kept:
        causes = listing((f"{name} ({cause})" for name, cause in log.dropouts.items()), 25)
        raise ValueError(
            f"in every epoch a channel fails that cannot be interpolated (clean.max_bad is {max_bad}): {causes}. "
            "Leave out the worst with --set clean.drop=..."
        )
    log.keep(len(kept), "with a failing channel")
    return kept, mended


def cut(
    signal: FloatArray,
    starts: Sequence[tuple[int, str]],
    length: int,
    mended: Mapping[int, FloatArray],
    settings: EpochSettings,
    log: Log,
) -> Prepared:
    """`mended` has, by their starts, the epochs that replace those of `signal`."""
    epochs = np.empty((len(starts), len(signal), length))
    for epoch, (start, _) in zip(epochs, starts, strict=True):
        epoch[:] = mended[start] if start in mended else signal[:, start : start + length]
    kept = np.arange(len(starts))
    if settings.reject is not None:
        sizes = np.ptp(epochs, axis=2).max(axis=1)
        kept = kept[robust_z(np.log(np.maximum(sizes, np.finfo(float).tiny))) <= settings.reject]
        log.keep(len(kept), "outlying")
    if (count := settings.count) is not None:
        kept = kept[:count]
        log.keep(len(kept), "beyond the common count")
    for place in np.flatnonzero(kept != np.arange(len(kept))):  # in place, since a copy would double the memory
        epochs[place] = epochs[kept[place]]
    return Prepared(epochs[: len(kept)], [starts[int(index)][1] for index in kept], log)
