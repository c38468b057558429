"""Small tools that every part may use and that know nothing of EEG."""
