"""Class labels: which are missing, and which class is the healthy one."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from fcml._support._messages import listing, quoted, suggestion
from fcml._support._types import AnyArray

_HEALTHY = re.compile(
    r"((healthy|normal|cognitively)[\s_-]*)?(controls?|healthy|normals?|unimpaired)([\s_-]*(group|subjects?))?"
    r"|hcs?|nc|cn|ctrls?|ctl|ctr|con|cu",
    re.IGNORECASE,
)


def sounds_healthy(label: object) -> bool:
    return bool(_HEALTHY.fullmatch(str(label).strip()))


def find_control(classes: Sequence[Any], control: Any) -> Any | None:
    """The class that `control` names or, with None, the only one that a usual word marks as healthy."""
    if control is None:
        healthy = [label for label in classes if sounds_healthy(label)]
        return healthy[0] if len(healthy) == 1 else None
    same = [label for label in classes if label == control]
    same = same or [label for label in classes if str(label).casefold() == str(control).strip().casefold()]
    same = same or [label for label in classes if str(label) == f"{control}.0"]
    if not same:
        raise ValueError(f"The control class {quoted(control)} is not among the labels. {suggestion(control, classes)}")
    return same[0]


def per_row(values: Any, n_rows: int, name: str) -> AnyArray:
    """`values` as an array with one entry for each row, none missing."""
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise ValueError(f"{name} must have one value for each of the {n_rows} rows, got {quoted(values)}.")
    array = pd.Series(list(values)).to_numpy() if isinstance(values, list | tuple) else pd.DataFrame(values).to_numpy()
    if array.size != n_rows or len(array) != n_rows:
        raise ValueError(f"{name} must have one value for each of the {n_rows} rows, got {array.size}.")
    array = array.ravel()
    if (missing := pd.isna(array)).any():
        raise ValueError(f"{name} is missing in row {listing(missing.nonzero()[0])}. Fill it in, or leave those out.")
    if array.dtype == object:
        if len({isinstance(value, str) for value in array}) > 1:
            raise ValueError(f"{name} mixes text and numbers. Give all in one form.")
        array = pd.Series(array, dtype=object).infer_objects().to_numpy()
    return array


def full_name(label: object, class_names: Mapping[str, str]) -> str:
    """The class's name with its label, as in "Alzheimer's disease (A)", or the label alone."""
    name = class_names.get(str(label), str(label))
    return name if name == str(label) else f"{name} ({label})"
