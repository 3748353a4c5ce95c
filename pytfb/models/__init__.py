"""Outcome models. Each hands the balancer predictions and their spread; none knows of estimands."""
