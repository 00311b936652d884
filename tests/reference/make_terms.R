# car's and glmmTMB's tests of terms, and emmeans' tables, for simulated_mixed.csv (terms.json).
# Run from this folder: Rscript make_terms.R
suppressMessages({library(car); library(emmeans); library(glmmTMB); library(jsonlite)})
d <- read.csv("simulated_mixed.csv")
d <- d[d$a + d$b > 0, ]
d$season <- c("fall", "spring", "summer")[d$region %% 3 + 1]  # three levels, so that there is something to adjust for
d$shift <- ifelse(d$station %% 5 < 2, "night", "day")

tests <- function(table, statistic, df, pvalue) {
  table <- table[!rownames(table) %in% c("<none>", "Residuals"), ]
  list(term = I(rownames(table)), statistic = I(table[[statistic]]), df = I(table[[df]]), pvalue = I(table[[pvalue]]))
}
estimates <- function(grid, ...) {
  table <- summary(grid, infer = TRUE, ...)
  at <- match(attr(table, "estName"), names(table))
  limits <- attr(table, "clNames")
  list(predicted = I(table[[at]]), se = I(table$SE), ci_lower = I(table[[limits[1]]]), ci_upper = I(table[[limits[2]]]),
       pvalue = I(table$p.value))
}
means <- function(m, df = Inf) {
  season <- emmeans(m, ~ season, df = df)
  along <- emmeans(m, ~ season | x, at = list(x = c(-1, 0.5)), df = df)
  list(log_rho = estimates(season), proportion = estimates(season, type = "response"),
       cells = estimates(emmeans(m, ~ shift * season, df = df)), along = estimates(along),
       tukey = estimates(pairs(season)), ratio = estimates(pairs(season), type = "response"),
       holm = estimates(pairs(season), adjust = "holm"), none = estimates(pairs(season), adjust = "none"),
       tukey_along = estimates(pairs(along)), difference = estimates(pairs(regrid(season))))
}
ratio_test <- function(larger, smaller) {
  table <- anova(smaller, larger)
  list(statistic = table$Chisq[2], df = table$`Chi Df`[2], pvalue = table$`Pr(>Chisq)`[2])
}

exact <- glm.control(epsilon = 1e-13)
binomial_fit <- glm(cbind(a, b) ~ season * x + season * shift, binomial, d, control = exact)
quasi_fit <- update(binomial_fit, family = quasibinomial)
beta_fit <- glmmTMB(cbind(a, b) ~ season * x + shift, d, family = betabinomial, dispformula = ~ x)
mixed_fit <- glmmTMB(cbind(a, b) ~ season * x + shift + (1 + x | station), d, family = binomial)
with_intercepts <- update(mixed_fit, . ~ season * x + shift + (1 | station))
# drop1 leaves alone the terms of an interaction, so their type II tests are those of the model without it.
type_two <- function(m) {
  additive <- drop1(update(m, . ~ . - season:x), test = "Chisq")[c("season", "x"), ]
  tests(rbind(additive, drop1(m, test = "Chisq")), "LRT", "Df", "Pr(>Chi)")
}
write_json(list(
  binomial = list(anova = tests(Anova(binomial_fit), "LR Chisq", "Df", "Pr(>Chisq)"), means = means(binomial_fit)),
  quasibinomial = list(anova = tests(Anova(quasi_fit, test.statistic = "F"), "F value", "Df", "Pr(>F)"),
                       means = means(quasi_fit, df.residual(quasi_fit))),
  betabinomial = list(anova = type_two(beta_fit), means = means(beta_fit),
                      dispersion = ratio_test(beta_fit, update(beta_fit, dispformula = ~ 1))),
  mixed = list(anova = type_two(mixed_fit), means = means(mixed_fit), slope = ratio_test(mixed_fit, with_intercepts),
               intercept = ratio_test(with_intercepts, update(mixed_fit, . ~ season * x + shift)))
), "terms.json", digits = 10, auto_unbox = TRUE)
