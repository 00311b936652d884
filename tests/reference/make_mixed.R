# Simulated tows with random effects (simulated_mixed.csv), and R's fits of them (mixed.json).
# Run from this folder: Rscript make_mixed.R   (Debian: r-cran-{glmmtmb,lme4,mgcv,jsonlite})
suppressMessages({library(glmmTMB); library(lme4); library(mgcv); library(jsonlite)})
set.seed(1)
d <- expand.grid(length = 21:34, station = 1:48)
d$region <- (d$station - 1) %/% 6 + 1; d$net <- sample(6, 48, TRUE)[d$station]; d$x <- (d$length - 27) / 5
d$season <- factor(c("fall", "spring")[d$station %% 2 + 1])
wander <- as.vector(replicate(48, arima.sim(list(ar = 0.7), 14, sd = 0.35)))
eta <- with(d, 0.4 - 0.3 * x + 0.4 * sin(2.5 * x) + 0.6 * rnorm(48)[station] * (1 + 0.4 * x) + 0.3 * rnorm(48)[station] * x +
  0.6 * rnorm(8)[region] + 0.5 * rnorm(6)[net] + wander)
n <- rnbinom(nrow(d), 2, mu = 14); d$a <- rbinom(nrow(d), n, plogis(eta)); d$b <- n - d$a
d <- d[n > 0 & runif(nrow(d)) > 0.15, ]
write.csv(d[c("region", "station", "net", "season", "length", "x", "a", "b")], "simulated_mixed.csv", row.names = FALSE, quote = FALSE)
d$size <- factor(d$length)
grid <- data.frame(length = c(22, 27, 33), x = c(-1, 0, 1.2), season = "fall")
f <- function(rhs) as.formula(paste("cbind(a, b) ~", rhs))

tmb <- function(rhs, family = binomial, disp = ~1) {
  m <- glmmTMB(f(paste("x +", rhs)), d, family = family, dispformula = disp); X <- cbind(1, grid$x)
  v <- VarCorr(m)$cond
  list(llf = as.numeric(logLik(m)), k = attr(logLik(m), "df"), log_rho = drop(X %*% fixef(m)$cond),
       se = sqrt(rowSums((X %*% vcov(m)$cond) * X)), sd = unname(attr(v[[1]], "stddev")[1]),
       cor = if (nrow(v[[1]]) > 1) attr(v[[1]], "correlation")[1, 2] else NA, modes = ranef(m)$cond[[1]][1:3, 1],
       first_rows = lapply(predict(m, d[1:3, ], se.fit = TRUE), unname))
}
smooth <- function(rhs) {
  m <- gam(f(rhs), binomial, d, method = "ML"); p <- predict(m, grid, se.fit = TRUE)
  list(log_rho = as.numeric(p$fit), se = as.numeric(p$se.fit), edf = sum(m$edf))
}
intercept <- glmmTMB(f("x + (1 | station)"), d, family = binomial)
cases <- list(
  intercept = tmb("(1 | station)"), slope = tmb("(1 + x | station)"), independent = tmb("(1 + x || station)"),
  nested = tmb("(1 | region/station)"), crossed = tmb("(1 + x | station) + (1 | net)"),
  ar1 = tmb("ar1(0 + size | station)"), ar1_crossed = tmb("ar1(0 + size | station) + (1 | net)"),
  betabinomial = tmb("(1 + x | station)", betabinomial, ~x),
  thin_plate = smooth("s(length, k = 8)"), cubic = smooth("s(length, k = 8, bs = 'cr', by = season) + season"),
  profile = unname(confint(intercept, method = "uniroot", parm = 1:3)[, 1:2]))
write_json(list(grid = grid, cases = cases), "mixed.json", digits = 10, auto_unbox = TRUE)
