# Times one peer on a cohort. Usage: Rscript peers.R <work> <csv file>.
# Prints the least time in seconds, the process's peak memory in MB (NaN off Linux), and then the answers.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(if (arguments[1] == "cox") "survival" else "relsurv", character.only = TRUE))

cohort <- transform(read.csv(arguments[2]), diag = as.Date(diagnosis_date), days_old = age * 365.241,
                    stage = factor(stage), site = factor(site), female = sex == "female")
days <- c(365, 1095, 1826)
model <- Surv(time, event) ~ stage + site + female + age_years
cohort$age_years <- cohort$age
cohort$age <- cohort$days_old
cohort$year <- cohort$diag

curve <- function(method) {
  fit <- rs.surv(Surv(time, event) ~ 1, data = cohort, ratetable = slopop, method = method, add.times = days)
  summary(fit, times = days)$surv
}

work <- list(
  pohar_perme = function() curve("pohar-perme"),
  ederer2 = function() curve("ederer2"),
  crude_mortality = function() {
    fit <- cmp.rel(Surv(time, event) ~ 1, data = cohort, ratetable = slopop, add.times = days)$causeSpec
    fit$est[findInterval(days, fit$time)]
  },
  net_logrank = function() sqrt(rs.diff(Surv(time, event) ~ site, data = cohort, ratetable = slopop)$test.stat),
  esteve = function() rsadd(model, data = cohort, ratetable = slopop, int = 5, method = "max.lik")$coefficients,
  andersen = function() rsmul(model, data = cohort, ratetable = slopop, int = 5, method = "mul1")$coefficients,
  em = function() rsadd(model, data = cohort, ratetable = slopop, int = 5, method = "EM")$coefficients,
  # Near ties stay apart, as they do in sksurvrel.
  cox = function() summary(coxph(model, data = cohort, timefix = FALSE))$coefficients[, c("coef", "se(coef)")]
)[[arguments[1]]]

seconds <- c()
while (sum(seconds) < 3 && length(seconds) < 7) seconds <- c(seconds, system.time(answers <- work())[["elapsed"]])
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM:"
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) * 1024 / 1e6
cat("\n", sprintf("%.12g", c(min(seconds), if (is.na(peak)) NaN else peak, answers)), "\n")
