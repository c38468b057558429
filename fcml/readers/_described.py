"""Signals whose rate, names or unit may have to come from the options."""

import math

from fcml._support import AnyArray
from fcml.readers._recording import Recording, UndescribedFileError, from_array
from fcml.readers._settings import VOLTS

# Wide enough for any amplifier, and narrow enough that times stay finite.
_POSSIBLE_RATES = (1e-6, 1e9)


def require_description(sfreq: float | None, names: list[str], content: str) -> None:
    lacking = {"sampling rate": "--sfreq HZ"} if sfreq is None else {}
    lacking |= {} if names else {"channel names": "--channels Fp1,Fp2,..."}
    if lacking:
        raise UndescribedFileError(
            f"it does not state its {' or '.join(lacking)}. Give {' and '.join(lacking.values())}."
        )
    if not _POSSIBLE_RATES[0] < (sfreq or math.nan) < _POSSIBLE_RATES[1]:
        raise ValueError(f"it holds {content} at the impossible rate of {sfreq} Hz.")


def described(data: AnyArray, names: list[str], sfreq: float, given: str | None, own: str | None = None) -> Recording:
    """`own` is the unit that the file states, and `given` is that of --unit."""
    recording = from_array(data, names, sfreq, VOLTS[own or given or "unknown"])
    recording.unit = own
    if own is None and given is None:
        recording.notes.append(
            "No --unit is given, so values are taken as microvolts; only absolute amplitudes depend on it"
        )
    return recording
