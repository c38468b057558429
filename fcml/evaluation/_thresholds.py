"""The numbers that the audit and the intervals share between classes and scores."""

# For each test, so that a clean cohort with age, sex and lengths raises something about 3 times in 100.
AUDIT_ALPHA = 0.01
# Amounts of signal that differ by less are not worth a warning.
FELT_RATIO = 1.05
N_RESAMPLES = 2000
