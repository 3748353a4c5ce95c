# Rubin's rules for one quantity. mice takes the complete data's degrees of freedom as n - k.

pooled_by_mice <- function(estimates, variances, complete_df) {
  found <- mice::pool.scalar(estimates, variances, n = complete_df + 1, k = 1)
  list(estimate = found$qbar, within = found$ubar, between = found$b, variance = found$t, df = found$df, fmi = found$fmi)
}
