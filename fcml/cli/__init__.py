"""The command line. Nothing heavy is imported until a command runs."""

from fcml.cli._main import main

__all__ = ["main"]
