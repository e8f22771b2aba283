# Writes popepi.json: Rscript tests/data/make_popepi.R > tests/data/popepi.json
# Needs popEpi, Epi, relsurv and jsonlite. The tests only read the result.
suppressMessages({library(popEpi); library(Epi); library(relsurv); library(jsonlite)})

year <- 365.241
# One scale for dates and follow-up, so that a period's edges fall on the same days as in Python.
decimal <- function(date) 1994 + as.numeric(as.Date(date) - as.Date("1994-01-01")) / year
cohort <- subset(colrec, age / year >= 15 & time > 0)
cohort <- with(cohort, data.frame(
  sex, stat, years = time / year, at = age / year, dated = decimal(as.Date("1960-01-01") + as.numeric(diag)),
  band = cut(age / year, c(15, 45, 55, 65, 75, Inf), right = FALSE)
))
rates <- expand.grid(age = 0:120, per = 1994:2020, sex = 1:2)
rates$haz <- year * unclass(slopop)[cbind(pmin(rates$age, dim(slopop)[1] - 1) + 1,
                                          match(rates$per, dimnames(slopop)$year), rates$sex)]
lexis <- Lexis(entry = list(fot = 0, age = at, per = dated), duration = years, exit.status = stat, entry.status = 0,
               data = cohort, notes = FALSE)

estimate <- function(steps, method, standardised = FALSE, period = NULL) {
  breaks <- c(list(fot = seq(0, 5, 1 / steps)), if (!is.null(period)) list(per = decimal(paste0(period, "-01-01")) + 1e-6))
  formula <- if (standardised) Surv(fot, lex.Xst) ~ adjust(band) else Surv(fot, lex.Xst) ~ 1
  one <- function(relative) {
    table <- as.data.frame(survtab(formula, lexis, breaks = breaks, pophaz = rates, surv.method = method,
                                   relsurv.method = relative, weights = if (standardised) list(band = c(7, 12, 23, 29, 29))))
    table[seq(steps, 5 * steps, steps), ]
  }
  named <- function(table, name) table[[paste0(name, if (standardised) ".as")]]
  e2 <- one("e2")
  pp <- one("pp")
  list(steps = steps, method = method, standardised = standardised, period = period,
       survival = named(e2, "surv.obs"), std_error = named(e2, "SE.surv.obs"),
       ederer2 = named(e2, "r.e2"), ederer2_std_error = named(e2, "SE.r.e2"),
       pohar_perme = named(pp, "r.pp"), pohar_perme_std_error = named(pp, "SE.r.pp"))
}
cat(toJSON(list(versions = paste("popEpi", packageVersion("popEpi")), cases = list(
  estimate(12, "hazard"), estimate(12, "hazard", TRUE), estimate(12, "hazard", period = c(1998, 2001)),
  estimate(12, "hazard", TRUE, c(1998, 2001)), estimate(1, "hazard"),
  estimate(12, "lifetable"), estimate(12, "lifetable", TRUE), estimate(1, "lifetable")
)), digits = 7, auto_unbox = TRUE, null = "null"))
