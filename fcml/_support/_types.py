"""Names for the types that several parts share."""

from collections.abc import Hashable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating]
ComplexArray: TypeAlias = NDArray[np.complexfloating]
IntArray: TypeAlias = NDArray[np.integer]
BoolArray: TypeAlias = NDArray[np.bool_]
# This holds the user's labels, ids or sites, which may be text or numbers.
AnyArray: TypeAlias = np.ndarray
# This is one class, person or site, as the user wrote it.
Label: TypeAlias = Hashable
Seed: TypeAlias = int | np.random.Generator | None
