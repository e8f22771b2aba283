# Counts drawn from the US rates of R's survival package, and mgcv's smooth of them: Rscript make_smoothed_counts.R
library(survival)
library(mgcv)
set.seed(1)

cells <- expand.grid(age = 30:99, year = 2000:2005, sex = c("male", "female"))
rate_at <- function(age, sex, year) 365.25 * unclass(survexp.us)[cbind(as.character(age), as.character(sex), as.character(year))]
cells$truth <- rate_at(cells$age, cells$sex, cells$year)
cells$population <- round(10000 * exp(-ave(cells$truth + 0.01, cells$sex, cells$year, FUN = cumsum)))
cells$deaths <- rpois(nrow(cells), cells$truth * cells$population)

fit <- gam(
  deaths ~ sex + s(age, by = sex, bs = "ps", k = 15) + s(year, k = 4) + ti(age, year, k = c(5, 3)) + offset(log(population)),
  family = poisson, data = cells, method = "REML"
)
cells$mgcv <- signif(fitted(fit) / cells$population, 5)
cells$truth <- signif(cells$truth, 5)
write.csv(cells, "smoothed_counts.csv", row.names = FALSE, quote = FALSE)
