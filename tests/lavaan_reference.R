# Fit models to the data sets that lavaan ships, and write each model, its data and lavaan's results to a folder.
suppressMessages(library(lavaan))
setwd(commandArgs(TRUE)[1])

write_case <- function(name, model, data, as_covariance = FALSE) {
  writeLines(model, paste0(name, ".lav"))
  data <- data[lavNames(lavaanify(model), "ov")]
  write.csv(if (as_covariance) cov(data) else data, paste0(name, ".csv"), row.names = as_covariance)
  source <- if (as_covariance) list(sample.cov = cov(data), sample.nobs = nrow(data)) else list(data = data)
  options <- c(list(model = model, fixed.x = FALSE, missing = if (anyNA(data)) "ml" else "listwise"), source)
  fits <- lapply(c("expected", "observed"), function(kind) do.call("sem", c(options, information = kind)))
  table <- parameterEstimates(fits[[1]])
  names <- paste0(table$lhs, table$op, table$rhs)
  if (!is.null(table$label)) names <- ifelse(table$label == "", names, table$label)
  rows <- sprintf(
    '{"name": "%s", "estimate": %.12g, "se": %.12g, "se_observed": %.12g}',
    names, table$est, table$se, parameterEstimates(fits[[2]])$se
  )[table$se > 0]
  measures <- fitMeasures(fits[[1]], c("ntotal", "logl", "chisq", "df", "cfi", "rmsea", "aic", "bic"))
  fields <- sprintf('"%s": %.15g', c("n", "loglik", names(measures)[-(1:2)]), measures)
  fields <- c(fields, sprintf('"data": "%s.csv"', name), sprintf('"parameters": [%s]', paste(rows, collapse = ", ")))
  writeLines(sprintf("{%s}", paste(fields, collapse = ", ")), paste0(name, ".expected.json"))
}

tests <- HolzingerSwineford1939
abilities <- c("sight =~ x1 + x2 + x3 + x9", "words =~ x4 + x5 + x6", "pace =~ x7 + x8 + x9")
write_case("holzinger", abilities, tests)
write_case("holzinger.cov", c(abilities, "words ~ sight + pace"), tests, as_covariance = TRUE)
tests$x5[tests$x1 > 6] <- NA
tests$x8[seq(1, nrow(tests), 7)] <- NA
write_case("holzinger_missing", abilities, tests)
write_case("democracy", c(
  "industry =~ x1 + x2 + x3", "early =~ y1 + l2*y2 + l3*y3 + y4", "late =~ y5 + l2*y6 + l3*y7 + y8",
  "early ~ first*industry", "late ~ second*early + industry", "y2 ~~ y6", "through := first*second"
), PoliticalDemocracy)
write_case("growth", c(
  "level =~ 1*t1 + 1*t2 + 1*t3 + 1*t4", "slope =~ 0*t1 + 1*t2 + 2*t3 + 3*t4",
  "level + slope ~ 1", "t1 + t2 + t3 + t4 ~ 0*1"
), Demo.growth)
