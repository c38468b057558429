"""Amplitude envelope correlation."""

from collections.abc import Sequence

import numpy as np

from fcml._support import FloatArray, documented
from fcml.channels import Pairs
from fcml.features._base import PairwiseTransformer, RowAxes
from fcml.features._samples import DEFAULT_WINDOW, Sample
from fcml.features._segments import Segmented, mean_of_runs
from fcml.signal import BandsOrNames, envelope_correlation


@documented
class EnvelopeCorrelation(Segmented, PairwiseTransformer):
    """The correlation of band-passed envelopes within each epoch, averaged over epochs.

    Envelopes move slowly: use epochs of several seconds, or a continuous stretch.

    There is a column for each band and pair, named like ``aec_orth:alpha:O1~O2``, or ``aec:alpha:O1~O2`` without
    orthogonalising.

    Parameters
    ----------
    orthogonalize : bool, default=True
        First remove from each signal what is in phase with the other, as volume conduction is, and
        average the two directions. The sign is kept.
    {segment_size_in_seconds}
    {pairs}
    {signal_arguments}

    Attributes
    ----------
    {fitted_channels_and_bands}

    See Also
    --------
    SpectralConnectivity : Coherence and phase coupling at rest.

    References
    ----------
    Hipp et al. (2012). Large-scale cortical correlation structure of spontaneous oscillatory activity.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml.features import EnvelopeCorrelation
    >>> stretch = np.random.default_rng(0).normal(size=(3, 2560))
    >>> EnvelopeCorrelation(sfreq=128, bands={"alpha": (8, 13)}).fit_transform([stretch]).shape
    (1, 3)
    """

    def __init__(
        self,
        orthogonalize: bool = True,
        *,
        segment_size: int | None = None,
        pairs: Pairs = "all",
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        bands: BandsOrNames | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.orthogonalize = orthogonalize
        self.segment_size = segment_size
        self.pairs = pairs
        super().__init__(sfreq, ch_names, bands, n_jobs)

    def _depends_on_length(self) -> bool:
        return False

    def _axes(self) -> RowAxes:
        measure = "aec_orth" if self.orthogonalize else "aec"
        return {"measure": [measure], "band": list(self.bands_), "pair": self.pair_names_}

    def _row(self, sample: Sample) -> FloatArray:
        return mean_of_runs(map(self._correlations, self._sample_runs(sample)))

    def _correlations(self, sample: Sample) -> FloatArray:
        stacks = sample.at_least(min(DEFAULT_WINDOW * sample.sfreq, sample.longest))
        values = np.zeros((len(self.bands_), len(self.pair_indices_)))
        for row, band in zip(values, self.bands_.values(), strict=True):
            # Each stretch is weighted by its length.
            for stack in stacks:
                total = envelope_correlation(stack, sample.sfreq, band, self.pair_indices_, bool(self.orthogonalize))
                row += stack.shape[-1] * total
        return self._average_groups(values) / sum(len(stack) * stack.shape[-1] for stack in stacks)
