"""The versions of fcml and of the libraries that its results depend on."""

import platform
from importlib.metadata import version

import fcml


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "scikit-learn", "mne")}
    return {"fcml": fcml.__version__, "Python": platform.python_version(), **libraries}
