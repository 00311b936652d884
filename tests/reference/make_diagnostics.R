# R's deviance and influence for simulated_mixed.csv (diagnostics.json). Run from this folder: Rscript make_diagnostics.R
suppressMessages({library(lme4); library(jsonlite)})
d <- read.csv("simulated_mixed.csv")
d <- d[d$station <= 12, ]
of_glm <- function(family) {
  m <- glm(cbind(a, b) ~ season * x, family, d, control = glm.control(epsilon = 1e-14))
  list(deviance = deviance(m), residuals = unname(residuals(m, "deviance")), leverage = unname(hatvalues(m)),
       cooks = unname(cooks.distance(m)))
}
mixed <- glmer(cbind(a, b) ~ x + (1 | station), d, binomial, control = glmerControl(tolPwrss = 1e-12))
write_json(list(binomial = of_glm(binomial), quasibinomial = of_glm(quasibinomial),
                mixed = list(residuals = unname(residuals(mixed, "deviance")))),
           "diagnostics.json", digits = I(8), auto_unbox = TRUE)
