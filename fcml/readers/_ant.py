"""ANT Neuro's .cnt. Its library is native code that can crash on a bad file, so it runs in a child process."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from fcml._support import MAX_VALUES
from fcml.channels import could_be_eeg
from fcml.readers._companions import first_bytes
from fcml.readers._contract import check_size
from fcml.readers._events import trigger_channel, triggers_in
from fcml.readers._mne_files import require_package
from fcml.readers._recording import Recording, from_array
from fcml.readers._references import common_reference
from fcml.readers._settings import VOLTS, ReadSettings
from fcml.readers._units import assumed_volts, shared, voltage_unit
from fcml.signal import Mark

_CHILD = Path(__file__).with_name("_ant_child.py")


def open_ant(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    require_package("antio", "ANT Neuro files")
    head = first_bytes(path, 12)
    if path.stat().st_size < int.from_bytes(head[4:] if head.startswith(b"RF64") else head[4:8], "little"):
        raise ValueError("it is truncated. Copy it again.")
    with tempfile.TemporaryDirectory() as folder:
        _run_child(path, folder, 0 if header_only else MAX_VALUES)
        facts = json.loads(Path(folder, "facts.json").read_text())
        names = facts["names"]
        check_size(len(names), facts["n_times"])
        data = np.empty((len(names), 0)) if header_only else np.load(Path(folder, "signal.npy"))
    recording = from_array(data, names, facts["sfreq"], 1.0)
    recording.n_times, recording.kinds, recording.data_files = facts["n_times"], facts["kinds"], [str(path)]
    recording.marks = [Mark(*mark) for mark in facts["marks"]]
    eeg = [i for i, name in enumerate(names) if recording.kinds[i] == "eeg" and could_be_eeg(name)]
    units = [voltage_unit(spelling) for spelling in facts["units"]]
    other = assumed_volts(settings.unit, [] if all(units[i] for i in eeg) else recording.notes)
    data *= np.array([VOLTS[unit] if unit else other for unit in units])[:, None]
    recording.unit = shared([units[i] for i in eeg])
    recording.reference = common_reference([facts["references"][i] for i in eeg], recording.notes)
    if (trigger := trigger_channel(names, recording.kinds)) is not None:
        recording.find_triggers = lambda: triggers_in(data[trigger], facts["sfreq"])
    return recording


def _run_child(path: Path, folder: str, most_values: int) -> None:
    command = [sys.executable, "-P", str(_CHILD), str(path.absolute()), folder, str(most_values)]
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
