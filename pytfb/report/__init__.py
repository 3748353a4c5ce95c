"""Summaries, balance tables and plots."""
