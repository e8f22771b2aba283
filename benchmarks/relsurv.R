# Times one relsurv call on its own copy of the colorectal data.
# Usage: Rscript relsurv.R <work> <last day> <repeats>. Prints the best time in seconds, then the answers.
suppressMessages(library(relsurv))

arguments <- commandArgs(trailingOnly = TRUE)
last_day <- as.numeric(arguments[2])
cohort <- transform(colrec, stat = ifelse(time > last_day, 0, stat), time = pmin(time, last_day),
                    stage = factor(stage, c(1, 2, 3, 99)), female = sex == 2, years = age / 365.241)

work <- list(
  pohar_perme = function() {
    days <- c(365, 1095, 1826)
    fit <- rs.surv(Surv(time, stat) ~ 1, data = cohort, ratetable = slopop, add.times = days,
                   rmap = list(age = age, sex = sex, year = diag))
    summary(fit, times = days)$surv
  },
  esteve = function() {
    fit <- rsadd(Surv(time, stat) ~ stage + site + female + years, data = cohort, ratetable = slopop, int = 5,
                 method = "max.lik", rmap = list(age = age, sex = sex, year = diag))
    fit$coefficients
  }
)[[arguments[1]]]

answers <- work()
seconds <- replicate(as.integer(arguments[3]), system.time(work())[["elapsed"]])
cat(format(c(min(seconds), answers), digits = 12), "\n")
