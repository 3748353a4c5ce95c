"""Row-level scores, and the estimates, variances and intervals that follow from them."""
