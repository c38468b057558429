"""The vendors' formats that MNE reads for fcml: Neuroscan, ANT Neuro, Curry, EGI, Nihon Kohden and others."""

import importlib.util
import json
import re
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path, PureWindowsPath

import mne
import numpy as np

from fcml._support import MAX_VALUES, FloatArray
from fcml.channels import could_be_eeg
from fcml.readers._channel_info import VOLTS, assumed_volts, voltage_unit
from fcml.readers._events import use_trigger_channel
from fcml.readers._formats import Format, ReadSettings, all_beside, first_bytes
from fcml.readers._mne_files import TRUNCATED, from_raw, open_with_mne, read_with_mne
from fcml.readers._recording import Recording, check_size, from_array
from fcml.signal import Mark, is_break

_TOO_FEW_SAMPLES = "it is truncated: it holds fewer samples than its header states. Copy it again."
_CNT_SETUP_BYTES, _CNT_CHANNEL_BYTES, _CNT_BAD_FLAG = 900, 75, 14

_ANT_CHILD = Path(__file__).with_name("_ant_child.py")

_CURRY_HEADERS = (".cdt.dpa", ".cdt.dpo", ".dap")
_CURRY_COMPANIONS = (*_CURRY_HEADERS, ".rs3", ".cef", ".ceo", ".cdt.cef", ".cdt.ceo")

# This unpacks the version, year, month and day, and then the numbers of channels, samples and event codes.
_EGI_HEADER = struct.Struct(">ihhh12xh6xih")
_EGI_SAMPLE_BYTES = {2: 2, 4: 4, 6: 8}


