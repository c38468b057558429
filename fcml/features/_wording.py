"""What the first part of a column's name stands for, in a paper's words."""

_MEANINGS = {
    "coh": "magnitude of coherency",
    "coh2": "magnitude-squared coherence",
    "imcoh": "imaginary coherency",
    "imcoh_abs": "absolute imaginary coherency",
    "lagged_coh2": "lagged coherence",
    "plv": "phase-locking value",
    "ciplv": "corrected imaginary phase-locking value",
    "ppc": "pairwise phase consistency",
    "pli": "phase-lag index",
    "dpli": "directed phase-lag index",
    "wpli": "weighted phase-lag index",
    "wpli2_debiased": "debiased squared weighted phase-lag index",
    "psi": "phase slope index",
    "aec": "amplitude envelope correlation",
    "aec_orth": "orthogonalised amplitude envelope correlation",
    "wavelet_coh2": "wavelet coherence",
    "fraction": "share of time with high wavelet coherence",
    "tvpac": "time-varying phase-amplitude coupling",
    "tangent": "tangent space of the cross-spectra",
    "logm": "matrix logarithm of the cross-spectra",
    "logm_power": "diagonal of the log cross-spectra",
    "logm_real": "real part of the log cross-spectra",
    "logm_imag": "imaginary part of the log cross-spectra",
    "power": "band power",
    "spectrum": "power spectrum",
    "alpha_peak": "alpha peak frequency",
    "median_frequency": "median frequency",
    "theta_alpha_ratio": "ratio of theta to alpha power",
    "slow_fast_ratio": "ratio of delta and theta to alpha and beta power",
    "aperiodic_exponent": "aperiodic exponent",
}


def meaning_of(code: str) -> str:
    return _MEANINGS.get(code, code)


def in_words(code: str) -> str:
    """With the code too, where the words do not hold it, since tables and figures use it."""
    meaning = meaning_of(code)
    return meaning if code in meaning.split() else f"{meaning} ({code})"


def kind_of_column(name: str) -> str:
    """The parts of a matrix count as one kind, and so do all columns that fcml did not name."""
    prefix = name.split(":")[0] if ":" in name else "other columns"
    return prefix.split("_")[0] if prefix.startswith(("tangent_", "logm_")) else prefix


def view_of(name: str) -> str:
    """A column's measure and band: `coh2:alpha` of `coh2:alpha:O1~O2`, and `alpha_peak` of `alpha_peak:O1`."""
    parts = name.split(":")
    return ":".join(parts[: 2 if len(parts) > 2 else 1])
