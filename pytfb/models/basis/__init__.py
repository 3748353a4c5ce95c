"""Regression on features that are found in the data: what the default fit and the propensity score share."""
