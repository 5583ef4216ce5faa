"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A selection of rows: a slice, their positions, or a mask.
Rows: TypeAlias = slice | NDArray[Any]
# A list, NumPy array, or pandas or polars object, as the user gave it.
UserData: TypeAlias = Any
# What ``random_state`` may be.
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
