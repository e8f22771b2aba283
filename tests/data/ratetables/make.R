# Small synthetic ratetables in each form that R has used. Run in this folder: Rscript make.R
library(survival)

# The daily rate is (age band + 10 * sex + 100 * period) / 1e7, each counted from 1.
rates <- outer(outer(1:3, 10 * 1:2, "+"), 100 * 1:2, "+") / 1e7
labels <- list(age = c("0", "1", "70"), sex = c("male", "female"), year = c("1990", "2000"))
dates <- as.Date(c("1990-01-01", "2000-01-01"))
since_1960 <- as.integer(dates) + 3653L
make <- function(years, type = c(2, 1, 3), ...) {
  structure(rates, dimnames = labels, type = type, cutpoints = list(c(0, 1, 70) * 365.25, NULL, years),
            class = "ratetable", ...)
}

# Like survexp.us, this one has a summary function that leads to the base namespace and to a promise.
enclosure <- new.env(parent = .BaseNamespaceEnv)
delayedAssign("unused", 1, assign.env = enclosure)
us <- make(dates, type = c(2, 1, 4), summary = local(function(R) "", enclosure))
stopifnot(is.ratetable(us))
saveRDS(us, "us.rds")
saveRDS(us, "us_ascii.rds", ascii = TRUE)

date_1970 <- make(dates)
date_1960 <- make(structure(since_1960, class = "date"))
seconds <- make(as.POSIXct(format(dates), tz = "UTC"))
old <- make(since_1960, type = NULL, factor = c(0, 1, 0), dimid = names(labels))
names(dimnames(old)) <- NULL
undated <- make(since_1960)
dimnames(undated)$year <- c("early", "late")
interpolated <- make(since_1960, type = NULL, factor = c(0, 1, 10))
frame <- cbind(expand.grid(age = c(0, 1, 70), sex = labels$sex, year = c(1990, 2000)), mx = c(rates) * 365.241)
save(date_1970, date_1960, seconds, old, undated, interpolated, frame, file = "several.rda", compress = "xz")
