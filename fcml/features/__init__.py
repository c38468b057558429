"""scikit-learn transformers that turn each sample of EEG into one row of named features.

A sample is a stack of epochs (n_epochs, n_channels, n_times), a stretch (n_channels, n_times), an
`mne.Epochs` or an `mne.io.Raw`. `X` is a sequence of samples, usually one for each person.
"""

from fcml.features._base import SignalTransformer as SignalTransformer
from fcml.features._column_names import (
    in_words as in_words,
    kind_of_column as kind_of_column,
    meaning_of as meaning_of,
    measure_name as measure_name,
    measure_of as measure_of,
    neutral_of as neutral_of,
    neutral_values as neutral_values,
    orient_front_to_back as orient_front_to_back,
    parse_connection as parse_connection,
    to_matrices,
    view_of as view_of,
)
from fcml.features._contrast import epoch_count as epoch_count, equalize_epochs, relative_contrast
from fcml.features._cross_spectra import CrossSpectra, LogCrossSpectra
from fcml.features._envelope import EnvelopeCorrelation
from fcml.features._event_related import EventRelatedConnectivity
from fcml.features._evoked import EvokedWaveform, Scalogram, Spectrogram
from fcml.features._fraction import CoherenceFraction, share_above as share_above
from fcml.features._graph import GraphMeasures
from fcml.features._handoff import labelled as labelled
from fcml.features._markers import SpectralMarkers, check_markers as check_markers
from fcml.features._pac import TimeVaryingPAC
from fcml.features._power import BandPower
from fcml.features._samples import (
    Sample as Sample,
    SampleError as SampleError,
    SampleLike as SampleLike,
    Samples as Samples,
    SingleEpochError as SingleEpochError,
    as_samples as as_samples,
    is_epochs as is_epochs,
    is_mne as is_mne,  # TRANSITIONAL
    is_raw as is_raw,
    naming_sample as naming_sample,
    numbering_from as numbering_from,
    read_sample as read_sample,
)
from fcml.features._segments import Segmented as Segmented, ShortSampleWarning as ShortSampleWarning
from fcml.features._spectral import ACROSS as ACROSS, MODES as MODES, SpectralConnectivity
from fcml.features._spectrum import PowerSpectrum
from fcml.features._tangent import TangentSpace, tangent_vectors as tangent_vectors
from fcml.features._wavelet import WaveletCoherence, wavelet_coherence_map

pointing_backwards = orient_front_to_back  # TRANSITIONAL

__all__ = [
    "BandPower",
    "CoherenceFraction",
    "CrossSpectra",
    "EnvelopeCorrelation",
    "EventRelatedConnectivity",
    "EvokedWaveform",
    "GraphMeasures",
    "LogCrossSpectra",
    "PowerSpectrum",
    "Scalogram",
    "SpectralConnectivity",
    "SpectralMarkers",
    "Spectrogram",
    "TangentSpace",
    "TimeVaryingPAC",
    "WaveletCoherence",
    "equalize_epochs",
    "relative_contrast",
    "to_matrices",
    "wavelet_coherence_map",
]
