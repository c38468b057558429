"""Results as one HTML page that works offline. Internal: the command line writes these pages."""

__all__: list[str] = []
