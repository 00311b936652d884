# Simulated hauls (simulated_hauls.csv), and R's models of both catches (both_catches.json).
# Run from this folder: Rscript make_both_catches.R   (Debian: r-cran-{glmmtmb,mgcv,jsonlite})
suppressMessages({library(glmmTMB); library(mgcv); library(jsonlite)})
set.seed(1)
n <- 120
d <- data.frame(station = 1:n, region = rep(1:12, each = 10), net = sample(6, n, TRUE), x = round(runif(n, -1, 1), 2),
                effort_a = round(runif(n, 0.7, 1.3), 2), effort_b = round(runif(n, 1, 2), 2))
mu <- with(d, exp(1 + 0.5 * x + rnorm(n) + 0.7 * rnorm(12)[region] + 0.6 * rnorm(6)[net]))
rho <- with(d, exp(0.4 - 0.3 * x + 0.5 * rnorm(12)[region]))
for (v in c("a", "b")) {
  mean <- mu * d[[paste0("effort_", v)]] * (if (v == "a") rho else 1)
  d[[paste0("kg_", v)]] <- signif(rTweedie(mean, 1.5, 1.5), 5)
  count <- d[[v]] <- rnbinom(n, 3, mu = mean)
  d[[paste0("weight_", v)]] <- signif(rgamma(n, 2 * count, scale = mu^0.3 * (if (v == "a") rho else 1) / 2), 5)
}
write.csv(d, "simulated_hauls.csv", row.names = FALSE, quote = FALSE)
haul <- function(v) data.frame(d[1:4], first = (v == "a") * 1, effort = d[[paste0("effort_", v)]], kg = d[[paste0("kg_", v)]],
                               count = d[[v]], weight = d[[paste0("weight_", v)]])
hauls <- rbind(haul("a"), haul("b"))

tmb <- function(y, rhs, family, disp = ~1, ...) {
  m <- glmmTMB(as.formula(paste(y, "~ offset(log(effort)) + first +", rhs)), hauls, family = family, dispformula = disp, ...)
  list(llf = as.numeric(logLik(m)), log_rho = fixef(m)$cond[["first"]], se = sqrt(vcov(m)$cond["first", "first"]),
       p = if (y == "kg") family_params(m)[[1]] else NA, modes = ranef(m)$cond[[1]][1:3, 1])
}
cases <- function(y, family) list(
  rows = tmb(y, "(1 | station)", family), restricted = tmb(y, "x + (1 | station)", family, REML = TRUE),
  nested = tmb(y, "(1 | station) + (1 | region) + (0 + first | region)", family, ~x),
  crossed = tmb(y, "first:x + (1 | station) + (1 | net) + (0 + first | region)", family))

# A haul of n fish has n times the shape. With y ~ 1 alone, cm.gamma_weight has a mean and a shape for each vessel.
m <- glmmTMB(weight ~ offset(log(count)) + first + (1 | region) + (0 + first | region), subset(hauls, count > 0),
             family = Gamma("log"), dispformula = ~ first + offset(log(count)))
gamma <- list(llf = as.numeric(logLik(m)), log_rho = fixef(m)$cond[["first"]], se = sqrt(vcov(m)$cond["first", "first"]))

grid <- expand.grid(y = c(0, 0.01, 1, 30, 2000), ratio = c(0.5, 1.1), phi = c(0.3, 4), p = c(1.02, 1.3, 1.7, 1.98))
grid$mu <- pmax(grid$y, 0.2) * grid$ratio
grid$density <- with(grid, mapply(function(y, mu, p, phi) ldTweedie(y, mu, p, phi)[1], y, mu, p, phi))
write_json(list(tweedie = cases("kg", glmmTMB::tweedie()), negbinomial = cases("count", nbinom2), gamma = gamma, densities = grid),
           "both_catches.json", digits = 13, auto_unbox = TRUE, dataframe = "columns")
