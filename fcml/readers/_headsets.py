"""What the text exports of Muse Monitor, Emotiv and OpenBCI state beyond a plain table."""

import re

import numpy as np
import pandas as pd

from fcml._support import MAX_CHANNELS
from fcml.channels import scalp_name

_PREFIXED = re.compile(r"(?:RAW_|EEG\.)(.+)", re.IGNORECASE)
_RATE = re.compile(r"^%\s*Sample Rate\s*=\s*(\d+(?:\.\d+)?)|^title:.*?\bsampling(?: rate)?:\s*(?:eeg_)?(\d+)", re.M)
_SIGNS = {"HeadBandOn", "Elements", "AUX_RIGHT", "EEG.Counter", "EXG Channel 0"}
OPENBCI_SIGNAL = re.compile(r"EXG Channel \d+")
EMOTIV_MARKER = "MarkerValueInt"


def is_headset(names: list[str]) -> bool:
    """All three write microvolts."""
    return bool(_SIGNS.intersection(names))


def electrode(name: str) -> str | None:
    """AF7 for `RAW_AF7` or `EEG.AF7`, but not for `Delta_AF7` or `CQ.AF7`."""
    match = _PREFIXED.fullmatch(name)
    return match[1] if match and scalp_name(match[1]) else None


def stated_rate(text: str) -> float | None:
    match = _RATE.search(text[:4096])
    return float(match[1] or match[2]) if match else None


def openbci_header(text: str, width: int) -> list[str]:
    """Older versions name no columns, and state only how many are channels."""
    match = re.match(r"%OpenBCI.*\n%Number of channels = (\d{1,3})\b", text)
    if not match or not 0 < int(match[1]) < min(width, MAX_CHANNELS):
        return []
    names = ["Sample Index", *(f"EXG Channel {index}" for index in range(int(match[1])))]
    return names + [f"Other {index}" for index in range(width - len(names))]


def lost_packets(counter: pd.Series) -> list[int]:
    """The samples before which OpenBCI's counter, which wraps around, skips some."""
    counts = pd.to_numeric(counter, errors="coerce").to_numpy(float)
    counts = np.where(np.abs(counts) < 2**53, counts, np.nan)
    steps = np.diff(counts)
    if not (steps > 0).any():
        return []
    steps[steps < 0] += np.nanmax(counts) - np.nanmin(counts) + (usual := np.median(steps[steps > 0]))
    return list((np.flatnonzero(steps > usual) + 1).tolist())


def without_muse_events(names: list[str], columns: list[pd.Series]) -> tuple[list[pd.Series], list[tuple[int, str]]]:
    """Muse Monitor gives each blink or marker a row of its own, which is no sample."""
    signals = [column for name, column in zip(names, columns, strict=True) if electrode(name)]
    if "Elements" not in names or not signals:
        return columns, []
    elements = columns[names.index("Elements")]
    is_sample = elements.isna() | pd.concat(signals, axis=1).notna().any(axis=1)
    places = is_sample.cumsum() - is_sample
    events = [(int(places[row]), str(name).strip("/ ")) for row, name in elements.dropna().items()]
    return [column[is_sample].reset_index(drop=True) for column in columns], events
