"""The figures of Wainstein and Bai (2025), arXiv:2203.12179."""

DRAWS = 1000
# Bias, RMSE and RESS.
SIMULATIONS = {
    "DGP 1": {
        "difference in means": (0.3558, 0.3766, 1),
        "KBAL": (0.0342, 0.2325, 0.066),
        "augmented KBAL": (0.0344, 0.2324, None),
        "KOM": (0.2023, 0.2256, 0.641),
        "augmented KOM": (0.1361, 0.1724, None),
        "TFB-K": (0.0402, 0.1417, 0.2339),
    },
    "DGP 1, heteroscedastic": {
        "KBAL": (0.0338, 0.1929, 0.066),
        "KOM": (0.1934, 0.2206, 0.6231),
        "TFB-K": (0.0346, 0.1346, 0.2202),
    },
    "DGP 2": {
        "difference in means": (2.9097, 3.0238, 1),
        "BAL1": (2.0184, 2.8293, 0.0698),
        "augmented BAL1": (1.0703, 1.6279, None),
        "augmented BAL1, lambda.1se": (1.0703, 1.6279, None),
        "TFB-K": (0.632, 1.5645, 0.1245),
        "TFB-L": (0.2204, 1.1764, 0.1658),
    },
    "Probit": {"difference in means": (0.1124, 0.1162, 1), "TFB, probit model": (0.0045, 0.0794, 0.0717)},
    "Misspecified DGP 2": {"BAL1": (7.4685, 8.3856, 0.0687), "TFB-L": (3.7811, 4.5908, 0.1867)},
    "No overlap": {"difference in means": (-1.5945, 1.5967, 1), "TFB, OLS": (-0.0361, 0.2359, 0.0618)},
}
EXPERIMENT = 1794
NSW = {
    "TFB-K": 1859,
    "TFB-L": 2169,
    "TFB-BART": 2074,
    "difference in means": -15205,
    "entropy balancing": 2425,
    "BAL1": 1676,
    "augmented BAL1": -830,
    "augmented BAL1, lambda.1se": -830,
    "KBAL": 2761,
    "augmented KBAL": 2229,
    "KOM": 1520,
    "augmented KOM": 1641,
}
IMBALANCE_COLUMNS = ("difference in means", "TFB-K", "TFB-L", "TFB-BART", "entropy balancing", "BAL1", "KBAL", "KOM")
NSW_IMBALANCE = {
    "age": (-0.86, -0.13, -0.33, -0.21, 0, -0.03, -0.10, -0.11),
    "educ": (-0.58, -0.05, 0.04, -0.02, 0, -0.05, 0, -0.03),
    "black": (1.30, 0.08, 0.17, 0.15, 0, 0.05, 0.03, 0.05),
    "hisp": (0.15, 0.04, 0.06, 0.06, 0, 0.05, -0.06, 0.02),
    "married": (-1.76, -0.08, -0.23, -0.15, 0, -0.06, -0.04, -0.06),
    "nodegree": (0.85, 0.06, 0.05, 0.05, 0, 0.06, 0.06, 0.05),
    "re74": (-1.26, -0.01, 0.01, -0.01, 0, -0.02, 0, -0.05),
    "re75": (-1.26, -0.03, -0.01, -0.03, 0, -0.06, 0.01, -0.07),
    "u74": (1.85, 0.02, 0.06, 0.05, 0, 0.06, 0, 0.08),
    "u75": (1.46, -0.02, -0.06, -0.04, 0, 0.06, -0.01, 0.02),
}
