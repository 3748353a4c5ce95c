# One function per stage of the comparison.

draws <- function(seed, n) {
  set.seed(seed)
  tail_of <- function(x) utils::tail(x, 200)
  list(
    runif = tail_of(runif(n)), rnorm = tail_of(rnorm(n)), permutation = tail_of(sample(n)),
    resample = tail_of(sample(n, n, replace = TRUE)), folds = tail_of(sample(rep(1:3, length.out = n))), after = runif(2)
  )
}

sample_data <- function(name) {
  found <- new.env()
  utils::data(list = name, package = "tfb", envir = found)
  table <- found[[name]]
  list(columns = colnames(table), shape = dim(table), some_rows = table[seq(1, 1000, 111), ], sums = colSums(table * seq_len(1000)))
}

kept_by_lm <- function(X) !is.na(coef(lm(seq_len(nrow(X)) ~ X))[-1])

coded_by_tfb <- function(X, d, y) {
  coded <- run_tfb(1, X, d, y, "ols", "att")$Xs$X_c
  list(names = colnames(coded), values = coded)
}

model_matrix <- function(formula, data) {
  coded <- model.matrix(as.formula(formula), data)
  coded <- coded[, colnames(coded) != "(Intercept)", drop = FALSE]
  list(names = gsub("[ `]", "", colnames(coded)), values = coded)
}

sandwich_lm <- function(X, y, type) {
  fit <- lm(y ~ X)
  list(beta = coef(fit)[-1], V = sandwich::vcovHC(fit, type = type)[-1, -1], fitted = fitted(fit))
}

fit_krls <- function(X, y, new, ...) quietly(with_classic_krls({
  fit <- KRLS::krls(X, y, ...)
  out <- unclass(fit)[c(
    "K", "coeffs", "Looe", "fitted", "sigma", "lambda", "R2", "derivatives", "avgderivatives", "var.avgderivatives",
    "vcov.c", "vcov.fitted", "binaryindicator"
  )]
  out <- Filter(Negate(is.null), out)
  list(
    fields = out,
    prediction = predict(fit, new, se.fit = !is.null(fit$vcov.c))[c("fit", "se.fit", "vcov.fit", "newdata", "newdataK")],
    summary = if (!is.null(fit$derivatives)) unclass(summary(fit))[c("coefficients", "qcoefficients")]
  )
}))

fit_glmnet <- function(X, y, seed, method, reps, ...) quietly({
  set.seed(seed)
  cv <- glmnet::cv.glmnet(X, y, ...)
  options <- list(...)
  options[c("lambda", "nfolds", "foldid", "type.measure")] <- NULL
  fitted <- drop(predict(cv, X, s = "lambda.min"))
  residuals <- y - fitted - mean(y - fitted)
  refits <- replicate(reps, {
    rows <- sample(length(y), length(y), replace = TRUE)
    resample <- if (method == "pairs") list(X[rows, ], y[rows]) else list(X, fitted + residuals[rows])
    as.numeric(do.call(glmnet::glmnet, c(resample, lambda = cv$lambda.min, options))$beta)
  })
  V <- cov(t(refits))
  list(
    lambdas = cv$lambda, cvm = cv$cvm, lambda_min = cv$lambda.min, lambda_1se = cv$lambda.1se,
    coefficients = as.numeric(coef(cv, s = "lambda.min")),
    fitted = head(fitted, 50), variances = diag(V), V_times_probe = V %*% sin(seq_len(ncol(X)))
  )
})

fit_gbart <- function(X, y, new, seeds, ...) lapply(seeds, function(seed) quietly({
  set.seed(seed)
  fit <- BART::gbart(X, y, new, ...)
  list(
    mean = signif(colMeans(fit$yhat.test), 5), sd = mean(apply(fit$yhat.test, 2, sd)),
    sigma = fit$sigma.mean, splits = sum(fit$varcount.mean)
  )
}))

# With k this large the likelihood is flat, so the draws show the sampler's prior.
gbart_tree_sizes <- function(X, y) quietly({
  set.seed(1)
  tabulate(rowSums(BART::gbart(X, y, k = 1e4, ntree = 1, ndpost = 40000)$varcount) + 1, 4) / 40000
})

gbart_cuts <- function(X, numcut, usequants) {
  cuts <- BART::bartModelMatrix(X, numcut, usequants = usequants)
  lapply(seq_len(ncol(X)), function(j) cuts$xinfo[j, seq_len(cuts$numcut[j])])
}

# The draws that tfb obtains with one fold, and its answer from them.
bart_draws_and_answer <- function(X, d, y, estimand, seed, ...) {
  set.seed(seed)
  sample(length(d))
  arms <- list(att = 0, atc = 1, ate = 0:1)[[estimand]]
  sampled <- lapply(arms, function(arm) quietly(BART::gbart(X[d == arm, ], y[d == arm], X, ...))$yhat.test)
  list(draws = sampled, answer = sketched_tfb(seed, X, d, y, "bart", estimand, ...))
}

