"""exp and log on vectors. Both are within two units in the last place, and `quick_exp` is for shares."""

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
    # (exp(r) - 1 - r) / r^2, interpolated at Chebyshev nodes. Taylor's series would need more terms.
    if SINGLE:
        series = fma(fma(r, 1.3926183587723445e-3, 8.363179052722585e-3), r, 4.166655461720448e-2)
        series = fma(series, r, 0.16666576989698775)
    else:
        series = fma(fma(r, 2.5100385495531238e-8, 2.7620088445409757e-7), r, 2.7557268459997013e-6)
        series = fma(fma(series, r, 2.4801521295954376e-5), r, 1.9841269863053618e-4)
        series = fma(fma(series, r, 1.3888888917213717e-3), r, 8.333333333330062e-3)
        series = fma(fma(series, r, 4.166666666662413e-2), r, 0.16666666666666669)
    series = fma(series, r, 0.5)
    return fma(fma(series, r, 1.0), r, 1.0) * power_of_two(n)


@inline
def quick_exp(x: Lanes) -> Lanes:
    """`exp` within 4 + 2 |x| units in the last place, which is about what rounding x has cost already."""
    rounder = 1.5 * (1 << (23 if SINGLE else 52))
    n = fma(x, LOG2_E, rounder) - rounder
    r = fma(x, LOG2_E, -n)
    # (2^r - 1) / r for |r| <= 1/2, fitted for the least relative error in 2^r. The even terms and the odd
    # ones are summed apart, so that neither waits for the other.
    z = r * r
    if SINGLE:
        even = fma(fma(z, 1.3264681856163948e-3, 5.550733893903331e-2), z, 0.6931469774943202)
        odd = fma(z, 9.671515692939439e-3, 0.24022242018778717)
    else:
        even = fma(fma(z, 1.0208324897793161e-7, 1.5252659416517695e-5), z, 1.3333558225822526e-3)
        even = fma(fma(even, z, 5.5504108664481654e-2), z, 0.6931471805599492)
        odd = fma(fma(z, 7.0381896997986195e-9, 1.3215653546855238e-6), z, 1.5403529994305033e-4)
        odd = fma(fma(odd, z, 9.618129107983145e-3), z, 0.240226506959091)
    return fma(odd, z, fma(even, r, 1.0)) * power_of_two(n)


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
