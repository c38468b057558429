"""The sources of the methods that a recipe uses."""

from fcml.recipes._schema import Recipe

_COHERENCY = (
    "Nolte G et al. (2004). Identifying true brain interaction from EEG data using the imaginary part of coherency. "
    "Clinical Neurophysiology 115, 2292-2307."
)
_WEIGHTED_LAG = (
    "Vinck M et al. (2011). An improved index of phase-synchronization for electrophysiological data in the presence "
    "of volume-conduction, noise and sample-size bias. NeuroImage 55, 1548-1565."
)
_SOURCES = {
    "signals": "Gramfort A et al. (2013). MEG and EEG data analysis with MNE-Python. Frontiers in Neuroscience 7, 267.",
    "imcoh": _COHERENCY,
    "imcoh_abs": _COHERENCY,
    "wpli": _WEIGHTED_LAG,
    "wpli2_debiased": _WEIGHTED_LAG,
    "plv": "Lachaux JP et al. (1999). Measuring phase synchrony in brain signals. Human Brain Mapping 8, 194-208.",
    "pli": "Stam CJ, Nolte G, Daffertshofer A (2007). Phase lag index: assessment of functional connectivity from "
    "multi channel EEG and MEG with diminished bias from common sources. Human Brain Mapping 28, 1178-1193.",
    "psi": "Nolte G et al. (2008). Robustly estimating the flow direction of information in complex physical systems. "
    "Physical Review Letters 100, 234101.",
    "tangent": "Barachant A et al. (2012). Multiclass brain-computer interface classification by Riemannian geometry. "
    "IEEE Transactions on Biomedical Engineering 59, 920-928.",
    "combat": "Johnson WE, Li C, Rabinovic A (2007). Adjusting batch effects in microarray expression data using "
    "empirical Bayes methods. Biostatistics 8, 118-127.",
    "smote": "Chawla NV et al. (2002). SMOTE: synthetic minority over-sampling technique. Journal of Artificial "
    "Intelligence Research 16, 321-357.",
}


def references_of(recipe: Recipe, has_signals: bool) -> list[str]:
    used = ["signals", *recipe.features.kind, *recipe.features.measures] if has_signals else []
    used += ["combat"] if recipe.classifier.harmonize else []
    used += ["smote"] if recipe.classifier.balance == "smote" and recipe.cohort.target is None else []
    return [_SOURCES[name] for name in used if name in _SOURCES]
