"""The paper's simulations and NSW analysis, run again."""
