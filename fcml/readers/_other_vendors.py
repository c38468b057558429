"""The other formats with EEG that MNE opens, and that need nothing more than to be recognised."""

import re
from collections.abc import Callable
from pathlib import Path, PureWindowsPath

import mne

from fcml.readers._companions import all_beside, first_bytes
from fcml.readers._formats import Format
from fcml.readers._mne_files import open_with_mne
from fcml.readers._recording import Recording
from fcml.readers._settings import ReadSettings


def _opener(what: str) -> Callable[[Path, ReadSettings, bool], Recording]:
    return lambda path, settings, header_only: open_with_mne(path, what, mne.io.read_raw)


def open_unlisted(path: Path) -> Recording:
    """A table or an argument may name any file that MNE reads."""
    return open_with_mne(path, "any format that fcml knows", mne.io.read_raw)


def _open_nihon_kohden(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    if not re.match(rb"(EEG|QI|DAE)-\d", first_bytes(path, 8)):
        raise ValueError(
            f"it is no Nihon Kohden file. If it is BrainVision data, its header {path.stem}.vhdr is missing: "
            "copy that beside it."
        )
    return open_with_mne(path, "a Nihon Kohden file", mne.io.read_raw_nihon)


def _persyst_files(path: Path) -> list[Path]:
    names = re.findall(r"(?im)^file=(.+)$", first_bytes(path, 2**20).decode(errors="replace"))
    return [path.parent / PureWindowsPath(name.strip()).name for name in names]


def _is_nicolet(path: Path) -> bool:
    return path.suffix.lower() == ".data" and bool(all_beside(path, (".head",)))


def _is_bci2000(path: Path) -> bool:
    return path.suffix.lower() == ".dat" and first_bytes(path, 10).startswith((b"BCI2000V", b"HeaderLen"))


def _is_meg(path: Path) -> bool:
    """MEG systems record EEG too."""
    return path.suffix.lower() in (".sqd", ".con") or (path.suffix == ".ds" and any(path.glob("*.meg4")))


FORMATS = [
    Format((".eeg",), _open_nihon_kohden, lambda path: all_beside(path, (".21e", ".pnt", ".log"))),
    Format((".lay",), _opener("a Persyst file"), _persyst_files),
    Format((".gdf",), _opener("a GDF file")),
    Format((".nedf",), _opener("a Neuroelectrics file")),
    Format((".nxe",), _opener("a Nexstim eXimia file")),
    Format((".ns3",), _opener("a Blackrock file")),
    Format((".mefd",), _opener("a MEF recording")),
    Format((), _opener("a Nicolet file"), lambda path: all_beside(path, (".head",)), _is_nicolet),
    Format((), _opener("a BCI2000 file"), recognises=_is_bci2000),
    Format((), _opener("a KIT or CTF recording"), recognises=_is_meg),
]
