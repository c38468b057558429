"""fcml beside its peers, on one thread each."""

import os

# Before NumPy loads. Commands that the benchmarks start inherit these.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[_name] = "1"
