"""The weighting problem and its solvers. Nothing here knows of outcome models."""
