# A simulated survey with aged fish, and the swept-area totals of R's survey package, written to survey_totals.json.
# Run from this folder: Rscript make_survey_totals.R   (Debian: r-cran-{survey,jsonlite})
suppressMessages({library(survey); library(jsonlite)})
set.seed(5)
strata <- data.frame(stratum = c("A", "B", "C", "D"), area = c(2450, 1220, 420, 450))
tows <- rbind(c(6, 4, 3, 2), c(5, 1, 4, 3), c(4, 4, 0, 3))  # the second year has a lone tow, the third a gap
hauls <- do.call(rbind, lapply(1:3, function(y) data.frame(year = 2006 + y, stratum = rep(strata$stratum, tows[y, ]))))
hauls$station <- ave(hauls$year, hauls$year, FUN = seq_along)
hauls$distance <- round(runif(nrow(hauls), 1.2, 2), 2)
width <- 0.013  # the area swept in one unit of distance
lengths <- c(15, 25, 35, 60)
catches <- merge(hauls[c("year", "station")], data.frame(length = lengths))
catches$count <- rnbinom(nrow(catches), 0.6, mu = 6)
catches <- subset(catches, count > 0 & station != 2)
ages <- expand.grid(fish = 1:6, length = lengths, year = 2007:2009)[-1]
ages$age <- 1 + rbinom(nrow(ages), 3, ages$length / 75)

estimates <- lapply(split(hauls, hauls$year), function(d) {
  options(survey.lonely.psu = "adjust")
  at_length <- xtabs(count ~ factor(station, d$station) + factor(length, lengths), subset(catches, year == d$year[1]))
  density <- unclass(at_length) / (d$distance * width)
  key <- prop.table(xtabs(~ length + factor(age, 1:4), subset(ages, year == d$year[1])), 1)
  d$numbers <- rowSums(density)
  d$biomass <- drop(density %*% (1e-5 * lengths^3))
  d$at_25 <- density[, 2]
  d[paste0("age", 1:4)] <- density %*% key
  d$aged_length <- drop(density %*% (key[, 2] * lengths))
  d$w <- strata$area[match(d$stratum, strata$stratum)] / ave(d$year, d$stratum, FUN = length)
  design <- svydesign(~1, strata = ~stratum, weights = ~w, data = d)
  measures <- ~ numbers + biomass + at_25 + age1 + age2 + age3 + age4
  # For a lone tow svytotal centres on 0, and svymean on the mean, so that year's covariance is the mean's, scaled.
  lone <- any(table(d$stratum) == 1)
  cov <- if (lone) vcov(svymean(measures, design)) * sum(d$w)^2 else vcov(svytotal(measures, design))
  list(total = coef(svytotal(measures, design)), cov = cov, mean_length_2 = coef(svyratio(~aged_length, ~age2, design)))
})
write_json(list(strata = strata, hauls = hauls, catches = catches, ages = ages, width = width, estimates = estimates),
           "survey_totals.json", digits = 12, dataframe = "columns")
