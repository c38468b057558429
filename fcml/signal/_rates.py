"""Sampling rates that differ only by a clock's error or a header's rounding."""

_HAIR = 2e-4


def is_same_rate(first: float, second: float) -> bool:
    return abs(first - second) <= _HAIR * max(first, second)


def nominal_rate(sfreq: float) -> float:
    """95 for 94.999, at which a bin that belongs on a band's edge would fall into the band below."""
    return next(
        (float(near) for near in (round(sfreq, 0), round(2 * sfreq, 0) / 2) if is_same_rate(near, sfreq)), sfreq
    )
