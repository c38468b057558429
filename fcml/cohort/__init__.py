"""From files to clean epochs. Use it through `fcml.read_cohort`."""

from fcml.cohort._cohort import Cohort

__all__ = ["Cohort"]
