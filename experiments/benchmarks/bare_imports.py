"""Import the libraries that any prediction needs, and leave at once: the floor for a short command."""

import gc
import os
from importlib import import_module

from fcml._stack import with_stack_room

if __name__ == "__main__":
    gc.disable()
    with_stack_room(lambda: [import_module(name) for name in ("pandas", "sklearn.base", "numba")])
    os._exit(0)
