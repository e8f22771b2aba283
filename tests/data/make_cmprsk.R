# Writes cmprsk.json: Rscript tests/data/make_cmprsk.R > tests/data/cmprsk.json
# Needs cmprsk, survival and jsonlite. The tests only read the result. The cohort is synthetic, with heavy ties.
suppressMessages({library(cmprsk); library(survival); library(jsonlite)})

set.seed(1)
n <- 150
d <- data.frame(group = sample(1:3, n, TRUE), stratum = sample(1:2, n, TRUE), x = round(rnorm(n), 1),
                z = rbinom(n, 1, 0.4), cause = sample(0:3, n, TRUE, c(0.3, 0.35, 0.25, 0.1)))
d$time <- floor(rexp(n, exp(0.4 * d$x * (d$cause == 1) + 0.2 * d$group) / 7))
d$entry <- ifelse(runif(n) < 0.4, floor(runif(n) * d$time), 0)
times <- c(0, 1, 2.5, 5, 9)
new <- data.frame(x = c(-1, 0.5), z = c(0, 1), stratum = 1:2)

curves <- timepoints(cuminc(d$time, d$cause, d$group), times)
gray <- function(rho) list(
  rho = rho, plain = cuminc(d$time, d$cause, d$group, rho = rho)$Tests[, "stat"],
  stratified = cuminc(d$time, d$cause, d$group, d$stratum, rho = rho)$Tests[, "stat"])

# survival needs a time after entry, so those who start at 0 enter just before it.
d$start <- ifelse(d$entry == 0, -1, d$entry)
d$id <- seq_len(n)
delayed <- summary(survfit(Surv(start, time, factor(cause)) ~ 1, d, id = id), times = times)

# At time 0 crr takes G(0) for G(0-), so its times are shifted; the model depends only on their order.
fine_gray <- function(...) {
  fit <- crr(d$time + 1, d$cause, d[c("x", "z")], gtol = 1e-12, maxiter = 50, ...)
  predicted <- predict(fit, as.matrix(new[c("x", "z")]))
  list(coef = fit$coef, covariance = fit$var, log_likelihood = fit$loglik, time = fit$uftime - 1, residuals = fit$res,
       incidence = t(predicted[, -1]))
}

cox <- coxph(Surv(start, time, factor(cause)) ~ x + z, d, id = id, ties = "breslow")
states <- summary(survfit(cox, newdata = new[c("x", "z")]), times = times)$pstate

cat(toJSON(list(
  versions = paste("cmprsk", packageVersion("cmprsk"), "and survival", packageVersion("survival")),
  cohort = d[c("group", "stratum", "x", "z", "cause", "time", "entry")], times = times, new = new,
  incidence = unname(curves$est), variance = unname(curves$var), delayed = t(delayed$pstate),
  gray = lapply(c(0, 1, -0.5), gray),
  fine_gray = fine_gray(), fine_gray_by_group = fine_gray(cengroup = d$group),
  cause_specific = list(coef = unname(coef(cox)), states = aperm(states, c(3, 2, 1)))
), dataframe = "columns", digits = 12, pretty = TRUE, auto_unbox = TRUE), "\n", sep = "")
