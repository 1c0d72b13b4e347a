"""The three kinds of array. Each field that holds one says its shape and meaning."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
"""Positions in another array. Where it is allowed, -1 stands for none."""
Mask = NDArray[np.bool_]
