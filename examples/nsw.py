"""Recover the effect of job training on earnings from observational data, and compare with the experiment."""

import pytfb

observed = pytfb.datasets.nsw()
results = {
    "estimate(), for new work": pytfb.estimate("treat ~ .", y="re78", data=observed, seed=1),
    "tfb(), with R's numbers": pytfb.tfb("~ .", "treat", "re78", "ols", "att", data=observed),
    "The raw difference": pytfb.baselines.difference_in_means("~ .", "treat", "re78", data=observed),
    "The randomised experiment": pytfb.baselines.difference_in_means(
        "~ .", "treat", "re78", data=pytfb.datasets.nsw("experimental")
    ),
}

print("Effect of the NSW programme on 1978 earnings, in dollars")
for name, result in results.items():
    lower, upper = result.confidence_interval.values()
    print(f"  {name:<26} {result.estimate:>7,.0f}  (95% interval {lower:,.0f} to {upper:,.0f})")
