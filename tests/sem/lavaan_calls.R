# The data sets of lavaan_calls.py, and what is recorded of each call. The test appends the calls.
suppressMessages(library(lavaan))
setwd(commandArgs(TRUE)[1])
tests <- transform(HolzingerSwineford1939, class = paste(school, sex))
gappy <- transform(tests, x5 = ifelse(x1 > 6, NA, x5), x2 = ifelse(id %% 7 == 0, NA, x2))
holes <- transform(gappy, ageyr = ifelse(id %% 11 == 0, NA, ageyr))
democracy <- PoliticalDemocracy
curves <- transform(Demo.growth, side = x1 > 0)
waves <- transform(curves, t1 = ifelse(t2 > 4, NA, t1))
pupils <- transform(Demo.twolevel, side = cluster %% 2)
patchy <- transform(pupils, x1 = ifelse(y1 > 2, NA, x1), y5 = ifelse(y2 < -2, NA, y5))
for (name in c("tests", "gappy", "holes", "patchy", "waves", "democracy", "curves", "pupils")) {
  write.csv(get(name), paste0(name, ".csv"), row.names = FALSE)
}
fits <- list()

record <- function(name, fit) {
  fits[[name]] <<- fit
  stopifnot(lavInspect(fit, "converged"))
  save <- function(table, part) write.csv(table, sprintf("%s.%s.csv", name, part))
  named <- function(table) {
    groups <- lavInspect(fit, "group.label")
    suffix <- if (length(groups)) c("", paste0("@", groups))[table$group + 1] else ""
    table$name <- ifelse(table$op == ":=", table$lhs, paste0(table$lhs, table$op, table$rhs, suffix))
    table
  }
  save(data.frame(value = unclass(fitMeasures(fit))), "measures")
  save(named(parameterEstimates(fit, rsquare = TRUE)), "estimates")
  save(named(standardizedSolution(fit)), "std")
  residuals <- residuals(fit, "cor.bollen")
  save(unclass(if (is.null(residuals$cov)) residuals[[1]]$cov else residuals$cov), "residuals")
  indices <- tryCatch(suppressWarnings(modindices(fit, information = "expected")), error = function(e) NULL)
  if (length(indices$mi)) save(named(indices), "indices")
}

release <- function(name) {
  table <- parTable(fits[[name]])
  tests <- lavTestScore(fits[[name]])$uni
  row <- match(tests$lhs, table$plabel)
  write.csv(data.frame(name = paste0(table$lhs, table$op, table$rhs)[row], tests), paste0(name, ".ties.csv"))
}

compare <- function(a, b) write.csv(lavTestLRT(fits[[a]], fits[[b]])[2, ], sprintf("%s-%s.csv", a, b))
