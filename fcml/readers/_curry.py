"""Curry 7 (.dat with .dap and .rs3) and Curry 8 and 9 (.cdt with .cdt.dpa or .cdt.dpo)."""

import re
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from fcml._support import FloatArray
from fcml.readers._companions import all_beside, first_bytes
from fcml.readers._contract import check_size
from fcml.readers._formats import Format
from fcml.readers._mne_files import open_with_mne, require_package
from fcml.readers._recording import Recording
from fcml.readers._settings import VOLTS, ReadSettings
from fcml.readers._units import assumed_volts, voltage_unit
from fcml.signal import Mark, is_break

_HEADERS = (".cdt.dpa", ".cdt.dpo", ".dap")
_COMPANIONS = (*_HEADERS, ".rs3", ".cef", ".ceo", ".cdt.cef", ".cdt.ceo")


def open_curry(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    require_package("curryreader", "Curry files")
    if not (headers := all_beside(path, _HEADERS)):
        raise ValueError(f"its header {path.name}.dpa is missing. Copy it beside the {path.suffix}.")
    # Of a key that each group of channels repeats, the first is that of the EEG.
    lines = re.findall(
        r"^[ \t]*(\w+)[ \t]*=(.*)$", first_bytes(headers[0], 2**24).decode(errors="replace"), re.MULTILINE
    )
    fields = {key: value.strip() for key, value in reversed(lines)}
    n_channels, length, n_trials = (_count(fields, key) for key in ("NumChannels", "NumSamples", "NumTrials"))
    check_size(n_channels, length * n_trials)
    if fields.get("DataSampOrder") in ("CHAN", "1") or fields.get("FrequencyDomain", "0") != "0":
        raise ValueError(
            "fcml does not read Curry files that hold spectra, or one channel after another. Export it as EDF."
        )
    is_text = "ASCII" in (fields.get("DataFormat"), fields.get("DataByteOrder"))
    if not is_text and path.stat().st_size < 4 * n_channels * length * n_trials:
        raise ValueError("it is truncated: it holds fewer samples than its header states. Copy it again.")
    recording = open_with_mne(path, "a Curry file", mne.io.read_raw_curry)
    recording.data_files += map(str, _files(path))
    if not {"mag", "grad"} & set(recording.kinds):
        _apply_unit(recording, fields.get("DataUnit", ""), settings)
    if n_trials > 1 and recording.n_times == length * n_trials:
        _make_trials(recording, length, float(fields.get("TriggerOffsetUsec", 0)) / 1e6)
    return recording


def _count(fields: dict[str, str], key: str) -> int:
    """0 where the header is silent."""
    return int(fields[key]) if fields.get(key, "").isdecimal() else 0


def _apply_unit(recording: Recording, spelling: str, settings: ReadSettings) -> None:
    """MNE scales "uV", and takes any other unit as volts."""
    recording.unit = voltage_unit(spelling)
    if spelling == "uV":
        return
    volts = VOLTS[recording.unit] if recording.unit else assumed_volts(settings.unit, recording.notes)
    unscaled, gains = recording.read, np.where(np.array(recording.kinds) == "eeg", volts, 1.0)

    def read(channels: Sequence[int], stop: int) -> FloatArray:
        return unscaled(channels, stop) * gains[list(channels), None]

    recording.read = read


def _make_trials(recording: Recording, length: int, tmin: float) -> None:
    sfreq = recording.sfreq
    names = {round(mark.onset * sfreq): mark.name for mark in recording.marks if not is_break(mark)}
    zeros = (start - round(tmin * sfreq) for start in range(0, recording.n_times, length))
    trials = [Mark(zero / sfreq, 0.0, names.get(zero, "trial")) for zero in zeros]
    recording.marks = [*trials, *filter(is_break, recording.marks)]
    recording.trial_length, recording.trial_tmin = length, tmin


def _files(path: Path) -> list[Path]:
    return all_beside(path, _COMPANIONS)


def _is_curry_7(path: Path) -> bool:
    return path.suffix.lower() == ".dat" and bool(all_beside(path, (".dap",)))


FORMATS = [Format((".cdt",), open_curry, _files, _is_curry_7)]
