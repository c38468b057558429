"""Arrays in, arrays out: bands, spectra, filters and compiled kernels. Internal: nothing here is public."""

from fcml.signal._annotations import Mark, is_break, true_runs, usable_spans
from fcml.signal._bands import (
    EVENT_BANDS,
    PAC_BANDS,
    RESTING_BANDS,
    WAVELET_BANDS,
    Bands,
    BandsOrNames,
    band_name,
    check_bands,
    check_intervals,
    check_nyquist,
    describe_band,
    membership,
    whole_hertz,
    within,
)
from fcml.signal._blocks import BLOCK_VALUES, blocks, window_step, windows_of
from fcml.signal._compile import kernel
from fcml.signal._connectivity import across_bins, across_time_points, across_windows
from fcml.signal._envelopes import envelope_correlation
from fcml.signal._event_related import connectivity_courses, draw_trials
from fcml.signal._filters import band_pass, zero_phase
from fcml.signal._graphs import (
    CHANNEL_GRAPH_MEASURES,
    GRAPH_MEASURES,
    Graphs,
    check_graph_measures,
    check_undirected,
    graph_measures,
)
from fcml.signal._markers import MARKER_BANDS, MARKERS, Spectrum
from fcml.signal._measures import MEASURES, Measure, check_measures, of_neighbours
from fcml.signal._morlet import check_length, morlet_transform
from fcml.signal._pac import time_varying_pac
from fcml.signal._power import band_power, cross_spectra, power_at
from fcml.signal._quality import bridged_pairs, fingerprint, is_constant, robust_z
from fcml.signal._rates import is_same_rate, nominal_rate
from fcml.signal._wavelet_coherence import wavelet_coherence, wavelet_frequencies

__all__ = [
    "BLOCK_VALUES",
    "CHANNEL_GRAPH_MEASURES",
    "EVENT_BANDS",
    "GRAPH_MEASURES",
    "MARKERS",
    "MARKER_BANDS",
    "MEASURES",
    "PAC_BANDS",
    "RESTING_BANDS",
    "WAVELET_BANDS",
    "Bands",
    "BandsOrNames",
    "Graphs",
    "Mark",
    "Measure",
    "Spectrum",
    "across_bins",
    "across_time_points",
    "across_windows",
    "band_name",
    "band_pass",
    "band_power",
    "blocks",
    "bridged_pairs",
    "check_bands",
    "check_graph_measures",
    "check_intervals",
    "check_length",
    "check_measures",
    "check_nyquist",
    "check_undirected",
    "connectivity_courses",
    "cross_spectra",
    "describe_band",
    "draw_trials",
    "envelope_correlation",
    "fingerprint",
    "graph_measures",
    "is_break",
    "is_constant",
    "is_same_rate",
    "kernel",
    "membership",
    "morlet_transform",
    "nominal_rate",
    "of_neighbours",
    "power_at",
    "robust_z",
    "time_varying_pac",
    "true_runs",
    "usable_spans",
    "wavelet_coherence",
    "wavelet_frequencies",
    "whole_hertz",
    "window_step",
    "windows_of",
    "within",
    "zero_phase",
]
