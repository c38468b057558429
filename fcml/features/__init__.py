"""scikit-learn transformers that turn each sample of EEG into one row of named features.

A sample is a stack of epochs (n_epochs, n_channels, n_times), a stretch (n_channels, n_times), an
`mne.Epochs` or an `mne.io.Raw`. `X` is a sequence of samples, usually one for each person."""

from fcml.features._column_names import to_matrices
from fcml.features._conditions import ByCondition
from fcml.features._contrast import equalize_epochs, relative_contrast
from fcml.features._cross_spectra import CrossSpectra, LogCrossSpectra
from fcml.features._envelope import EnvelopeCorrelation
from fcml.features._erp_components import ERPComponents
from fcml.features._event_related import EventRelatedConnectivity
from fcml.features._event_rhythms import EventRelatedPower, EventRelatedPPC
from fcml.features._evoked import EvokedWaveform, Scalogram, Spectrogram
from fcml.features._fraction import CoherenceFraction
from fcml.features._granger import GrangerCausality
from fcml.features._graph import GraphMeasures
from fcml.features._markers import SpectralMarkers
from fcml.features._modulation import PhaseAmplitudeCoupling
from fcml.features._pac import TimeVaryingPAC
from fcml.features._power import BandPower
from fcml.features._regions import RegionMeans
from fcml.features._spectral import SpectralConnectivity
from fcml.features._spectrum import PowerSpectrum
from fcml.features._symbolic import SymbolicMutualInformation
from fcml.features._tangent import TangentSpace
from fcml.features._wavelet import WaveletCoherence, wavelet_coherence_map

__all__ = [
    "BandPower",
    "ByCondition",
    "CoherenceFraction",
    "CrossSpectra",
    "ERPComponents",
    "EnvelopeCorrelation",
    "EventRelatedConnectivity",
    "EventRelatedPPC",
    "EventRelatedPower",
    "EvokedWaveform",
    "GrangerCausality",
    "GraphMeasures",
    "LogCrossSpectra",
    "PhaseAmplitudeCoupling",
    "PowerSpectrum",
    "RegionMeans",
    "Scalogram",
    "SpectralConnectivity",
    "SpectralMarkers",
    "Spectrogram",
    "SymbolicMutualInformation",
    "TangentSpace",
    "TimeVaryingPAC",
    "WaveletCoherence",
    "equalize_epochs",
    "relative_contrast",
    "to_matrices",
    "wavelet_coherence_map",
]
