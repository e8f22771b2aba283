# Writes cox.json: Rscript tests/data/make_cox.R > tests/data/cox.json
# Needs relsurv (for its data), survival and jsonlite. The tests only read the result.
suppressMessages({library(relsurv); library(jsonlite)})

# Follow-up in months makes heavy ties. Weights, clusters and entry times are made up from the row number.
row <- seq_len(nrow(colrec)) - 1
d <- with(colrec, data.frame(
  dead = stat * (time <= 1826), months = ceiling(pmin(time, 1826) / 30), age10 = (age / 365.241 - 70) / 10,
  female = as.numeric(sex == 2), stage = factor(stage, labels = c("1", "2", "3", "unknown")),
  weight = 1 + row %% 3, ward = row %% 47))
d$entry <- floor(d$months * (row %% 4) / 5)
new <- data.frame(age10 = c(-1, 1.5), female = c(1, 0), stage = c("2", "3"))
months <- c(1, 12, 48)

report <- function(fit) {
  curves <- summary(survfit(fit, newdata = new), times = months)
  zero <- summary(survfit(fit, newdata = transform(new, age10 = 0, female = 0)), times = months)
  list(coef = unname(coef(fit)), covariance = fit$var, log_likelihood = fit$loglik, wald = unname(fit$wald.test),
       score = if (is.null(fit$rscore)) fit$score else c(fit$rscore),
       survival = c(curves$surv), std_error = c(curves$std.err), lower = c(curves$lower), upper = c(curves$upper),
       baseline = c(zero$cumhaz), baseline_std_error = c(zero$std.err / zero$surv))
}
control <- coxph.control(eps = 1e-12, toler.chol = 1e-14)
results <- list(versions = paste("survival", packageVersion("survival")))
for (ties in c("efron", "breslow")) {
  # coxph's Efron method does not treat weights as frequencies, so the rows are repeated.
  repeated <- d[rep(seq_len(nrow(d)), d$weight), ]
  results[[ties]] <- lapply(list(
    plain = coxph(Surv(months, dead) ~ age10 + female, d, ties = ties, control = control),
    strata = coxph(Surv(months, dead) ~ age10 + female + strata(stage), d, ties = ties, control = control),
    entry = coxph(Surv(entry, months, dead) ~ age10 + female, d, ties = ties, control = control),
    cluster = coxph(Surv(months, dead) ~ age10 + female, d, cluster = ward, ties = ties, control = control),
    weights = coxph(Surv(months, dead) ~ age10 + female, repeated, ties = ties, control = control),
    `strata entry cluster weights` = coxph(Surv(entry, months, dead) ~ age10 + female + strata(stage), repeated,
                                           cluster = ward, ties = ties, control = control)), report)
}
cat(toJSON(results, digits = 11, pretty = TRUE, auto_unbox = TRUE), "\n", sep = "")
