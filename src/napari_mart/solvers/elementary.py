"""An exponential and a logarithm that the compiler can turn into vector instructions.

Numba calls the C library for these, one value at a time, which would cost a quarter of a sweep.
Both are good to a few units in the last place of a float64.
"""

import math

import numpy as np

from .._compile import inlined

_LN2 = math.log(2)
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_ATANH_SERIES = tuple(1 / n for n in range(21, 0, -2))
_BIAS, _MANTISSA_BITS = 1023, 52
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inlined
def exp(value: float) -> float:
    """Return e to the `value`, which is clipped to ±700."""
    value = min(max(value, -700.0), 700.0)
    power = np.floor(value / _LN2 + 0.5)
    rest = value - power * _LN2
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    bits = np.int64(np.int32(power) + _BIAS) << _MANTISSA_BITS
    return float(series * np.int64(bits).view(np.float64))


@inlined
def log(value: float) -> float:
    """Return the natural logarithm of a positive, finite `value`."""
    bits = np.float64(value).view(np.int64)
    power = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (power << _MANTISSA_BITS)).view(np.float64)  # in [√½, √2)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = np.float64(0)
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    return float(2 * ratio * series + np.int32(power) * _LN2)
