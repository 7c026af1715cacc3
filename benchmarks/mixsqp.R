# Reads a profile from standard input. Prints the seconds that mixsqp took, with its default
# settings and 300 points evenly spaced in sqrt(theta); then the points; then their weights.
library(mixsqp)
profile <- read.table(file("stdin"), col.names = c("count", "symbols"))
grid <- seq(sqrt(min(profile$count)), sqrt(max(profile$count)), length.out = 300)^2
seconds <- system.time({
  kernel <- outer(profile$count, grid, dpois, log = TRUE)
  fit <- mixsqp(exp(kernel - apply(kernel, 1, max)), profile$symbols, control = list(verbose = FALSE))
})[["elapsed"]]
for (line in list(seconds, grid, fit$x)) cat(format(line, digits = 17), "\n")
