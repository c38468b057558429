"""Reading EEG files: one module for each format, each giving the same `Recording`. Nothing here is public."""

from fcml.readers._events import BEFORE_THE_START, CODE_COLUMN
from fcml.readers._formats import ReadSettings, format_of, known_formats
from fcml.readers._mne_files import from_raw
from fcml.readers._opening import files_of, open_recording, recordings_in
from fcml.readers._recording import Recording, UndescribedFileError
from fcml.readers._sidecars import is_bids_recording
