# Simulated zero-inflated tows (simulated_inflated.csv), and glmmTMB's fits of them (own_likelihood.json).
# Run from this folder: Rscript make_own_likelihood.R   (Debian: r-cran-{glmmtmb,jsonlite})
suppressMessages({library(glmmTMB); library(jsonlite)})
set.seed(1)
d <- expand.grid(x = seq(-1, 1, 0.25), station = 1:40)
d$depth <- round(runif(40, -1, 1), 2)[d$station]
eta <- with(d, 0.5 - 0.6 * x + 0.5 * rnorm(40)[station] + 0.4 * rnorm(40)[station] * x)
n <- 1 + rnbinom(nrow(d), 2, mu = 14)
# In glmmTMB, zero inflation empties the first count and leaves the total as it is.
d$a <- rbinom(nrow(d), n, plogis(eta)) * rbinom(nrow(d), 1, 1 - plogis(-2 + d$depth))
d$b <- n - d$a
write.csv(d, "simulated_inflated.csv", row.names = FALSE, quote = FALSE)

tmb <- function(rhs, ...) {
  m <- glmmTMB(as.formula(paste("cbind(a, b) ~", rhs)), d, ...)
  fixed <- seq_along(unlist(fixef(m)))
  list(llf = as.numeric(logLik(m)), params = unname(unlist(fixef(m))), bse = unname(sqrt(diag(vcov(m, full = TRUE)))[fixed]))
}
both <- function(rhs) list(
  betabinomial = tmb(rhs, family = betabinomial, dispformula = ~depth),
  inflated = tmb(rhs, family = binomial, ziformula = ~depth))
cases <- sapply(c("x", "x + (1 | station)", "x + (1 + x | station)"), both, simplify = FALSE)
write_json(cases, "own_likelihood.json", digits = 10, auto_unbox = TRUE)