# Matrices are large, so each is kept as its shape and a few weighted sums of its cells.
sketch <- function(x) {
  if (is.list(x)) return(lapply(x, sketch))
  if (!is.matrix(x) || ncol(x) == 1) return(x)
  list(shape = dim(x), sums = c(sqrt(sum(x^2)), vapply(1:4, function(k) sum(x * sin(k * seq_along(x))), 1)))
}

sketched_tfb <- function(seed, ...) sketch(run_tfb(seed, ...))

two_calls_on_one_stream <- function(seed, ...) c(run_tfb(seed, ...)$final$estimate, run_tfb(NULL, ...)$final$estimate)

tfb_with_linear_kernelfn <- function(seed, ...) sketched_tfb(seed, ..., kernelfn = function(a, b) sum(a * b))

tfb_estimate <- function(...) run_tfb(...)$estimate

tfb_stops <- function(...) inherits(try(run_tfb(1, ...), silent = TRUE), "try-error")

tfb_with_failing_solver <- function(...) {
  warnings <- 0
  count <- function(w) warnings <<- warnings + 1
  estimate <- with_solver(failing_solver, withCallingHandlers(tfb::tfb(...)$estimate, warning = count))
  list(estimate = estimate, warnings = warnings)
}

tfb_coefficients <- function(...) with_solver(failing_solver, run_tfb(1, ...))$betas$beta_c

krls_lambda <- function(X, y, ...) quietly(with_classic_krls(KRLS::krls(X, y, ...)))$lambda

# A known answer: the nearest point to 0 on x + y = 2 with x >= 1.5, its distance, and that distance squared.
standin_solution <- function() {
  problem <- list(
    sense = "min", c = c(0, 0, 0, 1, 0, 0), cones = matrix(list("QUAD", c(3, 1, 2), "RQUAD", c(4, 5, 6)), 2),
    A = Matrix::Matrix(rbind(c(1, 1, 0, 0, 0, 0), c(0, 0, 1, 0, 0, -1)), sparse = TRUE), bc = rbind(c(2, 0), c(2, 0)),
    bx = rbind(c(1.5, -Inf, 0, 0, 0.5, 0), c(Inf, Inf, Inf, Inf, 0.5, Inf))
  )
  Rmosek::mosek(problem, list(verbose = 0))$sol$itr$xx
}

# For each formula, what model.matrix makes of it after na.omit. A column is kept as two weighted sums.
model_matrices <- function(formulas, data) {
  data[] <- lapply(data, function(x) if (is.numeric(x)) replace(x, is.nan(x), NA) else x)
  data$flag <- data$flag == 1
  data$day <- as.Date(data$day, origin = "1970-01-01")
  data$word[data$word == "gap"] <- NA
  scope <- list2env(list(ns = splines::ns, bs = splines::bs))
  lapply(formulas, function(formula) tryCatch(suppressWarnings({
    frame <- model.frame(as.formula(formula, env = scope), data)
    coded <- model.matrix(attr(frame, "terms"), frame)
    coded <- coded[, colnames(coded) != "(Intercept)", drop = FALSE]
    stopifnot(length(coded) > 0, all(is.finite(coded)))
    rows <- as.integer(rownames(coded))
    factors <- Filter(function(x) !is.numeric(x), frame)
    list(
      names = paste(gsub("[ `]", "", colnames(coded)), collapse = " "), rows = sum(sqrt(rows)),
      sums = crossprod(coded, cbind(sin(rows), 2 + cos(rows^2))), rank = qr(cbind(1, coded))$rank,
      all_levels_used = all(vapply(factors, function(x) length(unique(x)) == max(nlevels(as.factor(x)), 2), TRUE))
    )
  }), error = function(e) if (identical(conditionCall(e)[[1]], quote(`contrasts<-`))) "one level" else "refused"))
}

# The rows with a missing y are a part of the design that lies outside the domain.
stratified_means <- function(y, d, cluster, strata, weights) {
  old <- options(survey.lonely.psu = "adjust")
  on.exit(options(old))
  rows <- data.frame(y, d, cluster, strata, weights)
  design <- survey::svydesign(ids = ~cluster, strata = ~strata, weights = ~weights, nest = TRUE, data = rows)
  df <- survey::degf(design)
  arms <- survey::svyglm(y ~ 0 + factor(d), subset(design, !is.na(y)))
  list(means = unname(coef(arms)), covariance = unname(vcov(arms)), df = df)
}

survey_means <- function(y, d, cluster, weights) {
  design <- survey::svydesign(ids = ~cluster, weights = ~weights, data = data.frame(y, d, cluster, weights))
  arms <- survey::svyglm(y ~ 0 + factor(d), design)
  effect <- survey::svyglm(y ~ d, design)
  list(
    means = unname(coef(arms)), covariance = unname(vcov(arms)),
    effect = unname(coef(effect)[2]), se = unname(survey::SE(effect)[2])
  )
}
