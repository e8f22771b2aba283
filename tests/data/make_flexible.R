# Writes flexible.json: Rscript make_flexible.R. All-cause fits to relsurv's colrec, cut at day 1826.
library(survival)
library(mgcv)
d <- relsurv::colrec
d$dead <- d$stat == 1 & d$time <= 1826
d$day <- pmin(d$time, 1826)
d$stage <- factor(d$stage)
year <- 365.241

d$years <- ifelse(d$day == 0 & d$dead, 0.5, d$day) / year
w <- survreg(Surv(years, dead) ~ stage + I(age / year), d[d$years > 0, ],
             control = survreg.control(rel.tolerance = 1e-13))
b <- coef(w)[-1]
jacobian <- cbind(0, -diag(length(b)), b) / w$scale
weibull <- list(coef = unname(-b / w$scale), std_error = unname(sqrt(diag(jacobian %*% vcov(w) %*% t(jacobian)))),
                shape = 1 / w$scale, log_likelihood = w$loglik[2])

# The penalised spline as a Poisson model: a row for each day's exposure, and one with none for each day's deaths.
knots <- c(0, 0.1, 0.25, 0.5, 1, 1.5, 2.5, 3.5, 5)
basis <- function(t, deriv = 0) sapply(seq_along(knots), function(k)
  splinefun(knots, as.numeric(seq_along(knots) == k), method = "natural")(t, deriv))
penalty <- Reduce(`+`, lapply(seq_along(diff(knots)), function(k) {
  width <- diff(knots)[k]
  crossprod(basis(knots[k] + width * (1:2000 - 0.5) / 2000, 2)) * width^4 / 2000
}))
rows <- do.call(rbind, lapply(split(d, d$stage), function(s) {
  deaths <- table(s$day[s$dead])
  rbind(data.frame(stage = s$stage[1], t = 1:1826 - 0.5, n = 0, days = sapply(1:1826, function(k) sum(s$day >= k))),
        data.frame(stage = s$stage[1], t = as.numeric(names(deaths)), n = as.vector(deaths), days = 1e-7))
}))
rows <- rows[rows$days > 0, ]
B <- basis(rows$t / year)
S <- model.matrix(~stage, rows)[, -1]
g <- gam(rows$n ~ 0 + S + B + offset(log(rows$days / year)), family = poisson, method = "REML",
         paraPen = list(B = list(penalty, rank = length(knots) - 2)))
spline <- list(knots = knots, alpha = unname(g$sp), effective_df = sum(g$edf), coef = unname(coef(g)),
               std_error = unname(sqrt(diag(g$Vp))))
jsonlite::write_json(list(weibull = weibull, penalised_spline = spline), "flexible.json",
                     digits = 9, auto_unbox = TRUE)
