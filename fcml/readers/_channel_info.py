"""What files state about their channels, put in one form: units, references, kinds and positions."""

import re

import numpy as np

from fcml._support import FloatArray
from fcml.channels import scalp_name

# Each channel's place in metres: x to the right, y to the nose and z up.
Positions = dict[str, tuple[float, float, float]]

VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "\u00b5V": 1e-6, "\u03bcV": 1e-6, "nV": 1e-9, "unknown": 1e-6}
# Micro is also met as UTF-8, Shift JIS and code page 437 bytes that were read as Latin-1.
_PREFIXES = {
    "": "V",
    **dict.fromkeys(("m", "milli"), "mV"),
    **dict.fromkeys(("n", "nano"), "nV"),
    **dict.fromkeys(("u", "mu", "mc", "micro", "mikro", "\xb5", "\u03bc"), "uV"),
    **dict.fromkeys(("\xe2\xb5", "\xee\xbc", "\x83\xea", "\xe6"), "uV"),
}

HEAD_RADIUS = 0.095  # metres
_KINDS = {
    "eog": r"[hv]?eog.*",
    "ecg": r"e[ck]g",
    "emg": r"emg",
    "stim": r"stim|status|(analog |digital )?trig(ger)?",
    "misc": r"misc|(ref)?meg.*|(ref_?)?(mag|grad|meg)|resp.*|gsr|temp.*|bio|aux|fid|seeg|ecog|dbs|csd|eye.*|pupil"
    r"|f?nirs.*|hb[or]|exci|ias|syst|chpi|dipole|gof|headloc.*|clock|adc",
}
_QUARTER_TURNS = {"+Y": 0, "+X": 1, "-Y": 2, "-X": 3}


def voltage_unit(spelling: str) -> str | None:
    """Read a unit as "V", "mV", "uV" or "nV", however it is spelt. Anything that is no voltage gives None."""
    found = re.fullmatch(r"(.*?)[ -]?v(o|ol|olts?)?", spelling.strip(" \0[]().").lower())
    return _PREFIXES.get(found[1]) if found else None


def assumed_volts(given: str | None, notes: list[str], guess: str = "uV") -> float:
    """Give the volts per value of channels with no usable unit: by --unit if it is `given`, else by a noted guess."""
    if given is None:
        notes.append(
            f"The file states no usable unit for some or all of its EEG, so that is taken as {guess}. "
            "Give --unit if this is wrong"
        )
    return VOLTS[given or guess]


def common_value(values: list[str | None]) -> str | None:
    """Give the value that all have, or None if they differ."""
    return values[0] if len(set(values)) == 1 else None


def reference_name(stated: str | None) -> str | None:
    """Read a stated reference as an electrode's name or "average". A word such as REF names neither, and gives None."""
    text = (stated or "").strip(" .")
    if text.lower() in ("av", "avg", "avr", "ar", "car", "average"):
        return "average"
    return scalp_name(text) or (text.upper() if re.fullmatch(r"[A-Za-z]\d+", text) else None)


def kind_of(stated: str) -> str:
    """Read a MATLAB toolbox's channel type. Any text is allowed there, so a type that is not known counts as EEG."""
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, stated.lower())), "eeg")


def head_positions(points: dict[str, FloatArray], nose: str | None) -> Positions:
    """Scale and turn a toolbox's points onto MNE's head frame. `nose` is their axis towards the nose, such as "+X"."""
    points = {name: point for name, point in points.items() if 1e-9 < np.abs(point).max() < 1e9}
    if not points:
        return {}
    xyz = np.array(list(points.values()))
    # Stated units are often absent or stale, and only one power of ten gives a head its size.
    xyz = xyz / 10 ** np.floor(np.log10(np.median(np.linalg.norm(xyz, axis=1)) / 0.025))
    for _ in range(_QUARTER_TURNS[nose if nose in _QUARTER_TURNS else _nose_by_names(points)]):
        xyz = np.column_stack([-xyz[:, 1], xyz[:, 0], xyz[:, 2]])
    return {name: (x, y, z) for name, (x, y, z) in zip(points, xyz.tolist(), strict=True)}


def _nose_by_names(points: dict[str, FloatArray]) -> str:
    """Find the axis towards the nose from where the frontal and the posterior electrodes lie."""
    front, back = (
        [point for name, point in points.items() if (scalp_name(name) or "").startswith(rows)]
        for rows in (("F", "AF"), ("P", "O"))
    )
    if not front or not back:
        return "+Y"
    x, y, _ = np.mean(front, axis=0) - np.mean(back, axis=0)
    return max([(y, "+Y"), (x, "+X"), (-y, "-Y"), (-x, "-X")])[1]
