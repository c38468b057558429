"""Channel names, positions and pairs. Internal: nothing here is public."""

__all__: list[str] = []
