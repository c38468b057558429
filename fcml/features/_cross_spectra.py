"""Cross-spectral matrices, for a tangent-space step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fcml._support import ComplexArray, check_fraction, check_positive
from fcml.features._base import SignalTransformer
from fcml.features._handoff import HandsOn, Labelled, labelled
from fcml.features._samples import Sample
from fcml.signal import Bands, cross_spectra


class CrossSpectra(HandsOn, SignalTransformer):
    """A complex cross-spectral matrix for each band, handed on to `TangentSpace`.

    The output has the shape (n_samples, n_bands, n_channels, n_channels). A sample's matrices are divided
    by their mean power, so that an amplifier's gain does not matter.

    Parameters
    ----------
    window : float, optional
        Cut epochs into half-overlapping windows of this many seconds.
    shrinkage : float
        The share by which each matrix moves towards a multiple of the identity. Above 0 it makes the
        matrices positive definite, even after an average reference.
    sfreq, ch_names, bands, n_jobs
        As in `SpectralConnectivity`.

    Examples
    --------
    >>> import numpy as np
    >>> people = np.random.default_rng(0).normal(size=(4, 30, 3, 128))
    >>> CrossSpectra(sfreq=128).fit_transform(people).shape
    (4, 7, 3, 3)
    """

    def __init__(
        self,
        window: float | None = None,
        *,
        shrinkage: float = 0.01,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        bands: Bands | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.window = window
        self.shrinkage = shrinkage
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.bands = bands
        self.n_jobs = n_jobs

    def _prepare(self, first: Sample) -> None:
        check_fraction("shrinkage", self.shrinkage)
        if self.window is not None:
            check_positive("window", self.window)

    def _axes(self) -> dict[str, Sequence[Any]]:
        return {"measure": ["cross"], "band": list(self.bands_)}

    def _row(self, sample: Sample) -> ComplexArray:
        matrices = cross_spectra(sample.windows(self.window, 0.5), sample.sfreq, self.bands_)
        power = np.trace(matrices, axis1=1, axis2=2).real[:, None, None] / sample.n_channels
        if not power.all():
            raise ValueError("it is flat in every window.")
        return ((1 - self.shrinkage) * matrices + self.shrinkage * power * np.eye(sample.n_channels)) / power.mean()

    def _hand_on(self, X: Any) -> Labelled:
        return labelled(np.stack(self._each(X, self._row)), [list(self.bands_), self._picked_names()])
