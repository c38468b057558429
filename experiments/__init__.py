"""Scripts that repeat every figure in docs/. Run each from the repository root, as `python -m experiments.NAME`."""
