"""The usual ways of writing the names of measures and bands."""

import unicodedata

_GREEK = ("delta", "theta", "alpha", "mu", "beta", "gamma")
_PLAIN = str.maketrans(
    {unicodedata.lookup(f"GREEK SMALL LETTER {name.upper()}"): name for name in _GREEK} | dict.fromkeys(" _-", "")
)

# Each is also taken in any case, and with or without spaces, hyphens and underscores.
MEASURE_SPELLINGS = {
    "coh2": ("MSC", "mscoh", "mscohere", "coh^2", "magnitude-squared coherence", "squared coherence"),
    "imcoh_abs": ("iCoh", "abs imcoh", "|imcoh|", "absolute imaginary coherence"),
    "wpli": ("weighted PLI", "weighted phase-lag index"),
    "plv": ("phase-locking value",),
    "ciplv": ("corrected imaginary PLV", "corrected imaginary phase-locking value"),
    "ppc": ("pairwise phase consistency",),
    "pli": ("phase-lag index",),
    "wpli2_debiased": ("dwPLI", "dbWPLI", "debiased wPLI", "wPLI debiased", "debiased weighted phase-lag index"),
    "dpli": ("directed PLI", "directed phase-lag index"),
    "lagged_coh2": ("lagged coherence", "lagged coh", "lagcoh"),
    "psi": ("phase slope index",),
}
_MAGNITUDE_OR_SQUARE = "'coh' (the magnitude) or 'coh2' (its square)"
_SIGNED_OR_NOT = "'imcoh' (signed) or 'imcoh_abs' (its absolute value)"
AMBIGUOUS_MEASURES = {
    "coherence": _MAGNITUDE_OR_SQUARE,
    "coherency": _MAGNITUDE_OR_SQUARE,
    "imaginarycoherence": _SIGNED_OR_NOT,
    "imaginarycoherency": _SIGNED_OR_NOT,
}


def plain_spelling(name: str) -> str:
    """What all spellings of a name share."""
    return unicodedata.normalize("NFKC", name).strip().casefold().translate(_PLAIN)
