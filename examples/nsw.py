"""Recover the effect of job training on earnings from observational data, and compare with the experiment."""

import pytfb

observed = pytfb.datasets.nsw()
result = pytfb.tfb("~ .", "treat", "re78", "krls", "att", data=observed, variant="paper", folds=2, samples=10, seed=1)
experiment = pytfb.baselines.difference_in_means("~ .", "treat", "re78", data=pytfb.datasets.nsw("experimental"))

raw, (lower, upper) = result.tidy().raw_difference[0], result.confidence_interval.values()
print("Effect of the NSW programme on 1978 earnings, in dollars")
print(f"  Raw difference from the PSID controls  {raw:>7,.0f}")
print(f"  TFB-K with the PSID controls           {result.estimate:>7,.0f}  (95% interval {lower:,.0f} to {upper:,.0f})")
print(f"  The randomised experiment              {experiment.estimate:>7,.0f}")
