"""An exponential function that the compiler can vectorise, which the C library's is not."""

import math

import numpy as np

from crowdlib._solvers.compiling import fused

_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest whole number in a float's last bits
_LN_2 = 0.6931471803691238, 1.9082149292705877e-10  # in two parts, the first of 32 bits
_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))


@fused
def exp(x: float) -> float:
    """eˣ to rounding, as 2ⁿ eʳ. Beyond ±708 it stays as it is there."""
    x = min(max(x, -708.0), 708.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    n = rounded - _ROUNDER
    rest, series = x - n * _LN_2[0] - n * _LN_2[1], 0.0
    for term in _SERIES:
        series = series * rest + term
    return series * np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
