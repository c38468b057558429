"""Finding the stretches in which single channels fail."""

from collections.abc import Sequence

import numpy as np

from fcml._support import BoolArray, FloatArray
from fcml.cleaning._spatial import FEWEST_TO_JUDGE, FLAT, LOUD, NEARLY_FLAT, QUIET
from fcml.cleaning._stretches import Span, shortest_still
from fcml.signal import true_runs

NOT_FINITE = "missing values"
_RAIL_RUN = 3
# A blink or a movement is over sooner.
_LOUD_WINDOWS = 5
_SAMPLES_PER_WINDOW = 16


def suspects(data: FloatArray, sfreq: float, shortest_span: int) -> BoolArray:
    """A quick screen for the channels in which `failed_samples` may find something."""
    least = shortest_still(sfreq)
    step = max(1, min(least, shortest_span) // 4)
    some = np.ascontiguousarray(data[:, ::step])
    same = some[:, 1:] == some[:, :-1]
    thrice = same[:, 2:] & same[:, 1:-1] & same[:, :-2]
    rows, starts = np.divmod(np.flatnonzero(thrice), max(1, thrice.shape[1]))
    # Coarsely stored values often repeat by chance, so the samples between are compared too.
    for offset in range(1, step):
        still = data[rows, starts * step + offset] == some[rows, starts]
        rows, starts = rows[still], starts[still]
    high, low = data.max(axis=1, keepdims=True), data.min(axis=1, keepdims=True)
    found = ~(np.isfinite(high) & np.isfinite(low))[:, 0]
    found[rows] = True
    # Thinning leaves at least a fifth of any run at the rail.
    thinned = np.ascontiguousarray(data[:, ::_RAIL_RUN])
    return found | [5 * np.count_nonzero(at_rail) >= least for at_rail in (thinned == high) | (thinned == low)]


def failed_samples(channel: FloatArray, spans: Sequence[Span], sfreq: float) -> dict[str, BoolArray]:
    """For each kind of fault, the samples within `spans` that have it."""
    inside, flat, clipped = np.zeros((3, len(channel)), bool)
    for start, stop in spans:
        inside[start:stop] = True
    finite, least = np.isfinite(channel), shortest_still(sfreq)
    values = channel[inside & finite]
    at_rail = (channel == values.max(initial=-np.inf)) | (channel == values.min(initial=np.inf))
    for start, stop in spans:
        same = (channel[start + 1 : stop] == channel[start : stop - 1]) & finite[start + 1 : stop]
        runs = np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2) + np.array([start, start + 1])
        lengths = runs[:, 1] - runs[:, 0]
        is_long = lengths >= min(least, stop - start)
        for first, last in runs[is_long]:
            flat[first:last] = True
        for first, last in runs[~is_long & (lengths >= _RAIL_RUN) & at_rail[runs[:, 0]]]:
            clipped[first:last] = True
    # A coarsely stored peak can repeat its value too, but not for long.
    return {NOT_FINITE: inside & ~finite, FLAT: flat, "clipped": clipped & (clipped.sum() >= least)}


def detached(signal: FloatArray, rows: Sequence[int], window: int, are_trials: bool) -> dict[int, dict[str, BoolArray]]:
    """Among `rows`, the samples at which one is far quieter or louder than the rest for some windows on end."""
    n_windows = signal.shape[1] // window
    if len(rows) < FEWEST_TO_JUDGE or not n_windows:
        return {}
    windows = signal[:, : n_windows * window].reshape(len(signal), n_windows, window)
    some = windows[..., :: max(1, window // _SAMPLES_PER_WINDOW)][list(rows)]
    some -= some.mean(axis=2, keepdims=True)
    sizes = np.sqrt(np.einsum("cwt,cwt->cw", some, some))
    typical = np.median(sizes, axis=0)
    # A fault begins and ends somewhere within the windows beside those that show it.
    margin = 0 if are_trials else 1
    faults = [(NEARLY_FLAT, sizes < QUIET * typical, 1 + margin), ("noisy", sizes > LOUD * typical, _LOUD_WINDOWS)]
    found: dict[int, dict[str, BoolArray]] = {}
    for fault, shown, fewest in faults:
        # An artefact that is large in most channels does not make the others quiet.
        if fault == NEARLY_FLAT and shown.any():
            shown &= sizes < 4 * QUIET * np.median(typical)
        for index in np.flatnonzero(shown.sum(axis=1) >= fewest):
            for start, stop in (run for run in true_runs(shown[index]) if run[1] - run[0] >= fewest):
                mask = found.setdefault(rows[int(index)], {}).setdefault(fault, np.zeros(signal.shape[1], bool))
                mask[max(0, start - margin) * window : (stop + margin) * window] = True
    return found
