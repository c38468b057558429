"""One module for each format, each giving the same `Recording`. Internal: nothing here is public."""

from fcml.readers._formats import format_of, known_formats
from fcml.readers._listing import recordings_in
from fcml.readers._mne_files import from_raw
from fcml.readers._opening import files_of, open_recording
from fcml.readers._recording import Recording, UndescribedFileError
from fcml.readers._settings import ReadSettings
from fcml.readers._sidecars import is_bids_recording

__all__ = [
    "ReadSettings",
    "Recording",
    "UndescribedFileError",
    "files_of",
    "format_of",
    "from_raw",
    "is_bids_recording",
    "known_formats",
    "open_recording",
    "recordings_in",
]
