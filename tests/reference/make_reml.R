# glmmTMB's restricted fits of simulated_mixed.csv (reml.json). Run from this folder: Rscript make_reml.R
suppressMessages({library(glmmTMB); library(jsonlite)})
d <- read.csv("simulated_mixed.csv")
tmb <- function(family, rhs, disp = "1") {
  m <- glmmTMB(as.formula(paste("cbind(a, b) ~", rhs)), d, family = family, dispformula = as.formula(paste("~", disp)), REML = TRUE)
  sds <- as.numeric(unlist(lapply(VarCorr(m)$cond, attr, "stddev")))
  list(family = family, rhs = rhs, dispersion = disp, llf = as.numeric(logLik(m)), params = I(unname(fixef(m)$cond)),
       bse = I(unname(sqrt(diag(vcov(m)$cond)))), phi = I(unname(fixef(m)$disp)), sd = I(sds))
}
write_json(list(
  fixed = tmb("binomial", "season + x"), intercept = tmb("binomial", "season + x + (1 | station)"),
  slope = tmb("binomial", "x + (1 + x | station)"), crossed = tmb("binomial", "length + (1 | station) + (1 | net)"),
  betabinomial_fixed = tmb("betabinomial", "season + x", "x"), betabinomial_intercept = tmb("betabinomial", "x + (1 | station)"),
  betabinomial_slope = tmb("betabinomial", "x + (1 + x | station)", "x")), "reml.json", digits = 10, auto_unbox = TRUE)
