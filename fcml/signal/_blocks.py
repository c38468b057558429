"""Arrays are cut into windows, and work into blocks of bounded size."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fcml._support import FloatArray

# This is 8 MB of float64, which is large enough for BLAS and small enough to stay in cache.
BLOCK_VALUES = 2**20
# A block that is read several times over is smaller, to stay in a nearer cache.
CACHED_VALUES = 2**17


def blocks(n_items: int, values_per_item: int, budget: int | None = None) -> Iterator[slice]:
    """Split `range(n_items)` into even slices, each of about `budget` values or of one item."""
    most = max(1, (budget or BLOCK_VALUES) // max(1, values_per_item))
    size = -(-n_items // -(-n_items // most)) if n_items else 1
    for start in range(0, n_items, size):
        yield slice(start, min(start + size, n_items))


def window_step(length: int, overlap: float) -> int:
    return max(1, round(length * (1 - overlap)))


def windows_of(epochs: FloatArray, length: int, overlap: float) -> FloatArray:
    """View epochs as windows, in the shape (n_epochs, n_windows, n_channels, length)."""
    windows = sliding_window_view(epochs, length, axis=-1)[:, :, :: window_step(length, overlap)]
    return np.moveaxis(windows, 2, 1)


def observation_blocks(windows: FloatArray, values_per_window: int) -> Iterator[FloatArray]:
    """Yield the windows of `windows_of` a few at a time, in the shape (n_observations, n_channels, length)."""
    n_epochs, n_windows = windows.shape[:2]
    # A block holds at least 128 observations, so that the kernels' inner loops stay long.
    budget = max(BLOCK_VALUES, 128 * min(values_per_window, BLOCK_VALUES // 16))
    for epochs in blocks(n_epochs, n_windows * values_per_window, budget):
        for part in blocks(n_windows, values_per_window, budget):
            yield windows[epochs, part].reshape(-1, *windows.shape[2:])
