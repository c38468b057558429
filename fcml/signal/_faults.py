"""Faults that show in any array of epochs: constant signals, bridged channels, and copied recordings."""

import numpy as np

from fcml._support import BoolArray, FloatArray

_BRIDGED_CORRELATION = 0.9999
_BRIDGE_VALUES = 8192
_FINGERPRINT_LENGTH = 128


def is_constant(signals: FloatArray) -> BoolArray:
    """Find the constant signals. Only those whose first, middle and last values agree are read in full."""
    first = signals[..., 0]
    constant = (first == signals[..., -1]) & (first == signals[..., signals.shape[-1] // 2])
    if constant.any():
        with np.errstate(invalid="ignore"):
            constant[constant] = np.ptp(signals[constant], axis=-1) == 0
    return constant


def bridged_pairs(epochs: FloatArray) -> list[tuple[int, int]]:
    """Find the pairs of channels of which one is a multiple of the other."""
    n_epochs, n_channels, n_times = epochs.shape
    some = epochs[:: max(1, n_epochs * n_times // _BRIDGE_VALUES), :, :_BRIDGE_VALUES]
    # Slopes are compared, so that a drift which all channels share is not taken for a bridge.
    slopes = np.diff(some, axis=-1).transpose(1, 0, 2).reshape(n_channels, -1)
    products = slopes @ slopes.T
    norms = np.sqrt(np.diag(products))
    bridged = np.triu(np.abs(products) > _BRIDGED_CORRELATION * np.outer(norms, norms), k=1)
    return [(int(a), int(b)) for a, b in np.argwhere(bridged)]


def fingerprint(epochs: FloatArray) -> FloatArray:
    """Reduce a recording to a unit vector that a copy shares, whatever its scale and its channels' order."""
    start = epochs[: -(-_FINGERPRINT_LENGTH // epochs.shape[-1]) + 1, :, : _FINGERPRINT_LENGTH + 1]
    strength = np.linalg.norm(np.diff(start, axis=-1), axis=1).ravel()[:_FINGERPRINT_LENGTH]
    centred = np.zeros(_FINGERPRINT_LENGTH)
    centred[: len(strength)] = strength - strength.mean()
    return centred / (np.linalg.norm(centred) or 1.0)
