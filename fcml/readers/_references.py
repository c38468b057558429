"""The reference that a file states for its channels."""

import re

from fcml._support import listing
from fcml.channels import scalp_name


def reference_name(stated: str | None) -> str | None:
    """The electrode or "average" that a file means. None for a word such as REF, which names neither."""
    text = (stated or "").strip(" .")
    if text.lower() in ("av", "avg", "avr", "ar", "car", "average"):
        return "average"
    return scalp_name(text) or (text.upper() if re.fullmatch(r"[A-Za-z]\d+", text) else None)


def common_reference(stated: list[str], notes: list[str]) -> str | None:
    """The reference that all EEG channels state. If they differ there is none, and a note says so."""
    if len(distinct := sorted(set(stated))) > 1:
        notes.append(f"The file's EEG channels have different references: {listing(n or '(common)' for n in distinct)}")
    return reference_name(distinct[0]) if len(distinct) == 1 else None
