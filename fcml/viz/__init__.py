"""Figures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from fcml.viz._connections import plot_connections, plot_matrix, plot_spanning_tree
from fcml.viz._groups import plot_distributions, plot_time_courses
from fcml.viz._performance import (
    plot_calibration,
    plot_confusion,
    plot_curve,
    plot_decision_curve,
    plot_permutations,
    plot_roc,
)
from fcml.viz._time_frequency import plot_pac_graph, plot_pac_map, plot_wavelet_coherence
from fcml.viz._waveforms import plot_waveforms

__all__ = [
    "plot_calibration",
    "plot_confusion",
    "plot_connections",
    "plot_curve",
    "plot_decision_curve",
    "plot_distributions",
    "plot_matrix",
    "plot_pac_graph",
    "plot_pac_map",
    "plot_permutations",
    "plot_roc",
    "plot_spanning_tree",
    "plot_time_courses",
    "plot_waveforms",
    "plot_wavelet_coherence",
]
