"""Bringing the state of a model from an earlier format up to the present one."""

from typing import Any

from fcml._support import find_control
from fcml.recipes import recipe_from


def migrated(state: dict[str, Any], version: int) -> dict[str, Any]:
    return _from_format_1(state) if version == 1 else state


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """What it never held is marked as unknown, and the warnings that need it are not given."""
    unknown = dict.fromkeys(("ages", "signatures", "edges", "controls", "scores"))
    return state | {
        "control": find_control(state["classes"], recipe_from(state["recipe"]).cohort.control),
        "class_names": {},
        "calibration": None,
        "baseline": None,
        "training": state["training"] | unknown | {"batches": []},
    }
