"""Gaussian process regression (Rasmussen and Williams, 2006), tuned by marginal likelihood."""
