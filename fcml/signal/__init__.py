"""Arrays in, arrays out: bands, spectra, filters and compiled kernels. Internal: nothing here is public."""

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
from fcml.signal._blocks import BLOCK_VALUES, CACHED_VALUES, blocks, window_step, windows_of
from fcml.signal._compile import kernel
from fcml.signal._connectivity import across_bins, across_time_points, across_windows, connectivity_courses, draw_trials
from fcml.signal._faults import bridged_pairs, fingerprint, is_constant
from fcml.signal._filters import analytic_trials, band_pass, edge_filter, notch_filter, resample, zero_phase
from fcml.signal._graphs import (
    CHANNEL_GRAPH_MEASURES,
    GRAPH_MEASURES,
    Graphs,
    check_graph_measures,
    graph_measures,
)
from fcml.signal._hilbert import envelope_correlation, time_varying_pac
from fcml.signal._markers import MARKER_BANDS, MARKERS, Spectrum, visible_passband
from fcml.signal._measures import MEASURES, Measure, check_measures, of_neighbours
from fcml.signal._spectra import band_power, cross_spectra, power_at, sharing_spectra
from fcml.signal._time_axis import Mark, Span, is_break, is_same_rate, nominal_rate, true_runs, usable_spans
from fcml.signal._wavelets import check_length, morlet_transform, wavelet_coherence, wavelet_frequencies
