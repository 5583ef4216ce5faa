# Time VGAM on a study that run.py wrote, and print: seconds, size, standard error.
# Usage: Rscript vgam.R FILE MODEL REPEATS
suppressMessages(library(VGAM))
arguments <- commandArgs(trailingOnly = TRUE)
study <- read.csv(arguments[1])

fit_once <- function(...) {
  fit <- if (arguments[2] == "Mh") {
    vglm(cbind(y, 5 - y) ~ x1 + x2, posbinomial(omit.constant = TRUE), data = study, ...)
  } else {
    vglm(cbind(y1, y2, y3, y4, y5) ~ x1 + x2, posbernoulli.tb, data = study, ...)
  }
  vcov(fit)
  fit
}

# The answers come from a fit run to full precision, and the times from VGAM's defaults.
fit <- fit_once(epsilon = 1e-12)
seconds <- replicate(as.integer(arguments[3]), {
  start <- Sys.time()
  fit_once()
  as.numeric(Sys.time() - start, units = "secs")
})
cat(sprintf("%.9g", c(min(seconds), fit@extra$N.hat, fit@extra$SE.N.hat)), "\n")
