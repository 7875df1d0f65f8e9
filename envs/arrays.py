"""Array types, and the read-only copies that keep shared values safe to cache."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]


def frozen(values: ArrayLike, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Returns a read-only copy of `values`, as an array of `dtype`."""
    array = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array
