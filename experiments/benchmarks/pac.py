"""Phase-amplitude coupling at rest, beside tensorpac."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from tensorpac import Pac, methods

from experiments.benchmarks.features import Case, largest, transforming
from fcml import features
from fcml.features._modulation import modulation_index


def coupling_cases() -> Iterator[Case]:
    shape, sfreq = (19, 6000), 200
    step = features.PhaseAmplitudeCoupling(200, sfreq=sfreq)
    peer = Pac((2, 3, 4), [[2, 4], [4, 8]], [[13, 30], [30, 45]], verbose="error")

    def error(stretch: np.ndarray, *_: Any) -> float:
        """The filters and the surrogates differ, so compare the index on tensorpac's phases and amplitudes."""
        phases, amplitudes = (peer.filter(sfreq, stretch, kind, n_jobs=1) for kind in ("phase", "amplitude"))
        series = [each for slow in phases for fast in amplitudes for each in zip(slow, fast, strict=True)]
        ours = [modulation_index(phase, amplitude, np.array(shape[1:]), 0, 0) for phase, amplitude in series]
        # tensorpac sums the counts of a bin over all that it is given, so it gets one series at a time.
        theirs = [methods.modulation_index(phase[None, None], amplitude[None, None]) for phase, amplitude in series]
        return largest(ours, theirs)

    yield Case(
        "PAC at rest, 200 surrogates, 19 x 6,000",
        shape,
        "tensorpac's `Pac`",
        transforming(step, shape),
        lambda stretch: peer.filterfit(sfreq, stretch, n_perm=200, n_jobs=1, random_state=0, verbose="error"),
        error,
        "bins the phase anew for each surrogate, and gives p-values; its filters differ",
    )
