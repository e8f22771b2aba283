# Writes peer_results.json: Rscript tests/data/make_peer_results.R > tests/data/peer_results.json
# Needs relsurv, survival and jsonlite. The tests only read the result.
suppressMessages({library(relsurv); library(jsonlite)})

days <- c(365, 1095, 1826, 3652)
cohort <- transform(colrec, stat = ifelse(time > 3652, 0, stat), time = pmin(time, 3652))

# Without add.times relsurv steps only at the group's own exit times, which is coarse in a small group.
daily <- function(stage) {
  fit <- rs.surv(Surv(time, stat) ~ 1, data = cohort[cohort$stage == stage, ], ratetable = slopop,
                 rmap = list(age = age, sex = sex, year = diag), add.times = 1:3652)
  at <- summary(fit, times = days)
  list(day = days, n_risk = at$n.risk, estimate = at$surv, std_error = at$std.err)
}

# Ages that are not whole and dates all through the year, to exercise the table's birthday convention.
us <- data.frame(age_days = 14000 + 731 * (0:19) + 17 * (0:19)^2, sex = c("male", "female"),
                 date = as.Date("1962-03-05") + 619 * (0:19), days = 400 + 211 * (0:19))
us$cumulative_hazard <- survexp(days ~ 1, data = us, ratetable = survexp.us, method = "individual.h",
                                rmap = list(age = age_days, sex = sex, year = date))

cat(toJSON(list(
  versions = paste("relsurv", packageVersion("relsurv"), "and survival", packageVersion("survival")),
  pohar_perme_by_stage_daily = list(`1` = daily(1), `2` = daily(2), `3` = daily(3), unknown = daily(99)),
  us_expected = us
), dataframe = "columns", digits = 10, pretty = TRUE, auto_unbox = TRUE), "\n", sep = "")
