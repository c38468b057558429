"""Recordings in .mat and .set files: an EEGLAB structure, a FieldTrip structure, or a plain array."""

from pathlib import Path

from fcml._support import listing, suggestion
from fcml.readers._arrays import from_variables
from fcml.readers._companions import all_beside
from fcml.readers._eeglab import from_eeglab, is_eeglab
from fcml.readers._fieldtrip import from_fieldtrip, is_fieldtrip
from fcml.readers._formats import Format
from fcml.readers._matlab import Fields, read_matlab, structures
from fcml.readers._recording import Recording
from fcml.readers._settings import ReadSettings


def open_matlab(path: Path, read: ReadSettings) -> Recording:
    variables = read_matlab(path)
    found = _toolbox_structures(variables)
    is_set = path.suffix.lower() == ".set"
    chosen = [name for name in found if read.variable is None or read.variable in _spellings(name)]
    if is_set and (read.variable is None or not chosen):
        chosen = ["EEG"] if "EEG" in found else list(found)
    if len(chosen) > 1:
        raise ValueError(
            f"it holds several recordings: {listing(chosen)}. Choose with --set 'read.variable={chosen[0]}'."
        )
    if chosen:
        fields = found[chosen[0]]
        return from_eeglab(fields, path, read) if is_eeglab(fields) else from_fieldtrip(fields, read)
    if is_set:
        raise ValueError(f"it holds no EEGLAB structure with data and srate, only: {listing(variables) or 'nothing'}.")
    if found and read.variable and read.variable.split(".")[0] not in variables:
        raise ValueError(f"it holds no recording named {read.variable!r}. {suggestion(read.variable, found)}")
    return from_variables(variables, read)


def _toolbox_structures(variables: Fields) -> dict[str, Fields]:
    """The outermost only: one inside another is a part of its history."""
    found: dict[str, Fields] = {}
    inner = "\0"
    for name, fields in structures(variables):
        if not name.startswith(inner) and (is_eeglab(fields) or is_fieldtrip(fields)):
            found[name], inner = fields, f"{name}.".lstrip(".")
    return found


def _spellings(name: str) -> list[str]:
    return [name, *(f"{name}.{field}".lstrip(".") for field in ("data", "trial", "avg"))]


FORMATS = [
    Format((".mat",), lambda path, read, _: open_matlab(path, read)),
    Format((".set",), lambda path, read, _: open_matlab(path, read), lambda path: all_beside(path, (".fdt", ".dat"))),
]
