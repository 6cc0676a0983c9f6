"""Names for the kinds of array that all packages pass around."""

from typing import Annotated

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.float64]
Ints = npt.NDArray[np.int64]
Bools = npt.NDArray[np.bool_]
Names = npt.NDArray[np.str_]

Limits = Annotated[Floats, "unbounded"]
"""Floats that may be infinite in a message. Plain `Floats` must be finite there."""

Limit = Annotated[float, "unbounded"]
"""A float that may be infinite in a message."""
