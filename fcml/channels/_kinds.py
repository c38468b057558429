"""What kind of channel a name stands for."""

import re

from fcml.channels._names import scalp_name

EYE = re.compile(r"EOG|^(EEG )?[LR]OC", re.IGNORECASE)
HEART = re.compile(r"E[CK]G", re.IGNORECASE)
TRIGGER = re.compile(r"(status|trig(gers?)?|stim?|marker|markers|events?|label|annotations?)[\s_]*\d*$", re.IGNORECASE)
_NOT_EEG = re.compile(
    r"E[CKOM]G|EXG|AUX|RESP|S[AP]O2|PHOTIC|PULSE|GSR|TEMP|PLET|\b(ERGO?|ANA) ?\d*$|^(POL )?DC|^TIME|^$", re.IGNORECASE
)


def could_be_eeg(name: str) -> bool:
    return not _NOT_EEG.search(name) and not TRIGGER.match(name)


def is_derivation(name: str) -> bool:
    return "-" in (scalp_name(name) or "")
