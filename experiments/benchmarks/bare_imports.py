"""Import the libraries that any prediction needs, and leave at once: the floor for a short command."""

import gc
import os
from importlib import import_module

if __name__ == "__main__":
    gc.disable()
    for name in ("pandas", "sklearn.base", "scipy.signal", "numba"):
        import_module(name)
    os._exit(0)
