"""Arrays in, arrays out: bands, spectra, filters and compiled kernels. Internal: nothing here is public."""

__all__: list[str] = []
