"""The child process that writes what an ANT Neuro file holds into a folder.

It imports nothing of fcml, so as to start quickly.
"""

import json
import sys
from pathlib import Path

import mne
import numpy as np


def export(path: str, folder: Path, most_values: int) -> None:
    from antio import read_cnt
    from antio.parser import read_data, read_info

    raw, file = mne.io.read_raw_ant(path, verbose="error"), read_cnt(path)
    names, units, references, *_ = read_info(file, encoding="latin-1")
    facts = {
        "names": names,
        "kinds": raw.get_channel_types(),
        "units": units,
        "references": references,
        "sfreq": float(raw.info["sfreq"]),
        "n_times": int(raw.n_times),
        "marks": [(float(a["onset"]), float(a["duration"]), str(a["description"])) for a in raw.annotations],
    }
    (folder / "facts.json").write_text(json.dumps(facts))
    if len(names) * raw.n_times <= most_values:
        np.save(folder / "signal.npy", np.asarray(read_data(file, 0, int(raw.n_times)), float))


if __name__ == "__main__":
    export(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
