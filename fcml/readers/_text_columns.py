"""The columns of a text recording as numbers, and what a column of times shows."""

import re

import numpy as np
import pandas as pd

from fcml._support import FloatArray, is_missing, quoted, tidy
from fcml.channels import scalp_name

_DATE = re.compile(r"(\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d")
_PLAUSIBLE_RATES = (20, 50_000)


def column_numbers(column: pd.Series, name: str) -> FloatArray:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float)
    cells = column.map(lambda cell: tidy(str(cell)).replace(",", ".").replace("\u2212", "-"))
    values = pd.to_numeric(cells, errors="coerce")
    if scalp_name(name) and len(odd := column[values.isna() & ~cells.map(is_missing)]):
        raise ValueError(f"sample {odd.index[0] + 1} of {name} is {quoted(odd.iloc[0])}, which is no number.")
    return values.to_numpy(float, na_value=np.nan)


def _dates(column: pd.Series) -> FloatArray | None:
    """Seconds from the first stamp, if the column holds dates with times, or times of day."""
    stamps = column.dropna().astype(str).str.strip()
    if stamps.empty or not (match := _DATE.match(stamps.iloc[0])):
        return None
    clock = stamps if match[1] else "2000-01-01 " + stamps
    dates = pd.to_datetime(clock, format="ISO8601", errors="coerce", utc=True)
    seconds = (dates - dates.iloc[0]).dt.total_seconds()
    if not match[1]:
        seconds += 86400 * (seconds.diff() < -43200).cumsum()  # past midnight
    return seconds.reindex(column.index).to_numpy(float)


def rate_and_gaps(
    column: pd.Series, name: str, is_empty: pd.Series, given: float | None, source: str
) -> tuple[float | None, list[int]]:
    """The rate that a time column shows, and the samples before which time jumps. `source` is what gave `given`."""
    dates = None if pd.api.types.is_numeric_dtype(column) else _dates(column)
    times = column_numbers(column, name) if dates is None else dates
    times = np.where(np.abs(times) < 1e30, times, np.nan)
    rows = np.flatnonzero(~is_empty)
    times, column = times[rows], column.iloc[rows]
    steps = np.diff(times) / np.diff(rows)
    if given is None and len(odd := column[~np.isfinite(times)]):
        raise ValueError(
            f"sample {odd.index[0] + 1} of {name} is {str(odd.iloc[0])!r}, which is no time. Give --sfreq HZ."
        )
    if len(times) < 3 or not np.isfinite(times).all() or times[-1] - times[0] < 1e-9:
        return given, []
    # Stamps are often rounded or sent in packets, so only a jump well beyond the usual is a gap.
    jumps = np.abs(steps) > 2.5 * max(np.quantile(np.abs(steps), 0.99), np.median(steps[steps > 0]))
    step, gaps = float(steps[~jumps].mean()), rows[1:][jumps].tolist()
    if dates is not None and step > 1 / _PLAUSIBLE_RATES[0]:
        raise ValueError(
            f"its column {name} shows a row every {step:.2g} s, which is too seldom for EEG. Export every sample "
            "(in Muse Monitor, set the recording interval to Constant)."
        )
    # A count of samples says nothing of the rate, and neither do stamps that seldom change.
    is_coarse = np.mean(steps == 0) > 0.9 and (dates is None or np.median(steps[steps > 0]) > 0.5)
    if step <= 0 or is_coarse or (np.all(steps[~jumps] == 1) and "ms" not in name.lower()):
        return given, gaps
    per_second = [1000.0] if "ms" in name.lower().replace("timestamps", "") else [1.0, 1000.0]
    per_second = per_second if dates is None else [1.0]
    rates = [unit / step for unit in per_second if _PLAUSIBLE_RATES[0] <= unit / step <= _PLAUSIBLE_RATES[1]]
    if not rates:
        return given, gaps
    if given is not None:
        if all(abs(rate / given - 1) > 0.02 for rate in rates):
            raise ValueError(f"its column {name} shows {rates[0]:.5g} Hz, but {source} says {given:g}.")
        return given, gaps
    # Clocks drift a little; the amplifier's rate is a whole number.
    return float(round(rates[0])) if abs(round(rates[0]) / rates[0] - 1) < 0.002 else float(rates[0]), gaps
