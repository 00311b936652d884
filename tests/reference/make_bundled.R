# R's fits of the simulated cod data, written to bundled.json.
# Run from this folder, with calibmodels installed: Rscript make_bundled.R   (Debian: r-cran-{glmmtmb,jsonlite})
suppressMessages({library(glmmTMB); library(jsonlite)})
export <- "import calibmodels as cm; print(cm.datasets.simulated_cod().to_csv(index=False))"
cod <- subset(read.csv(text = system2("python", c("-c", shQuote(export)), stdout = TRUE)), bigelow + albatross > 0)
cod$x <- (cod$length - 40) / 20
grid <- expand.grid(length = c(14, 29, 44, 71), season = c("fall", "site-specific", "spring"))
grid$x <- (grid$length - 40) / 20
f <- function(rhs) as.formula(paste("cbind(bigelow, albatross) ~", rhs))

tmb <- function(rhs, family, disp = ~1) {
  m <- glmmTMB(f(rhs), cod, family = family, dispformula = disp)
  X <- model.matrix(as.formula(paste("~", rhs)), grid)
  list(llf = as.numeric(logLik(m)), k = attr(logLik(m), "df"), log_rho = drop(X %*% fixef(m)$cond),
       se = sqrt(rowSums((X %*% vcov(m)$cond) * X)))
}

# Any curve and either form of dispersion, from the plain likelihood. The last parameter is log phi.
direct <- function(log_rho, start, gamma = FALSE) {
  nll <- function(p) {
    rho <- exp(log_rho(p, cod)); phi <- exp(p[length(p)]) * (if (gamma) 1 + rho else 1)
    a <- phi * rho / (1 + rho); b <- phi / (1 + rho)
    -with(cod, sum(lchoose(bigelow + albatross, bigelow) + lbeta(a + bigelow, b + albatross) - lbeta(a, b)))
  }
  o <- nlminb(start, nll, control = list(rel.tol = 1e-14, iter.max = 1000, eval.max = 2000))
  G <- sapply(seq_along(start), function(j) {
    h <- 1e-6 * (seq_along(start) == j); (log_rho(o$par + h, grid) - log_rho(o$par - h, grid)) / 2e-6
  })
  V <- solve(optimHess(o$par, nll, control = list(ndeps = rep(1e-4, length(start)))))
  list(llf = -o$objective, k = length(start), log_rho = log_rho(o$par, grid), se = sqrt(rowSums((G %*% V) * G)))
}
# The curves are written as in the appendix of Brooks et al. (2010).
segmented <- function(p, d) log(exp(p[1]) + exp(p[2]) * pmin(pmax((20 + exp(p[3]) - d$length) / exp(p[3]), 0), 1))
fits <- lapply(log(seq(2, 70, by = 2)), function(chi) try(direct(segmented, c(0.4, 1.4, chi, 1.4)), silent = TRUE))
fits <- Filter(is.list, fits)

quasi <- glm(f("x + season"), quasibinomial, cod, control = list(epsilon = 1e-14))
smaller <- update(quasi, . ~ x)
cases <- list(
  binomial_linear = tmb("x + season", binomial),
  betabinomial_linear = tmb("x + season", betabinomial),
  betabinomial_quadratic = tmb("(x + I(x^2)) * season", betabinomial, ~ x + season),
  gamma_form = direct(function(p, d) p[1] + p[2] * d$x, c(1, 0, 0), gamma = TRUE),
  segmented = fits[[which.max(sapply(fits, `[[`, "llf"))]],
  logistic = direct(function(p, d) log(exp(p[1]) + exp(p[2]) * plogis(p[3] + p[4] * d$x)), c(0.4, 1.4, 0, -3, 1.4)),
  quasibinomial = list(coef = coef(quasi), bse = sqrt(diag(vcov(quasi))), scale = summary(quasi)$dispersion,
    profile = unname(suppressMessages(confint(quasi))), F = anova(smaller, quasi, test = "F")[2, "F"],
    p = anova(smaller, quasi, test = "F")[2, "Pr(>F)"]))
write_json(list(totals = c(sum(cod$bigelow), sum(cod$albatross)), grid = grid, cases = cases), "bundled.json",
           digits = 10, auto_unbox = TRUE)
