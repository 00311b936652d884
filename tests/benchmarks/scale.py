"""How time and memory grow with the data, on copies of the hake tows."""

from functools import partial

import needs
import peers
import targets
from core import CUBIC
from mixed import betabinomial_slopes

import calibmodels as cm

from support import HAKE, HAKE_OPTIONS

RESIDENT = """
import sys; sys.path.append('benchmarks')
import json, pandas as pd, scale, support
def resident(field):
    return next(int(line.split()[1]) * 1024 for line in open("/proc/self/status") if line.startswith(field))
tows = support.hake().query("africana + nansen > 0")
"""
LARGE = "scale.cubic(scale.peers.copies(tows, 1 + 800_000 // len(tows)).head(800_000)); print(resident('VmHWM'))"
MANY = """
def fits(count):
    for seed in range(count):
        scale.cubic(tows.sample(frac=0.2 + seed % 7 / 10, random_state=seed))
    return resident("VmRSS")
print(json.dumps([fits(100), fits(1000)]))
"""
NO_GROWTH = 1  # per cent, since a process's resident memory wanders by a few megabytes


def cubic(tows):
    return cm.betabinomial(HAKE + CUBIC, tows, dispersion="~ x + gear", **HAKE_OPTIONS).fit().bse


def curve_for_each_pair(tows):
    smooth = "s(length, bs='cr')"
    return cm.betabinomial(HAKE + f"{smooth} + ({smooth} | station)", tows, dispersion=smooth, **HAKE_OPTIONS).fit()


def main():
    tows = needs.hake()
    targets.heading("Case", "Measured", "Target")
    for name, fit, times in [
        ("Cubic", cubic, 10),
        ("Cubic", cubic, 100),
        ("Beta-binomial, correlated slopes", betabinomial_slopes, 10),
        ("BB7", curve_for_each_pair, 10),
    ]:
        fit(tows)  # compiles the kernels
        larger = peers.copies(tows, times)
        peers.growth(f"{name}, {times} times the pairs", partial(fit, tows), partial(fit, larger), 1.2 * times)

    peak = peers.in_new_process(RESIDENT + LARGE) / 1e9
    targets.row("Cubic, 800,000 rows: the process's peak", f"{peak:.2f} GB", targets.at_most(peak, 1.5, " GB"))

    before, after = peers.in_new_process(RESIDENT + MANY)
    no_growth = targets.at_most(100 * (after / before - 1), NO_GROWTH, "% more")
    targets.row("Memory before and after 1,000 fits", f"{before / 1e6:.0f} and {after / 1e6:.0f} MB", no_growth)
