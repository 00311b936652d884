"""A user's beta-binomial with random slopes on the hake tows, against glmmTMB. Times are the processor's."""

import needs
import peers
import targets
from mixed import SLOPES

#: In a new process, so that starting JAX's backend, tracing and compiling are all timed.
FIRST_FIT = f"""
import json, time
from own_likelihoods import OwnBetaBinomial
from support import HAKE, HAKE_OPTIONS, hake
tows = hake()
start = time.process_time()
fit = OwnBetaBinomial.from_formula(HAKE + "{SLOPES}", tows, formulas={{"phi": "~ x"}}, **HAKE_OPTIONS).fit()
print(json.dumps([time.process_time() - start, fit.llf]))
"""


def against_glmmtmb():
    needs.hake()
    r = peers.r_with_hake()
    llfs = {}

    def ours():
        seconds, llfs["ours"] = peers.in_new_process(FIRST_FIT)
        return seconds

    def theirs():
        seconds = r(f'sum(system.time(m <- tmb("{SLOPES}", disp = ~x))[c("user.self", "sys.self")])')
        llfs["theirs"] = r("as.numeric(logLik(m))")
        return seconds

    peers.heading()
    peers.race("A user's beta-binomial, correlated slopes, with compiling", ours, theirs, "glmmTMB", target=3)
    gap = abs(llfs["ours"] - llfs["theirs"])
    targets.row("The log-likelihoods differ by", f"{gap:.1g}", "", "", targets.at_most(gap, 0.001))
