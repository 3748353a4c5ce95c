"""Bayesian additive regression trees (Chipman, George and McCulloch, 2010), with the priors of R's gbart."""
