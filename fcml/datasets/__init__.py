"""Simulated cohorts with a planted truth, and the download of a public one."""

from fcml.datasets._fetch import fetch_ds004504
from fcml.datasets._simulated import SimulatedCohort, simulate_oddball, simulate_resting

__all__ = ["SimulatedCohort", "fetch_ds004504", "simulate_oddball", "simulate_resting"]
