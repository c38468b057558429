"""Steps that choose or adjust columns from the training rows, and so belong inside the folds."""

from fcml.selection._confounds import ConfoundRemover
from fcml.selection._harmonizer import SiteHarmonizer
from fcml.selection._wilcoxon import WilcoxonSelector

__all__ = ["ConfoundRemover", "SiteHarmonizer", "WilcoxonSelector"]
