"""Bootstraps by pair of the hake data, in one process each. R's time is that of a few refits, scaled up."""

import needs
import peers
import targets
from core import CUBIC

import calibmodels as cm

from support import HAKE, HAKE_OPTIONS

RESAMPLE = """
resample <- function() {
  rows <- sample(split(seq_len(nrow(hake)), hake$station), replace = TRUE)
  transform(hake[unlist(rows), ], station = rep(seq_along(rows), lengths(rows)))
}; set.seed(1); 0
"""
# BB5 on the template that made the reference values. As here, a refit starts from the fit and needs no errors.
BB5 = """
basis <- smoothCon(s(length, bs = "cr", k = 10), hake, absorb.cons = TRUE)[[1]]
e <- eigen(basis$S[[1]], symmetric = TRUE); to_iid <- e$vectors[, 1:8] %*% diag(1 / sqrt(e$values[1:8]))
bb5 <- function(d, par = NULL) {
  X <- cbind(1, d$x); S <- PredictMat(basis, d) %*% to_iid; g <- as.integer(d$station)
  model <- TMB::MakeADFun(
    list(y = d$africana, n = d$africana + d$nansen, z = d$z, station = g - 1L, overdispersed = 1L, X = X, S = S,
         Xphi = X, Sphi = S, Xst = X[, 1, drop = FALSE], Sst = S[, 0]),
    list(beta = c(0, 0), gamma = c(2, 0), log_sd_st = 0, cor_st = numeric(0), log_sd_smooth = rep(-1, 3),
         b = numeric(8), g = numeric(8), u = matrix(0, max(g), 1), v = matrix(0, max(g), 0)),
    random = c("b", "g", "u"), map = list(log_sd_smooth = factor(c(1, 2, NA))), silent = TRUE, DLL = "hierarchical")
  nlminb(if (is.null(par)) model$par else par, model$fn, model$gr)
}
fitted <- bb5(hake); -fitted$objective
"""


def main():
    tows = needs.hake()
    r = peers.r_with_hake("TMB", "RcppEigen", "mgcv")
    peers.compile_template(r)
    cubic = cm.betabinomial(HAKE + CUBIC, tows, dispersion="~ x + gear", **HAKE_OPTIONS).fit()
    bb5 = cm.suites.hierarchical("africana | nansen", tows, **HAKE_OPTIONS)["BB5"].fit()
    r(RESAMPLE)
    gap = abs(r(BB5) - bb5.llf)
    peers.heading()
    targets.row("BB5's log-likelihoods differ by", f"{gap:.1g}", "", "", targets.at_most(gap, 0.01))

    def ours(fit, nrep):
        return lambda: peers.seconds(lambda: fit.bootstrap(nrep, rng=1, progress=False))

    refits = 'for (i in 1:5) tmb("(x + I(x^2) + I(x^3)) * gear", disp = ~ x + gear, data = resample())'
    peers.race(
        "1,000 bootstraps, cubic", ours(cubic, 1000), lambda: 200 * r.seconds(refits), "glmmTMB, 5 scaled up,", 100, 1
    )
    theirs = lambda: 100 * r.seconds("for (i in 1:2) bb5(resample(), fitted$par)")  # noqa: E731
    peers.race("200 bootstraps, BB5", ours(bb5, 200), theirs, "TMB, 2 scaled up,", 300, 1)
    logistic = cm.betabinomial(HAKE + "logistic(length) + gear", tows, **HAKE_OPTIONS).fit()
    linear = lambda: 40 * r.seconds('for (i in 1:5) tmb("x + gear", data = resample())')  # noqa: E731
    peers.race("200 bootstraps, logistic", ours(logistic, 200), linear, "glmmTMB, linear only, 5 scaled up,", None, 1)
    few, many = (peers.peak_bytes(lambda n=n: cubic.bootstrap(n, rng=1, progress=False)) for n in (50, 500))
    targets.row("Peak memory, 50 and 500 bootstraps", f"{few / 1e6:.1f} and {many / 1e6:.1f} MB", "", "", "")
