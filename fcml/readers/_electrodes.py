"""The kinds and positions of channels, as MATLAB toolboxes state them."""

import re

import numpy as np

from fcml._support import FloatArray
from fcml.channels import scalp_name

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


def kind_of(stated: str) -> str:
    """Toolboxes allow any text as a type, so only those that are known not to be EEG count."""
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, stated.lower())), "eeg")


def head_positions(points: dict[str, FloatArray], nose: str | None) -> dict[str, tuple[float, float, float]]:
    """In metres, with x to the right and y to the nose. `nose` is the file's axis that points there, such as "+X"."""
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
    front, back = (
        [point for name, point in points.items() if (scalp_name(name) or "").startswith(rows)]
        for rows in (("F", "AF"), ("P", "O"))
    )
    if not front or not back:
        return "+Y"
    x, y, _ = np.mean(front, axis=0) - np.mean(back, axis=0)
    return max([(y, "+Y"), (x, "+X"), (-y, "-Y"), (-x, "-X")])[1]
