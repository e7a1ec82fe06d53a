# Writes expected.json: what R gives for simulated.csv.gz. It shares no code with the product.
# Run it in this folder; it needs mgcv, pscl, sandwich, cluster and jsonlite.
suppressMessages({library(mgcv); library(jsonlite)})
d <- read.csv("simulated.csv.gz", stringsAsFactors = TRUE)
d <- within(d, {
  units <- hooks / 1000
  rate <- SWO_kg / units
  quarter <- factor((month + 2) %/% 3)
  year_quarter <- factor(paste(year, quarter))
  year <- factor(year)
  cell <- factor(paste(floor(lon / 5), floor(lat / 5)))
})
cycle <- list(month = seq(0.5, 12.5, length.out = 6))
reml <- function(formula, family, data = d, ...) gam(formula, family, data, knots = cycle, method = "REML", ...)

# The simulated positions are the centres of 1 degree cells, all at sea.
cells <- unique(d[c("lon", "lat", "cell")])
cell_area <- sinpi((cells$lat + 0.5) / 180) - sinpi((cells$lat - 0.5) / 180)
held <- data.frame(month = 7, tactic = "swordfish", area = "W", sst = 22, vessel = "V001", units = 1)
every <- expand.grid(quarter = levels(d$quarter), area = levels(d$area), tactic = levels(d$tactic))

# The index of one or two models over some rows. `errors` is "cells", "delta", or "link" for marginal means.
index <- function(models, rows, errors = "delta", weights = 1, constant = 0, time = "year") {
  weights <- rep_len(weights, if (errors == "link") 1 else nrow(rows))
  weights <- weights / sum(weights)
  steps <- lapply(levels(d[[time]]), function(step) {
    rows[[time]] <- step
    X <- lapply(models, function(m) {
      X <- predict(m, rows, type = "lpmatrix")
      X[, grep("^s\\(vessel", colnames(X))] <- 0
      if (errors == "link") t(colMeans(X)) else X
    })
    means <- Map(function(m, X) {
      eta <- drop(X %*% coef(m)) + (if (m$family$link == "cloglog") log(rows$exposure) else 0) + if (is.null(m$lift)) 0 else drop(X %*% m$lift)
      switch(m$family$family, binomial = m$family$linkinv(eta), gaussian = exp(eta + m$sig2 / 2), exp(eta))
    }, models, X)
    slopes <- Map(function(m, X, mean) if (m$family$family == "binomial") X * m$family$mu.eta(m$family$linkfun(mean)) / mean else X, models, X, means)
    mu <- Reduce(`*`, means)
    value <- sum(weights * mu) - constant
    list(value = value, gradients = lapply(slopes, function(s) colSums(s * weights * mu) / value), mu = mu,
         cells = sqrt(mean(Reduce(`+`, Map(function(m, s) rowSums(s %*% m$Vp * s), models, slopes)))))
  })
  value <- sapply(steps, `[[`, "value")
  V <- Reduce(`+`, lapply(seq_along(models), function(i) {
    G <- t(sapply(steps, function(step) step$gradients[[i]]))
    G %*% models[[i]]$Vp %*% t(G)
  }))
  C <- diag(length(value)) - outer(rep(1, length(value)), value / sum(value))
  last <- models[[length(models)]]
  list(index = data.frame(index = value, scaled = value / mean(value), scaled_se_log = sqrt(diag(C %*% V %*% t(C))),
         se_log = if (errors == "cells") sapply(steps, `[[`, "cells") else sqrt(diag(V))),
       covariance = V, edf = sum(last$edf), deviance = deviance(last),
       shape = if (is.null(last$family$getTheta)) NA else last$family$getTheta(TRUE),
       centre_lon = if (is.null(rows$lon)) NA else sapply(steps, function(step) weighted.mean(rows$lon, weights * step$mu)))
}
on_cells <- merge(cells, held)
positive <- d[d$SWO_kg > 0, ]
constant <- 0.1 * mean(d$rate)
d$w <- 1 / ave(d$rate, d$cell, d$year, FUN = length)
d$w <- d$w / mean(d$w)