def _open_cnt(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    """Open a .cnt file, which is the extension of two unrelated formats, Neuroscan's and ANT Neuro's."""
    setup = first_bytes(path, _CNT_SETUP_BYTES)
    if setup.startswith((b"RIFF", b"RF64")):
        return _open_ant(path, settings, header_only)
    if not setup.startswith(b"Version"):
        raise ValueError("it is neither a Neuroscan nor an ANT Neuro .cnt file. Export it as EDF or BrainVision.")
    return _open_neuroscan(path, setup.ljust(_CNT_SETUP_BYTES, b"\0"))


def _open_neuroscan(path: Path, setup: bytes) -> Recording:
    (n_channels,), (stated,) = struct.unpack_from("<H", setup, 370), struct.unpack_from("<i", setup, 864)
    (end,), start = struct.unpack_from("<I", setup, 886), _CNT_SETUP_BYTES + _CNT_CHANNEL_BYTES * n_channels
    if path.stat().st_size < max(start, end):
        raise ValueError("it is truncated: it ends before its table of events. Copy it again.")
    if not n_channels or end <= start:
        raise ValueError("it holds no signal.")
    exact = [width for width in (2, 4) if end - start == width * n_channels * stated]
    width = exact[0] if exact else _width_by_content(path, start, end, n_channels)
    room = (end - start) // (width * n_channels)
    recording = read_with_mne(
        "a Neuroscan file", lambda: from_raw(mne.io.read_raw_cnt(path, data_format=f"int{8 * width}"), check_end=False)
    )
    notes = recording.notes
    recording.n_times = min(recording.n_times, room, stated if stated > 0 else room)
    if not exact:
        notes.append(f"The Neuroscan header does not settle the size of a sample; the values show {8 * width} bits")
    if recording.n_times < room:
        notes.append("The file has room for more samples than its header states, and only those stated are read")
    # MNE also takes the fifth byte of a label for the flag of a bad channel, which marks every long name bad.
    flags = first_bytes(path, start)[_CNT_SETUP_BYTES + _CNT_BAD_FLAG :: _CNT_CHANNEL_BYTES]
    flagged = {name for name, flag in zip(recording.names, flags, strict=False) if flag}
    recording.bads = [name for name in recording.bads if len(name) < 5 or name in flagged]
    # The file's positions are places on a screen.
    recording.unit, recording.positions, recording.reference = "uV", {}, None
    return recording


def _width_by_content(path: Path, start: int, end: int, n_channels: int) -> int:
    """Tell from the values whether a Neuroscan sample has 2 or 4 bytes.

    The upper half of a 32-bit sample hardly moves. With 16 bits, every second word is a signal like the others.
    """
    n_frames = min((end - start) // (4 * n_channels), 2**20 // n_channels)
    words = np.fromfile(path, "<i2", 2 * n_channels * n_frames, offset=start).reshape(n_frames, n_channels, 2)
    lower, upper = np.abs(np.diff(words.astype(np.int32), axis=0)).sum(axis=(0, 1))
    return 4 if upper * 10 < lower else 2


def _open_ant(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    """Read an ANT Neuro file in a child process, because its library is native code that a bad file can crash."""
    _require_package("antio", "ANT Neuro files")
    head = first_bytes(path, 12)
    if path.stat().st_size < int.from_bytes(head[4:] if head.startswith(b"RF64") else head[4:8], "little"):
        raise ValueError(TRUNCATED)
    with tempfile.TemporaryDirectory() as folder:
        _run_ant_child(path, folder, 0 if header_only else MAX_VALUES)
        facts = json.loads(Path(folder, "facts.json").read_text())
        names = facts["names"]
        check_size(len(names), facts["n_times"])
        data = np.empty((len(names), 0)) if header_only else np.load(Path(folder, "signal.npy"))
    recording = from_array(data, names, facts["sfreq"], 1.0)
    recording.n_times, recording.kinds, recording.data_files = facts["n_times"], facts["kinds"], [str(path)]
    recording.marks = [Mark(*mark) for mark in facts["marks"]]
    units = [voltage_unit(spelling) for spelling in facts["units"]]
    unitless = [name for i, name in enumerate(names) if recording.kinds[i] == "eeg" and not units[i]]
    recording.unit_is_guessed = settings.unit is None and any(map(could_be_eeg, unitless))
    other = assumed_volts(settings.unit, recording.notes if recording.unit_is_guessed else [])
    data *= np.array([VOLTS[unit] if unit else other for unit in units])[:, None]
    recording.describe_eeg(units, facts["references"])
    use_trigger_channel(recording)
    return recording


def _run_ant_child(path: Path, folder: str, most_values: int) -> None:
    command = [sys.executable, "-P", str(_ANT_CHILD), str(path.absolute()), folder, str(most_values)]
    seconds = 120 + path.stat().st_size / 1e6
    try:
        child = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        cause = f"it had not finished after {seconds:.0f} s"
    else:
        if child.returncode == 0:
            return
        last_line = child.stderr.decode(errors="replace").strip().split("\n")[-1][:200]
        cause = last_line if child.returncode == 1 else "it crashed"
    raise ValueError(f"ANT Neuro's library cannot read it ({cause}). Export it as EDF or BrainVision.")


def _open_curry(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    """Open Curry 7 (.dat with .dap and .rs3), or Curry 8 or 9 (.cdt with .cdt.dpa or .cdt.dpo)."""
    _require_package("curryreader", "Curry files")
    if not (headers := all_beside(path, _CURRY_HEADERS)):
        raise ValueError(f"its header {path.name}.dpa is missing. Copy it beside the {path.suffix}.")
    # Of a key that each group of channels repeats, the first is that of the EEG.
    header = first_bytes(headers[0], 2**24).decode(errors="replace")
    lines = re.findall(r"^[ \t]*(\w+)[ \t]*=(.*)$", header, re.MULTILINE)
    fields = {key: value.strip() for key, value in reversed(lines)}
    counts = (fields.get(key, "") for key in ("NumChannels", "NumSamples", "NumTrials"))
    n_channels, length, n_trials = (int(count) if count.isdecimal() else 0 for count in counts)
    check_size(n_channels, length * n_trials)
    if fields.get("DataSampOrder") in ("CHAN", "1") or fields.get("FrequencyDomain", "0") != "0":
        raise ValueError(
            "fcml does not read Curry files that hold spectra, or one channel after another. Export it as EDF."
        )
    is_text = "ASCII" in (fields.get("DataFormat"), fields.get("DataByteOrder"))
    if not is_text and path.stat().st_size < 4 * n_channels * length * n_trials:
        raise ValueError(_TOO_FEW_SAMPLES)
    recording = open_with_mne(path, "a Curry file", mne.io.read_raw_curry)
    recording.data_files += map(str, all_beside(path, _CURRY_COMPANIONS))
    if not {"mag", "grad"} & set(recording.kinds):
        _apply_curry_unit(recording, fields.get("DataUnit", ""), settings)
    if n_trials > 1 and recording.n_times == length * n_trials:
        _make_curry_trials(recording, length, float(fields.get("TriggerOffsetUsec", 0)) / 1e6)
    return recording


def _apply_curry_unit(recording: Recording, spelling: str, settings: ReadSettings) -> None:
    """Scale the EEG by the header's unit. MNE scales only "uV", and takes any other unit as volts."""
    recording.unit = voltage_unit(spelling)
    recording.unit_is_guessed = not (recording.unit or settings.unit)
    if spelling == "uV":
        return
    volts = VOLTS[recording.unit] if recording.unit else assumed_volts(settings.unit, recording.notes)
    unscaled, gains = recording.read, np.where(np.array(recording.kinds) == "eeg", volts, 1.0)

    def read(channels: Sequence[int], stop: int) -> FloatArray:
        return unscaled(channels, stop) * gains[list(channels), None]

    recording.read = read


def _make_curry_trials(recording: Recording, length: int, tmin: float) -> None:
    sfreq = recording.sfreq
    names = {round(mark.onset * sfreq): mark.name for mark in recording.marks if not is_break(mark)}
    zeros = (start - round(tmin * sfreq) for start in range(0, recording.n_times, length))
    trials = [Mark(zero / sfreq, 0.0, names.get(zero, "trial")) for zero in zeros]
    recording.marks = [*trials, *filter(is_break, recording.marks)]
    recording.trial_length, recording.trial_tmin = length, tmin


def _is_curry_7(path: Path) -> bool:
    return path.suffix.lower() == ".dat" and bool(all_beside(path, (".dap",)))


def _open_egi(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    """Open EGI's .mff folder or its simple binary .raw file."""
    if path.suffix.lower() == ".mff":
        for package in ("mffpy", "defusedxml"):
            _require_package(package, "EGI .mff recordings")
    else:
        _check_egi_binary(path)
    recording = open_with_mne(path, "a continuous EGI recording", mne.io.read_raw_egi)
    recording.unit = "uV"
    return recording


def _check_egi_binary(path: Path) -> None:
    version, *_, n_channels, n_times, n_codes = _EGI_HEADER.unpack(first_bytes(path, _EGI_HEADER.size))
    if version not in _EGI_SAMPLE_BYTES:
        raise ValueError("fcml does not read segmented EGI .raw files. Export the continuous recording.")
    signal_bytes = (n_channels + n_codes) * n_times * _EGI_SAMPLE_BYTES[version]
    if path.stat().st_size < _EGI_HEADER.size + 4 * n_codes + signal_bytes:
        raise ValueError(_TOO_FEW_SAMPLES)


def _is_egi_binary(path: Path) -> bool:
    """Recognise EGI's .raw by its version number, since cameras and many programs use that extension too."""
    head = first_bytes(path, _EGI_HEADER.size) if path.suffix.lower() == ".raw" else b""
    return len(head) == _EGI_HEADER.size and 2 <= _EGI_HEADER.unpack(head)[0] <= 7


def _open_nihon_kohden(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    if not re.match(rb"(EEG|QI|DAE)-\d", first_bytes(path, 8)):
        raise ValueError(
            f"it is no Nihon Kohden file. If it is BrainVision data, its header {path.stem}.vhdr is missing: "
            "copy that beside it."
        )
    return open_with_mne(path, "a Nihon Kohden file", mne.io.read_raw_nihon)


def _open_eximia(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    """Open a file that has no header, and always 64 channels of two bytes."""
    return open_with_mne(path, "a Nexstim eXimia file", mne.io.read_raw, is_truncated=path.stat().st_size % 128 > 0)


def _persyst_files(path: Path) -> list[Path]:
    names = re.findall(r"(?im)^file=(.+)$", first_bytes(path, 2**20).decode(errors="replace"))
    return [path.parent / PureWindowsPath(name.strip()).name for name in names]


def _is_nicolet(path: Path) -> bool:
    return path.suffix.lower() == ".data" and bool(all_beside(path, (".head",)))


def _is_bci2000(path: Path) -> bool:
    return path.suffix.lower() == ".dat" and first_bytes(path, 10).startswith((b"BCI2000V", b"HeaderLen"))


def _is_meg(path: Path) -> bool:
    """Recognise the files of KIT and CTF, which are MEG systems that record EEG too."""
    return path.suffix.lower() in (".sqd", ".con") or (path.suffix == ".ds" and any(path.glob("*.meg4")))


def _opener(what: str, package: str | None = None) -> Callable[[Path, ReadSettings, bool], Recording]:
    """Make the `open` of a format that needs no more than MNE's own reader, and any `package` that this uses."""

    def open_file(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
        if package:
            _require_package(package, what)
        return open_with_mne(path, what, mne.io.read_raw)

    return open_file


def _require_package(package: str, what: str) -> None:
    if importlib.util.find_spec(package) is None:
        extra = "" if package == "pymef" else ", or fcml's extra `formats`"
        raise ValueError(f"reading {what} needs the package {package}. Install it{extra}.")


# A table or an argument may name any file that MNE reads, so MNE is tried on a file of no listed format.
UNLISTED = Format((), _opener("any format that fcml knows"))

FORMATS = [
    Format((".cnt",), _open_cnt, lambda path: all_beside(path, (".evt", ".seg", ".trg"))),
    Format((".cdt",), _open_curry, lambda path: all_beside(path, _CURRY_COMPANIONS), _is_curry_7),
    Format((".mff",), _open_egi, recognises=_is_egi_binary),
    Format((".eeg",), _open_nihon_kohden, lambda path: all_beside(path, (".21e", ".pnt", ".log"))),
    Format((".lay",), _opener("a Persyst file"), _persyst_files),
    Format((".gdf",), _opener("a GDF file")),
    Format((".nedf",), _opener("a Neuroelectrics file", "defusedxml")),
    Format((".nxe",), _open_eximia),
    Format((".ns3",), _opener("a Blackrock file")),
    Format((".mefd",), _opener("a MEF recording", "pymef")),
    Format((), _opener("a Nicolet file"), lambda path: all_beside(path, (".head",)), _is_nicolet),
    Format((), _opener("a BCI2000 file"), recognises=_is_bci2000),
    Format((), _opener("a KIT or CTF recording"), recognises=_is_meg),
]
