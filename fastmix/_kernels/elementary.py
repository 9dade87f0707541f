"""exp and log on vectors, each within two units in the last place."""

import math

from .language import SINGLE, Lanes, binary_exponent, fma, fnma, inline, power_of_two

LOG2_E = 1 / math.log(2)
SQRT_2 = math.sqrt(2)
# log 2 in two parts. The first is short enough that its multiples are exact.
LOG_2_HIGH = 0.693359375
LOG_2_LOW = -2.121944400546905827679e-4


@inline
def exp(x: Lanes) -> Lanes:
    """exp(x) = 2^n exp(r) with |r| <= log(2) / 2, for x whose result is a normal real."""
    rounder = 1.5 * (1 << (23 if SINGLE else 52))
    n = fma(x, LOG2_E, rounder) - rounder
    r = fnma(n, LOG_2_LOW, fnma(n, LOG_2_HIGH, x))
    if SINGLE:
        series = fma(r, 1 / 5040, 1 / 720)
    else:
        series = fma(fma(fma(r, 1 / 6227020800, 1 / 479001600), r, 1 / 39916800), r, 1 / 3628800)
        series = fma(fma(fma(fma(series, r, 1 / 362880), r, 1 / 40320), r, 1 / 5040), r, 1 / 720)
    series = fma(fma(fma(fma(series, r, 1 / 120), r, 1 / 24), r, 1 / 6), r, 1 / 2)
    return fma(fma(series, r, 1.0), r, 1.0) * power_of_two(n)


@inline
def log(x: Lanes) -> Lanes:
    """log(x) = n log 2 + 2 atanh(s), for normal x > 0 below a quarter of the largest real."""
    n = binary_exponent(x * SQRT_2)
    f = fma(x, power_of_two(-n), -1.0)
    s = f / (f + 2.0)
    z = s * s
    if SINGLE:
        series = fma(z, 2 / 9, 2 / 7)
    else:
        series = fma(fma(fma(fma(z, 2 / 21, 2 / 19), z, 2 / 17), z, 2 / 15), z, 2 / 13)
        series = fma(fma(fma(series, z, 2 / 11), z, 2 / 9), z, 2 / 7)
    series = fma(fma(series, z, 2 / 5), z, 2 / 3) * z
    # 2s = f - sf, which keeps the exact f as the leading term.
    return fma(n, LOG_2_HIGH, fma(n, LOG_2_LOW, fnma(s, f - series, f)))
