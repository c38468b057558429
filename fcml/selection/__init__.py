"""Steps that choose or adjust columns from the training rows, and so belong inside the folds."""

from fcml.selection._confounds import ConfoundRemover, centred_design as centred_design
from fcml.selection._harmonizer import (
    SiteEffects as SiteEffects,
    SiteHarmonizer,
    describe_unharmonised as describe_unharmonised,
    remove_blended_effects as remove_blended_effects,
    remove_site_effects as remove_site_effects,
)
from fcml.selection._wilcoxon import WilcoxonSelector

__all__ = ["ConfoundRemover", "SiteHarmonizer", "WilcoxonSelector"]
