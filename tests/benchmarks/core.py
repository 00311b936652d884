"""Fixed-effects fits of the hake data, from formula to standard errors, against glmmTMB."""

import needs
import peers

import calibmodels as cm

from support import HAKE, HAKE_OPTIONS

CUBIC = "(x + I(x**2) + I(x**3)) * gear"
CUBIC_IN_R = 'tmb("(x + I(x^2) + I(x^3)) * gear", disp = ~ x + gear)'
FIRST_FIT = f"""
import time, jax, calibmodels as cm, support
cm.betabinomial  # loads the libraries
tows, start = support.hake(), time.perf_counter()
cm.betabinomial({HAKE + CUBIC!r}, tows, dispersion="~ x + gear", **support.HAKE_OPTIONS).fit().bse
print(time.perf_counter() - start)
"""


def main():
    tows = needs.hake()
    r = peers.r_with_hake()
    peers.heading()

    def timer(terms, repeats, **options):
        return lambda: peers.seconds(
            lambda: cm.betabinomial(HAKE + terms, tows, **HAKE_OPTIONS, **options).fit().bse, repeats
        )

    cubic = timer(CUBIC, 21, dispersion="~ x + gear")
    peers.race("Cubic beta-binomial", cubic, lambda: r.seconds(CUBIC_IN_R), "glmmTMB", 100, rounds=5)
    first = lambda: peers.in_new_process(FIRST_FIT)  # noqa: E731
    peers.race("The same, first fit of a process", first, lambda: r.seconds(CUBIC_IN_R), "glmmTMB", 1)
    linear = lambda: r.seconds('tmb("x + gear")')  # noqa: E731
    peers.race("`seg`, breakpoint estimated", timer("seg(length, 10) + gear", 3), linear, "glmmTMB, linear only", 6, 5)
