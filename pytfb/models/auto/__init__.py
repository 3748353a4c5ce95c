"""``fit="auto"``: one Bayesian regression on the directions of confounding, lines, terms and a kernel."""
