"""An exponential and a logarithm that the compiler can turn into vector instructions.

Numba calls the C library for these, one value at a time, which would cost a quarter of a sweep.
All are good to a few units in the last place.
"""

import math

import numpy as np

from .._compile import kernel

_LN2 = math.log(2)
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_EXP_SERIES_32 = tuple(np.float32(term) for term in _EXP_SERIES[-8:])
_ATANH_SERIES = tuple(1 / n for n in range(21, 0, -2))
_BIAS, _MANTISSA_BITS = 1023, 52
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel
def exp(value: float) -> float:
    """Return e to the `value`, which is clipped to ±700."""
    value = min(max(value, -700.0), 700.0)
    power = np.floor(value * (1 / _LN2) + 0.5)
    rest = value - power * _LN2
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    bits = np.int64(np.int32(power) + _BIAS) << _MANTISSA_BITS
    return float(series * np.int64(bits).view(np.float64))


@kernel
def exp32(value: np.float32) -> np.float32:
    """Do as `exp` in float32, at a quarter of the cost. The `value` is clipped to ±80."""
    real = np.float32
    value = np.minimum(np.maximum(value, real(-80)), real(80))
    power = np.floor(value * real(1 / _LN2) + real(0.5))
    rest, series = value - power * real(_LN2), real(0)
    for coefficient in _EXP_SERIES_32:
        series = series * rest + coefficient
    return real(series * np.int32((np.int32(power) + 127) << 23).view(np.float32))


@kernel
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
