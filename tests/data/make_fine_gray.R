# Writes fine_gray.json: Rscript tests/data/make_fine_gray.R > tests/data/fine_gray.json
# Needs cmprsk, survival and jsonlite. The tests only read the result. The cohort is synthetic.
suppressMessages({library(cmprsk); library(survival); library(splines); library(jsonlite)})

set.seed(2)
n <- 300
d <- data.frame(x = round(rnorm(n), 2), z = rbinom(n, 1, 0.4), cause = sample(0:2, n, TRUE, c(0.25, 0.5, 0.25)))
d$time <- round(rweibull(n, 1 + 0.6 * d$z, exp(-0.4 * d$x * (d$cause == 1))), 6)
new <- cbind(x = c(-1, 0.5), z = c(0, 1))
times <- c(0.3, 1, 2)

# The same space of splines as ours, less its value at the middle knot.
knots <- c(0.1, 0.7, 2.5)
spline <- function(t) ns(t, knots = knots[2], Boundary.knots = knots[-2], intercept = TRUE)
basis <- function(t) (spline(t) %*% solve(spline(knots)))[, -2, drop = FALSE]
varying <- function(time) {
  fit <- crr(time, d$cause, d[c("x", "z")], d[c("x", "x", "z", "z")], function(t) cbind(basis(t), basis(t)),
             gtol = 1e-12, maxiter = 50)
  predicted <- predict(fit, new, new[, c(1, 1, 2, 2)])
  list(coef = unname(fit$coef), covariance = fit$var, log_likelihood = fit$loglik,
       incidence = t(predicted[findInterval(times, predicted[, 1]), -1]))
}

long <- finegray(Surv(time, factor(cause)) ~ x + z, d, etype = 1)
cox <- coxph(Surv(fgstart, fgstop, fgstatus) ~ x + z, long, weights = fgwt, ties = "breslow", eps = 1e-11)

cat(toJSON(list(
  versions = paste("cmprsk", packageVersion("cmprsk"), "and survival", packageVersion("survival")),
  cohort = d, new = as.data.frame(new), times = times, knots = knots,
  exact = varying(d$time), tied = varying(ceiling(d$time * 8) / 8),
  zph = unname(cox.zph(cox, "identity")$table[, "chisq"])
), dataframe = "columns", digits = 12, auto_unbox = TRUE), "\n", sep = "")
