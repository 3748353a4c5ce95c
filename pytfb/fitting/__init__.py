"""From a checked request to fitted and balanced folds."""
