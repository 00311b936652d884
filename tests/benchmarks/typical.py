"""The thirteen hierarchical models of eight Maritimes species, of 88 to 2,744 rows, against TMB, in processor time."""

import tempfile
import time
from pathlib import Path

import numpy as np
import peers
import targets
from survey import paired

import calibmodels as cm

from support import quiet

SPECIES = [70, 114, 410, 44, 204, 12, 40, 11]
OPTIONS = {"effort": ("distance_new", "distance_old"), "sampled": ("sampled_new", "sampled_old")}
# The template that made the hake's reference values. A model is its terms in ρ, by station and in φ.
THIRTEEN_IN_R = """
kinds <- c(BI0 = "1--", BI1 = "11-", BI2 = "s--", BI3 = "s1-", BI4 = "ss-", BB0 = "1-1", BB1 = "111", BB2 = "s-1",
           BB3 = "s-s", BB4 = "s11", BB5 = "s1s", BB6 = "ss1", BB7 = "sss")
one <- function(kind, d) {
  basis <- smoothCon(s(length, bs = "cr", k = 10), d, absorb.cons = TRUE)[[1]]
  e <- eigen(basis$S[[1]], symmetric = TRUE); wiggles <- basis$X %*% e$vectors[, 1:8] %*% diag(1 / sqrt(e$values[1:8]))
  size <- match(strsplit(kind, "")[[1]], c("-", "1", "s")) - 1; smooth <- size == 2; g <- as.integer(factor(d$station))
  X <- lapply(size, function(n) cbind(1, scale(d$length))[, seq_len(n), drop = FALSE])
  S <- lapply(smooth, function(is) wiggles[, seq_len(8 * is), drop = FALSE])
  start <- list(beta = numeric(size[1]), gamma = c(2, 0)[seq_len(size[3])], log_sd_st = numeric(size[2]),
    cor_st = numeric(smooth[2] + 0), log_sd_smooth = rep(-1, 3), b = numeric(8 * smooth[1]), g = numeric(8 * smooth[3]),
    u = matrix(0, max(g), size[2]), v = matrix(0, max(g), 8 * smooth[2]))
  random <- Filter(function(p) length(start[[p]]) > 0, c("b", "g", "u", "v"))
  model <- TMB::MakeADFun(
    list(y = d$new, n = d$new + d$old, z = d$z, station = g - 1L, overdispersed = as.integer(size[3] > 0),
         X = X[[1]], S = S[[1]], Xst = X[[2]], Sst = S[[2]], Xphi = X[[3]], Sphi = S[[3]]),
    start, random = if (length(random)) random, silent = TRUE, DLL = "hierarchical",
    map = list(log_sd_smooth = factor(ifelse(smooth[c(1, 3, 2)], 1:3, NA))))
  best <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 1000, eval.max = 1000))
  report <- TMB::sdreport(model)
  list(llf = -best$objective, converged = best$convergence == 0 && report$pdHess, par = model$env$last.par.best)
}
thirteen <- function(d)
  lapply(kinds, function(kind) tryCatch(one(kind, d), error = function(e) list(converged = FALSE)))
"""


def in_tmb(r, rows):
    """The seconds and the fits."""
    exposure = rows.eval("distance_new * sampled_new / (distance_old * sampled_old)")
    with tempfile.TemporaryDirectory() as folder:
        rows.assign(z=np.log(exposure)).to_csv(path := Path(folder) / "rows.csv", index=False)
        r(f'rows <- read.csv("{path.as_posix()}"); 0')
    return r("sum(system.time(fits <- thirteen(rows))[1:2])"), r("fits")


def in_python(rows):
    """The same."""
    start = time.process_time()
    with quiet():
        models = cm.suites.hierarchical("new | old", rows, groups="station", **OPTIONS)
        fits = {name: model.fit() for name, model in models.items()}
    return time.process_time() - start, fits


def main():
    with quiet():
        species = dict(list(paired()[0].groupby("species")))
    r = peers.R("TMB", "RcppEigen", "mgcv")
    peers.compile_template(r)
    r(THIRTEEN_IN_R + "0")
    peers.heading()
    in_python(species[SPECIES[-1]])  # as TMB's, the time leaves out compiling
    totals, failures = np.zeros(2), np.zeros(2, int)
    for code in SPECIES:
        (mine, ours), (other, theirs) = in_python(species[code]), in_tmb(r, species[code])
        peers.row(f"Species {code}, {len(species[code]):,} rows", mine, other, "TMB", 10)
        totals += mine, other
        failures += (
            sum(not fit.converged for fit in ours.values()),
            sum(not fit["converged"] for fit in theirs.values()),
        )
    peers.row("The eight species", *totals, "TMB", 50)
    targets.row(f"Fits that did not converge, of {13 * len(SPECIES)}", failures[0], f"TMB {failures[1]}", "", "")
