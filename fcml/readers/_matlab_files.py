"""Recordings in .mat and .set files: an EEGLAB structure, a FieldTrip structure, or a plain array."""

from pathlib import Path

from fcml._support import listing, suggestion
from fcml.readers._arrays import from_variables
from fcml.readers._eeglab import from_eeglab, is_eeglab
from fcml.readers._fieldtrip import from_fieldtrip, is_fieldtrip
from fcml.readers._formats import Format, ReadSettings, all_beside
from fcml.readers._matlab import Fields, read_matlab, structures
from fcml.readers._recording import Recording


def _open_matlab(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    variables = read_matlab(path)
    found = _toolbox_structures(variables)
    is_set = path.suffix.lower() == ".set"
    chosen = [name for name in found if settings.variable is None or settings.variable in _spellings(name)]
    if is_set and (settings.variable is None or not chosen):
        chosen = ["EEG"] if "EEG" in found else list(found)
    if len(chosen) > 1:
        raise ValueError(
            f"it holds several recordings: {listing(chosen)}. Choose with --set 'read.variable={chosen[0]}'."
        )
    if chosen:
        fields = found[chosen[0]]
        return from_eeglab(fields, path, settings) if is_eeglab(fields) else from_fieldtrip(fields, settings)
    if is_set:
        raise ValueError(f"it holds no EEGLAB structure with data and srate, only: {listing(variables) or 'nothing'}.")
    if found and settings.variable and settings.variable.split(".")[0] not in variables:
        raise ValueError(f"it holds no recording named {settings.variable!r}. {suggestion(settings.variable, found)}")
    return from_variables(variables, settings)


def _toolbox_structures(variables: Fields) -> dict[str, Fields]:
    """Find EEGLAB's and FieldTrip's structures by name. One inside another is part of its history, and is left out."""
    found: dict[str, Fields] = {}
    inner = "\0"
    for name, fields in structures(variables):
        if not name.startswith(inner) and (is_eeglab(fields) or is_fieldtrip(fields)):
            found[name], inner = fields, f"{name}.".lstrip(".")
    return found


def _spellings(name: str) -> list[str]:
    """List the values of read.variable that choose the structure of this name."""
    return [name, *(f"{name}.{field}".lstrip(".") for field in ("data", "trial", "avg"))]


FORMATS = [
    Format((".mat",), _open_matlab),
    Format((".set",), _open_matlab, lambda path: all_beside(path, (".fdt", ".dat"))),
]