gamm <- reml(rate ~ year + s(month, bs = "cc", k = 6) + s(lon, lat, k = 12) + tactic + s(vessel, bs = "re"), tw())
by_cell <- reml(rate ~ year + tactic + s(year, cell, bs = "re") + s(vessel, bs = "re"), tw())
# Each year-cell enters by its posterior mean of exp(b). For a Tweedie the third derivative is (3 - 2p) times the weight.
own <- grep("^s\\(year,cell", names(coef(by_cell)))
power <- by_cell$family$getTheta(TRUE)
weight <- colSums(model.matrix(by_cell)[, own] * fitted(by_cell)^(2 - power)) / by_cell$sig2
variance <- 1 / (weight + by_cell$sp[1] / by_cell$sig2)
by_cell$lift <- replace(0 * coef(by_cell), own, variance / 2 - (3 - 2 * power) * weight * variance^2 / 2)

# Weights that are not precisions: Vp + Vp X'(w^2 - w)WX Vp. The cells' errors grow as the index's own does.
weighted <- gam(rate ~ year + tactic + s(lon, lat, k = 12), tw(), d, weights = w, method = "REML")
as_precisions <- index(list(weighted), on_cells, "cells")
XV <- model.matrix(weighted) %*% weighted$Vp
weighted$Vp <- weighted$Vp + crossprod(XV, XV * (d$w^2 - d$w) * fitted(weighted)^(2 - weighted$family$getTheta(TRUE))) / weighted$sig2
reweighted <- index(list(weighted), on_cells)
reweighted$index$se_log <- as_precisions$index$se_log * sqrt(diag(reweighted$covariance) / diag(as_precisions$covariance))

# The delete-one-vessel covariance: from the sandwich package, and by refitting a GLM's working model without each.
robust_normal <- reml(log(rate + constant) ~ year + tactic, gaussian())
robust_normal$Vp <- sandwich::vcovCL(lm(formula(robust_normal), d), d$vessel, type = "HC3", cadjust = FALSE)
robust_poisson <- reml(BSH_n ~ year + tactic + offset(log(units)), poisson())
moves <- sapply(levels(d$vessel), function(v) with(robust_poisson, {
  coef(lm.wfit(model.matrix(robust_poisson), y / fitted.values - 1, fitted.values * (d$vessel != v)))
}))
robust_poisson$Vp <- tcrossprod(moves) * (ncol(moves) - 1) / ncol(moves)
d$exposure <- d$hooks / median(d$hooks)
d$e <- d$hooks / mean(d$hooks)
positive$e <- positive$hooks / mean(positive$hooks)
cloglog <- reml(I(rate > 0) ~ year + tactic + offset(log(exposure)), binomial("cloglog"))
held$exposure <- 1
# In a delta model, presence is averaged over the efforts, here at the middles of twenty quantile classes.
efforts <- cbind(held[names(held) != "exposure"], exposure = quantile(d$exposure, (1:20 - 0.5) / 20), row.names = NULL)
by_effort <- suppressWarnings(gam(I(rate > 0) ~ year + tactic, binomial(), d, weights = e, method = "REML"))
XV <- model.matrix(by_effort) %*% by_effort$Vp
by_effort$Vp <- crossprod(XV, XV * d$e^2 * fitted(by_effort) * (1 - fitted(by_effort)))
cases <- list(
  binomial = index(list(reml(I(rate > 0) ~ year + s(sst, k = 8) + s(vessel, bs = "re"), binomial())), held),
  binomial_cloglog = index(list(cloglog), held),
  delta_cloglog = index(list(cloglog, reml(rate ~ year + tactic, Gamma("log"), positive)), efforts),
  effort_tweedie = index(list(gam(rate ~ year + s(sst, k = 8), tw(), d, weights = e, method = "REML")), held),
  effort_delta = index(list(by_effort,
    gam(log(rate) ~ year + tactic, gaussian(), positive, weights = e, method = "REML")), held),
  robust_lognormal = index(list(robust_normal), held, constant = constant),
  robust_poisson = index(list(robust_poisson), held),
  tweedie_gamm = index(list(gamm), on_cells, "cells"),
  tweedie_area = index(list(gamm), on_cells, weights = cell_area),
  tweedie_fixed_power_offset = index(list(reml(SWO_kg ~ year + s(sst, k = 8) + offset(log(units)), tw(1.5))), held),
  poisson = index(list(reml(BSH_n ~ year + s(lon, lat, k = 12) + s(vessel, bs = "re") + offset(log(units)), poisson())), on_cells, "cells"),
  negative_binomial = index(list(reml(BSH_n ~ year + area + sst + area:sst + offset(log(units)), nb())), held),
  gamma = index(list(reml(I(rate + constant) ~ year + quarter * area + tactic, Gamma("log"))), every, "link", constant = constant),
  lognormal = index(list(reml(log(rate + constant) ~ year + quarter * area + tactic, gaussian())), every, "link", constant = constant),
  delta_lognormal = index(list(reml(I(rate > 0) ~ year + tactic, binomial()),
    reml(log(rate) ~ year + tactic + s(lon, lat, k = 12) + s(vessel, bs = "re"), gaussian(), positive)), on_cells, "cells"),
  delta_gamma = index(list(reml(I(rate > 0) ~ year + s(sst, k = 8), binomial()), reml(rate ~ year + s(sst, k = 8), Gamma("log"), positive)), held),
  year_quarter = index(list(reml(rate ~ year_quarter + tactic + s(vessel, bs = "re"), tw())), held, time = "year_quarter"),
  year_by_cell = index(list(by_cell), on_cells, weights = cell_area),
  year_by_cell_west = index(list(by_cell), on_cells, weights = cell_area * (cells$lon < 62)),
  vessel_by_year = index(list(reml(rate ~ year + tactic + s(vessel, year, bs = "re"), tw(1.4))), held),
  yearly_smooth = index(list(reml(rate ~ year + tactic + s(lon, lat, k = 12) +
    s(lon, lat, by = year, id = 1, bs = "ds", m = c(1, 0.5), k = 8), tw())), on_cells, weights = cell_area),
  weighted = reweighted
)

