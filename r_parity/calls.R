# Calls into the real packages. Each returns plain lists, vectors and matrices.

quietly <- function(expression) {
  utils::capture.output(value <- suppressMessages(suppressWarnings(expression)))
  value
}

# KRLS 1.7 chooses its bandwidth from the data and approximates large kernels, where tfb assumes
# neither. Its older defaults are put back for the length of one call.
with_classic_krls <- function(expression) {
  current <- KRLS::krls
  if (!"approx" %in% names(formals(current))) return(expression)
  classic <- current
  formals(classic)$sigma <- quote(NCOL(X))
  formals(classic)$approx <- "none"
  homes <- list(asNamespace("KRLS"))
  if (isNamespaceLoaded("tfb")) homes <- c(homes, parent.env(asNamespace("tfb")))
  install <- function(f) for (home in homes) {
    unlockBinding("krls", home)
    assign("krls", f, home)
    lockBinding("krls", home)
  }
  on.exit(install(current))
  install(classic)
  expression
}

# Evaluate with Rmosek::mosek replaced by wrap(Rmosek::mosek).
with_solver <- function(wrap, expression) {
  home <- asNamespace("Rmosek")
  solver <- home$mosek
  unlockBinding("mosek", home)
  on.exit({
    home$mosek <- solver
    lockBinding("mosek", home)
  })
  home$mosek <- wrap(solver)
  expression
}

# For timing, or looking at the models alone: every problem fails at once, with weights of 1.
failing_solver <- function(solver) function(problem, opts) {
  list(response = list(code = 1), sol = list(itr = list(xx = rep(1, length(problem$c)), solsta = "UNKNOWN")))
}

# tfb's answer, and whether its solver claimed every optimum, which tfb itself does not look at.
run_tfb_watched <- function(seed, ...) {
  optimal <- TRUE
  watch <- function(solver) function(...) {
    solution <- solver(...)
    optimal <<- optimal && identical(solution$sol$itr$solsta, "OPTIMAL")
    solution
  }
  answer <- with_solver(watch, run_tfb(seed, ...))
  list(answer = answer, optimal = optimal)
}

run_tfb <- function(seed, ...) {
  quietly(loadNamespace("tfb"))
  if (!is.null(seed)) set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  quietly(with_classic_krls(tfb::tfb(...)))
}
