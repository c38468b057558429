"""Weighted symbolic mutual information, beside mne-connectivity's."""

from collections.abc import Iterator

import mne_connectivity

from experiments.benchmarks.features import QUIET, Case, largest, our_order, transforming
from fcml import features


def coupling_cases() -> Iterator[Case]:
    shape = 30, 19, 512
    yield Case(
        "wSMI, 30 x 19 x 512, no low-pass",
        shape,
        "mne-connectivity's `wsmi`",
        transforming(features.SymbolicMutualInformation(lag=8 / 256, lowpass=False, sfreq=256), shape),
        lambda epochs: mne_connectivity.wsmi(epochs, 3, 8, sfreq=256, anti_aliasing=False, average=True, **QUIET),
        lambda _, ours, theirs: largest(ours, our_order(theirs.get_data("dense"))),
        "sets up, and builds a result object",
    )
