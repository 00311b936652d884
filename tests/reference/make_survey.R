# A simulated stratified survey and the estimates of R's survey package, written to survey.json.
# Run from this folder: Rscript make_survey.R   (Debian: r-cran-{survey,jsonlite})
suppressMessages({library(survey); library(jsonlite)})
set.seed(2)
strata <- data.frame(stratum = c("01190", "01200", "01210", "01220"), area = c(2450, 1220, 420, 450))
tows <- rbind(c(6, 4, 3, 2), c(5, 1, 4, 3), c(4, 4, 0, 3))  # the second year has a lone tow, the third a gap
hauls <- do.call(rbind, lapply(1:3, function(y) data.frame(year = 2006 + y, stratum = rep(strata$stratum, tows[y, ]))))
hauls$station <- ave(hauls$year, hauls$year, FUN = seq_along)
hauls$vessel <- ifelse(hauls$year < 2008, "albatross", "bigelow")
catches <- merge(hauls[c("year", "station")], data.frame(length = c(15, 25, 35, 60)))
catches$count <- rnbinom(nrow(catches), 0.4, mu = 6)
catches <- subset(catches, count > 0 & station != 2)

rho <- c("15" = 5.723743, "25" = 5.106243, "35" = 3.871243, "60" = 1.601603)  # Brooks et al. (2010), cod
catches$n <- catches$count / ifelse(catches$year < 2008, 1, rho[as.character(catches$length)])
per_tow <- function(x) mapply(function(y, s) sum(x[catches$year == y & catches$station == s]), hauls$year, hauls$station)
totals <- transform(hauls, numbers = per_tow(catches$n), biomass = per_tow(catches$n * 1e-5 * catches$length^3),
                    at_25 = per_tow(catches$n * (catches$length == 25)))
estimates <- function(lonely) lapply(split(totals, totals$year), function(d) {
  options(survey.lonely.psu = lonely)
  d$w <- strata$area[match(d$stratum, strata$stratum)] / ave(d$year, d$stratum, FUN = length)
  m <- svymean(~ numbers + biomass + at_25, svydesign(~1, strata = ~stratum, weights = ~w, data = d))
  list(mean = coef(m), variance = diag(vcov(m)))
})
write_json(list(strata = strata, hauls = hauls, catches = catches[1:4], centre = estimates("adjust"),
                zero = estimates("certainty")), "survey.json", digits = 12, dataframe = "columns")
