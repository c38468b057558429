"""Text that several docstrings share is written once, and filled into each."""

import inspect
import re
from collections.abc import Mapping
from typing import TypeVar

Documented = TypeVar("Documented")


def fill_docstring(item: Documented, shared: Mapping[str, str]) -> Documented:
    """Replace each line of a function's or class's docstring that reads ``{name}`` with the shared text."""
    if item.__doc__ is not None:  # python -OO strips docstrings
        text = inspect.cleandoc(item.__doc__)
        item.__doc__ = re.sub(r"^\{(\w+)\}$", lambda line: shared[line[1]], text, flags=re.MULTILINE) + "\n"
    return item
