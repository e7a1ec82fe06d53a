# Times mgcv's fastest fit of the benchmark model, and prints the time and the index as JSON.
# usage: Rscript bam.R LOGBOOK.csv THREADS REPEATS [POWER]
suppressMessages({library(mgcv); library(jsonlite)})
args <- commandArgs(TRUE)
d <- read.csv(args[1], colClasses = c(date = "character", vessel = "factor", tactic = "factor"))
d <- data.frame(rate = d$SWO_kg / d$hooks * 1000, year = factor(substr(d$date, 1, 4)),
                month = as.numeric(substr(d$date, 6, 7)), d[c("lon", "lat", "tactic", "vessel")])
invisible(gc())
seconds <- numeric(as.integer(args[3]))
for (i in seq_along(seconds)) seconds[i] <- system.time(
  m <- bam(rate ~ year + s(month, bs = "cc", k = 8) + s(lon, lat, k = 30) + tactic + s(vessel, bs = "re"),
           family = if (is.na(args[4])) tw() else Tweedie(as.numeric(args[4]), "log"), data = d,
           knots = list(month = seq(0.5, 12.5, length.out = 8)), discrete = TRUE, nthreads = as.integer(args[2]))
)[["elapsed"]]
rows <- cbind(unique(d[c("lon", "lat")]), month = 7, tactic = "1", vessel = d$vessel[1], row.names = NULL)
index <- sapply(levels(d$year), function(year) mean(exp(predict(m, cbind(rows, year), exclude = "s(vessel)", discrete = FALSE))))
cat(toJSON(list(seconds = median(seconds), index = unname(index)), auto_unbox = TRUE, digits = 10), "\n")