zi <- pscl::zeroinfl(SMA_n ~ year + tactic + offset(log(units)) | 1, d, dist = "negbin", reltol = 1e-13)
extra <- plogis(coef(zi, "zero"))
G <- cbind(1, diag(6)[, -1], 0, -extra)
zero_inflated <- list(theta = zi$theta, zero_inflation = unname(extra), log_likelihood = as.numeric(logLik(zi)),
  index = data.frame(index = predict(zi, cbind(held, year = levels(d$year))), se_log = sqrt(diag(G %*% vcov(zi) %*% t(G)))))

steps <- anova(glm(BSH_n ~ year + tactic + flag + offset(log(units)), poisson, d), test = "Chisq")
normal <- lm(log(rate + constant) ~ year + flag + tactic, d)
terms <- predict(gamm, cbind(cells[1, ], held[names(held) != "month"], year = "2011", month = c(0.5, 12.5), row.names = NULL), type = "terms", se.fit = TRUE)
vessels <- grep("^s\\(vessel", names(coef(gamm)))

shares <- as.matrix(d[c("SWO_kg", "YFT_kg", "BET_kg")])
shares <- shares / pmax(rowSums(shares), 1e-300)
pca <- prcomp(shares^0.25, scale. = TRUE)
pool <- paste(d$vessel, d$year, d$month)
pooled <- rowsum(shares, pool) / as.vector(table(pool))
ratio <- d$SWO_kg / pmax(d$SWO_kg + d$YFT_kg, 1e-300)
density <- expand.grid(y = c(0, 0.02, 1, 40), mu = c(0.5, 8), p = c(1.05, 1.5, 1.9), phi = c(0.05, 2))
density$log <- with(density, mapply(function(y, mu, p, phi) ldTweedie(y, mu, p = p, phi = phi)[1], y, mu, p, phi))
set.seed(1)

write_json(list(
  cases = cases, zero_inflated = zero_inflated, tweedie_density = density,
  poisson_anova = list(deviance = steps$`Resid. Dev`, p = steps$`Pr(>Chi)`[-1]),
  normal_anova = list(f = anova(normal)$`F value`[1:3], p = anova(normal)$`Pr(>F)`[1:3], coefficients = unname(coef(summary(normal))[-1, 1:2])),
  gamm = list(sd = unname(sqrt(gamm$reml.scale / gamm$sp["s(vessel)"])), scale = gamm$sig2,
    month = terms$fit[1, "s(month)"], month_se = terms$se.fit[1, "s(month)"],
    vessel = unname(coef(gamm)[vessels]), vessel_se = unname(sqrt(diag(gamm$Vp))[vessels]),
    deviance_residuals = head(residuals(gamm), 50)),
  targeting = list(eigenvalues = pca$sdev^2, pam = unname(cluster::pam(pca$x[, 1], 2)$objective["swap"]),
    kmeans_sizes = sort(kmeans(shares, 2, nstart = 20)$size),
    ward_sizes = sort(as.vector(table(cutree(hclust(dist(scale(pooled)), "ward.D2"), 3)[pool]))),
    ratio_sizes = sort(as.vector(table(cut(ratio, unique(quantile(ratio, 0:10 / 10)), include.lowest = TRUE)))))
), "expected.json", auto_unbox = TRUE, digits = I(9), dataframe = "columns", na = "null")
