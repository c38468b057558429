"""Figures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from fcml.viz._connections import (
    has_arrows as has_arrows,
    lead_scale as lead_scale,
    plot_connections,
    plot_matrix,
    plot_spanning_tree,
)
from fcml.viz._groups import (
    plot_against_score as plot_against_score,
    plot_distributions,
    plot_score_among_groups as plot_score_among_groups,
    plot_time_courses,
)
from fcml.viz._head import (
    UnplacedWarning as UnplacedWarning,
    plot_channel_counts as plot_channel_counts,
    plot_scalp as plot_scalp,
)
from fcml.viz._performance import (
    metric_title as metric_title,
    plot_calibration,
    plot_confusion,
    plot_curve,
    plot_estimates as plot_estimates,
    plot_permutations,
    plot_predicted as plot_predicted,
    plot_residuals as plot_residuals,
    plot_roc,
)
from fcml.viz._signals import (
    plot_spectra as plot_spectra,
    plot_spectrum_against as plot_spectrum_against,
    plot_traces as plot_traces,
)
from fcml.viz._style import colour_scale as colour_scale, plain as plain
from fcml.viz._time_frequency import plot_pac_graph, plot_pac_map, plot_wavelet_coherence

plot_score = plot_against_score  # TRANSITIONAL
plot_scores = plot_estimates  # TRANSITIONAL

__all__ = [
    "plot_calibration",
    "plot_confusion",
    "plot_connections",
    "plot_curve",
    "plot_distributions",
    "plot_matrix",
    "plot_pac_graph",
    "plot_pac_map",
    "plot_permutations",
    "plot_roc",
    "plot_spanning_tree",
    "plot_time_courses",
    "plot_wavelet_coherence",
]
