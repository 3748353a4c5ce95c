# Rscript speed.R DATA.csv FIT REPEATS CALLS.R: the median CPU seconds of one two-fold split (or of one gbart
# fit), the share of them inside the outcome model's package, and peak megabytes. The solver is skipped.
arguments <- commandArgs(trailingOnly = TRUE)
source(arguments[4])
data <- as.matrix(read.csv(arguments[1]))
fit <- arguments[2]
X <- data[, -(1:2)]
invisible(quietly(loadNamespace("tfb")))
once <- function(seed) {
  if (fit == "gbart") return(quietly(BART::gbart(X, data[, 2], X)))
  with_solver(failing_solver, run_tfb(seed, X, data[, 1], data[, 2], fit, "att", folds = 2))
}
Rprof(profile <- tempfile())
times <- sapply(seq_len(as.integer(arguments[3])), function(seed) sum(system.time(once(seed))[c("user.self", "sys.self")]))
Rprof(NULL)
stacks <- readLines(profile)[-1]
in_model <- mean(grepl(sprintf('"tfb_target_%s"', fit), stacks))
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1e3
cat(median(times), in_model, peak, "\n")
