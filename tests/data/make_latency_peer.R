# Writes latency_peer.json: survival::survreg's Weibull, which is the latency model at u = 0. Run from the project's root.
library(survival)
d <- read.csv("sksurvrel/datasets/data/colorectal.csv.gz")
d$years <- d$time_days / 365.241
d$age <- d$age_days / 365.241
fit <- survreg(Surv(pmin(years, 5), dead == 1 & years <= 5) ~ age, d, control = survreg.control(rel.tolerance = 1e-13))
shape <- 1 / fit$scale
# From (intercept, age, log scale) to (log hazard ratio, log rate, log shape).
jacobian <- rbind(c(0, -shape, coef(fit)[[2]] * shape), c(-1, 0, 0), c(0, 0, -1))
jsonlite::write_json(
  list(
    coef = c(-coef(fit)[[2]] * shape, -coef(fit)[[1]], log(shape)),
    std_error = sqrt(diag(jacobian %*% vcov(fit) %*% t(jacobian))),
    log_likelihood = fit$loglik[2]
  ),
  "tests/data/latency_peer.json", digits = 12, auto_unbox = TRUE, pretty = TRUE
)
