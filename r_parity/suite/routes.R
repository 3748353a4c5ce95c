# cv.glmnet and both bootstraps with sampling weights, and a KRLS fit too large to record whole.

weighted_glmnet <- function(X, y, w, seed, method, reps, ...) quietly({
  set.seed(seed)
  cv <- glmnet::cv.glmnet(X, y, weights = w, ...)
  options <- list(...)
  options[c("lambda", "nfolds", "foldid", "type.measure")] <- NULL
  fitted <- drop(predict(cv, X, s = "lambda.min"))
  residuals <- y - fitted - weighted.mean(y - fitted, w)
  refits <- replicate(reps, {
    rows <- sample(length(y), length(y), replace = TRUE)
    resample <- if (method == "pairs") {
      list(X[rows, ], y[rows], weights = w[rows])
    } else {
      list(X, fitted + residuals * (tabulate(rows, length(y)) - 1), weights = w)
    }
    as.numeric(do.call(glmnet::glmnet, c(resample, lambda = cv$lambda.min, options))$beta)
  })
  V <- cov(t(refits))
  list(
    lambdas = cv$lambda, cvm = cv$cvm, cvsd = cv$cvsd, lambda_min = cv$lambda.min,
    coefficients = as.numeric(coef(cv, s = "lambda.min")), variances = diag(V), V_times_probe = V %*% sin(seq_len(ncol(X)))
  )
})

glmnet_path <- function(X, y, w, ...) quietly({
  fit <- glmnet::glmnet(X, y, weights = w, ...)
  list(lambdas = fit$lambda, intercepts = unname(fit$a0), sums = drop(sin(seq_len(ncol(X))) %*% as.matrix(fit$beta)))
})

large_krls <- function(X, y, ...) quietly(with_classic_krls({
  fit <- KRLS::krls(X, y, ...)
  probe <- sin(seq_along(y))
  list(
    lambda = fit$lambda, coeffs = fit$coeffs, fitted = fit$fitted, Looe = fit$Looe,
    var_avgderivatives = fit$var.avgderivatives, vcov_c = fit$vcov.c %*% probe, vcov_fitted = fit$vcov.fitted %*% probe
  )
}))
