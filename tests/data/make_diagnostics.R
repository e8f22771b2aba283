# Writes diagnostics.json: Rscript tests/data/make_diagnostics.R > tests/data/diagnostics.json
# Needs relsurv (for its data), survival and jsonlite. The tests only read the result.
suppressMessages({library(relsurv); library(jsonlite)})

# Every tenth patient. Follow-up in months makes heavy ties. Weights and entry times are made up from the row number.
d <- with(colrec[seq(1, nrow(colrec), 10), ], data.frame(
  dead = stat * (time <= 1826), months = ceiling(pmin(time, 1826) / 30), age10 = (age / 365.241 - 70) / 10,
  site = site, stage = factor(stage, labels = c("1", "2", "3", "unknown"))))
row <- seq_len(nrow(d)) - 1
d$entry <- floor(d$months * (row %% 4) / 5)
repeated <- d[rep(seq_len(nrow(d)), 1 + row %% 3), ]

report <- function(fit) {
  tests <- lapply(c(km = "km", rank = "rank", identity = "identity", log = "log"),
                  function(transform) unname(cox.zph(fit, transform)$table[, "chisq"]))
  by_column <- cox.zph(fit, terms = FALSE)
  # The order of tied deaths is arbitrary, so residuals are summed within some of the months.
  by_month <- function(values) unname(rowsum(values, as.numeric(rownames(values)))[c(1, 2, 12, 30), ])
  c(tests, list(by_column = unname(by_column$table[, "chisq"]), correlation = c(cor(by_column$x, by_column$y)),
                schoenfeld = by_month(residuals(fit, "schoenfeld")), scaled = by_month(by_column$y),
                martingale = unname(residuals(fit)[1:12])))
}
control <- coxph.control(eps = 1e-12, toler.chol = 1e-14)
results <- list(versions = paste("survival", packageVersion("survival")))
for (ties in c("efron", "breslow")) {
  results[[ties]] <- lapply(list(
    plain = coxph(Surv(months, dead) ~ stage + age10, d, ties = ties, control = control),
    strata = coxph(Surv(months, dead) ~ stage + age10 + strata(site), d, ties = ties, control = control),
    entry = coxph(Surv(entry, months, dead) ~ stage + age10, d, ties = ties, control = control),
    `strata entry weights` = coxph(Surv(entry, months, dead) ~ stage + age10 + strata(site), repeated,
                                   ties = ties, control = control)), report)
}
results$cause <- unname(cox.zph(coxph(Surv(ifelse(pstat == 1, ptime, futime), pstat) ~ age + sex, mgus2,
                                      control = control))$table[, "chisq"])
cat(toJSON(results, digits = 11, pretty = TRUE, auto_unbox = TRUE), "\n", sep = "")
