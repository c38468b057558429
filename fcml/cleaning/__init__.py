"""From a recording to clean epochs. Internal: nothing here is public."""

from fcml.cleaning._filtering import describe_filters
from fcml.cleaning._header import Header, check_long_enough, read_header
from fcml.cleaning._layout import Layout, common_layout, odd_montages
from fcml.cleaning._log import Log
from fcml.cleaning._preparing import prepare
from fcml.cleaning._settings import CHOICES_OF_SIGNAL, STAMP, CleanSettings, EpochSettings, Settings, cleaning_stamp

__all__ = [
    "CHOICES_OF_SIGNAL",
    "STAMP",
    "CleanSettings",
    "EpochSettings",
    "Header",
    "Layout",
    "Log",
    "Settings",
    "check_long_enough",
    "cleaning_stamp",
    "common_layout",
    "describe_filters",
    "odd_montages",
    "prepare",
    "read_header",
]
