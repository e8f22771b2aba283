# Writes curve_results.json: Rscript tests/data/make_curve_results.R > tests/data/curve_results.json
# Needs relsurv, survival and jsonlite. The tests only read the result.
suppressMessages({library(relsurv); library(jsonlite)})

days <- c(365, 1095, 1826, 3652)
cohort <- transform(colrec, stat = ifelse(time > 3652, 0, stat), time = pmin(time, 3652))

fit <- survfit(Surv(time, stat) ~ stage, data = cohort)
at <- summary(fit, times = days)
quartiles <- lapply(quantile(fit), function(days) as.vector(t(days)))
means <- summary(fit, rmean = 1826)$table

rank_test <- function(formula, rho) survdiff(formula, data = cohort, rho = rho)$chisq
expected <- function(formula, method) {
  survexp(formula, data = cohort, ratetable = slopop, rmap = list(age = age, sex = sex, year = diag),
          method = method, times = days)$surv
}
# By default relsurv steps only at an age group's own exit times, which is coarse among the oldest.
standardised <- function(extra_times) {
  band <- cut(cohort$age / 365.241, c(15, 45, 55, 65, 75, Inf), right = FALSE)
  estimates <- sapply(split(cohort, band), function(rows) {
    arguments <- list(Surv(time, stat) ~ 1, data = rows, ratetable = slopop,
                      rmap = quote(list(age = age, sex = sex, year = diag)))
    summary(do.call(rs.surv, c(arguments, extra_times)), times = days)$surv
  })
  as.vector(estimates %*% c(0.07, 0.12, 0.23, 0.29, 0.29))
}
smr <- poisson.test(4979, 1685.643155)

cat(toJSON(list(
  versions = paste("relsurv", packageVersion("relsurv"), "and survival", packageVersion("survival")),
  kaplan_meier_by_stage = list(estimate = at$surv, std_error = at$std.err, lower = at$lower, upper = at$upper),
  nelson_aalen_by_stage = list(estimate = at$cumhaz, std_error = at$std.chaz),
  quartiles_by_stage = list(estimate = quartiles$quantile, lower = quartiles$lower, upper = quartiles$upper),
  restricted_mean_by_stage = list(estimate = unname(means[, "rmean"]), std_error = unname(means[, "se(rmean)"])),
  logrank = list(
    stage = rank_test(Surv(time, stat) ~ stage, 0), stage_rho_1 = rank_test(Surv(time, stat) ~ stage, 1),
    site_within_stage = rank_test(Surv(time, stat) ~ site + strata(stage), 0),
    site_within_stage_rho_half = rank_test(Surv(time, stat) ~ site + strata(stage), 0.5)
  ),
  expected_ederer1 = expected(~ 1, "ederer"),
  icss1_daily = standardised(list(add.times = 1:3652)),
  icss1_default_steps = standardised(list()),
  smr = c(smr$estimate, smr$conf.int)
), digits = 10, na = "null", auto_unbox = TRUE, pretty = TRUE), "\n", sep = "")
