"""Random formulas from a grammar of what pytfb accepts, and the data that they name."""

import random

import numpy as np
import pandas as pd

ROWS = 120


def make_data():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "x": rng.normal(size=ROWS).round(2),
            "re.74": rng.gamma(2, 3, ROWS).round(3) + 0.05,
            "my age": rng.integers(18, 66, ROWS),
            "k": rng.integers(1, 5, ROWS),
            "holes": np.where(rng.random(ROWS) < 0.1, np.nan, rng.normal(2, 2, ROWS).round(1)),
            "flag": rng.random(ROWS) < 0.5,
            "f": pd.Categorical(rng.choice(["low", "mid", "high"], ROWS), ["low", "mid", "high"]),
            "code": pd.Categorical(rng.choice(["0", "1", "5"], ROWS), ["5", "0", "1"]),
            "g": rng.choice(["u", "v"], ROWS),
            "word": rng.choice(["north", "east", "south", "gap"], ROWS, p=[0.3, 0.3, 0.33, 0.07]),
            "digits": rng.choice(["01", "02", "07"], ROWS),
            "day": rng.integers(18000, 18400, ROWS),
        }
    )


# <rule> is replaced by one of that rule's forms. Forms are pasted with no parentheses of their own, so that
# precedence is tested too.
_LEAVES = {
    "number": [
        *("x", "x", "re.74", "re.74", "`my age`", "`my age`", "k", "holes", "as.numeric(digits)", "as.numeric(f)"),
        *(
            "as.numeric(as.character(code))",
            "as.integer(code)",
            "ifelse(is.na(holes), 0, holes)",
            "pmax(holes, x, na.rm = TRUE)",
        ),
        *("ifelse(is.na(holes), mean(holes, na.rm = TRUE), holes)", "as.numeric(day)", "ifelse(k == 4, NA, x)"),
    ],
    "test": [
        *("flag", "is.na(holes)", "is.na(word)", "g == 'u'", 'f != "mid"', "code == 1", "code != k", "digits == 1"),
        *("word == 'east'", "f %in% c('low', 'high')", "k %in% 2:3", "code %in% c(0, 5)", "!k %in% c(1, 4)"),
        *("word %in% c('east', NA)", "holes > 2", "day >= '2019-10-01'", "flag == TRUE", "k %% 2 == 0", "flag != F"),
        *("x < -0.5", "cut(x, 3, c('a', 'b', 'c'), ordered_result = TRUE) >= 'b'", "factor(k) == 2", "!k == 2"),
    ],
    "group": [
        *(
            "f",
            "f",
            "g",
            "g",
            "word",
            "code",
            "flag",
            "factor(k)",
            "as.factor(digits)",
            "factor(digits)",
            "factor(flag)",
        ),
        *("relevel(f, ref = 2)", "relevel(f, 'high')", "relevel(factor(k), ref = '3')", "relevel(code, 3)"),
        *(
            "factor(k, levels = c(3, 1, 2))",
            "factor(k, 1:4, c('a', 'b', 'b', 'c'))",
            "factor(k * 50000)",
            "factor(k/3)",
        ),
        *("factor(word, levels = c('south', 'north', 'east'))", "factor(round(x))", "factor(`my age` %/% 20)"),
    ],
    "smooth": ["x", "re.74", "`my age`", "log(re.74)", "x + k"],
    "constant": ["2", "3", "0.5", "1.5", "10", "1e-1", "2L", "pi", ".25", "100000"],
    "sign": ["+", "-", "*", "/"],
    "order": ["<", "<=", ">", ">="],
    "truth": ["TRUE", "FALSE", "T"],
    "small": ["1", "2", "3"],
    "summary": ["mean", "median", "sd", "var", "min", "max"],
    "function": ["abs", "sin", "cos", "tanh", "asinh", "floor", "ceiling", "trunc", "sign", "round"],
    "positive": ["log", "log2", "log10", "log1p", "sqrt", "tan"],
    "term": ["x", "re.74", "`my age`", "k", "f", "g", "flag", "code", "holes", "word"],
}
_BRANCHES = {
    "number": [
        *("<number> <sign> <number>", "<number> <sign> <constant>", "<constant> <sign> <number>", "(<number>)"),
        *("-<number>^2", "2^-k^2 * <number>", "<number>**2", "-k %% 3 * <number>", "2 * k %/% 3 + <number>"),
        *("<function>(<number>)", "<positive>(re.74)", "<positive>(<smooth>)", "exp(x)", "expm1(-re.74)"),
        *("log(re.74, <constant>)", "log(base = 2, re.74)", "round(<number>, <small>)", "round(re.74, 2)"),
        *("round(x, digits = 1)", "round(k / 2)", "round(`my age`, -1)", "pmin(<number>, <number>, <constant>)"),
        *("pmax(<number>, <constant>, <number>)", "ifelse(<test>, <number>, <number>)", "(<test>) + (<test>)"),
        *("as.numeric(<test>)", "<number> - <summary>(<smooth>)", "x * quantile(holes, 0.3, na.rm = TRUE)"),
        *("ifelse(<test>, f, 0)", "ifelse(no = <number>, test = <test>, 1)", "as.numeric(<group>)"),
    ],
    "test": [
        *("x <order> <number>", "<smooth> <order> median(<smooth>)", "<test> & <test>", "<test> | <test>"),
        *("!<test>", "(<test>)", "!x <order> 0", "ifelse(<test>, <test>, <truth>)", "(<test>) == flag"),
    ],
    "group": [
        *("I(<test>)", "I(<test>)", "factor(<test>)", "ifelse(<test>, 'yes', 'no')", "ifelse(<test>, g, 'other')"),
        *("ifelse(<test>, f, 'other')", "ifelse(<test>, as.character(f), 'mid')", "ifelse(is.na(word), 'none', word)"),
        *("cut(<smooth>, 3)", "cut(holes, 2, right = FALSE)", "cut(x, c(-Inf, -0.5, 0.25, Inf), right = <truth>)"),
        *("cut(`my age`, c(18, 30, 45, 60), include.lowest = <truth>, right = <truth>)", "(x > 0)"),
        *("cut(<smooth>, quantile(<smooth>), include.lowest = TRUE)", "cut(re.74 * 1000, seq(0, 12000, by = 4000))"),
        *("cut(re.74, quantile(re.74, seq(0, 1, length.out = 4)), dig.lab = 5)", "cut(k, c(4, 0, 2), c('lo', 'hi'))"),
    ],
    "basis": [
        *("poly(<smooth>, <small>)", "poly(<smooth>, degree = 2, raw = <truth>)", "ns(<smooth>, <small>)"),
        *("ns(holes, df = 3)", "splines::ns(x, knots = c(-0.5, 0.5))", "ns(<smooth>, df = 4, intercept = <truth>)"),
        *(
            "ns(x, 3, Boundary.knots = c(-1, 1))",
            "bs(<smooth>)",
            "bs(<smooth>, df = 5)",
            "bs(holes, 4, degree = <small>)",
        ),
        *("bs(re.74, knots = c(6, 3), degree = <small>, intercept = <truth>)", "bs(x, 4, Boundary.knots = c(-1, 1.5))"),
        *("ns(pmax(x, 0), 3)", "bs(pmax(x, 0), df = 6)", "scale(<smooth>)", "scale(holes, scale = <truth>)"),
        *("scale(re.74, center = <truth>)", "scale(x, 1, 2)", "cut(re.74, 3, labels = FALSE)", "scale(poly(x, 2))"),
    ],
    "term": [
        *("I(<number>)", "I(<number>)", "<function>(<number>)", "<group>", "<group>", "<basis>", "<basis>"),
        *("<term>:<term>", "<term>:<term>", "<term> * <term>", "<term>/<term>", "<term> %in% <term>"),
        *("(<term> + <term>)", "(<term> + <term> + <term>)^2", "(<term> + <term>):<term>", "(<term> + <term>)/<term>"),
        *("<term> %in% (f + g)", "(x + f + g + k)^3", "(f * g * x - f:x)", "(f * g * x - g)", "(x * f * k - x - f:k)"),
    ],
}
_WHOLE = [
    *("<term>", "<term> + <term>", "<term> + <term>", "<term> + <term> + <term>", "<term> + <term> - 1"),
    *("0 + <term> + <term>", "<term> + <term> - x", "-1 + <term> + 1", "<term> + 0", ". - digits - day + <term>"),
]


def random_formulas(seed, count):
    # Only random() is promised to give the same numbers in every version of Python.
    draw = random.Random(seed).random

    def pick(forms):
        return forms[int(draw() * len(forms))]

    def expand(form, depth):
        for rule in [*_LEAVES, "basis"]:
            while f"<{rule}>" in form:
                grows = rule == "basis" or (rule in _BRANCHES and draw() < 0.95 - 0.22 * depth)
                form = form.replace(f"<{rule}>", expand(pick((_BRANCHES if grows else _LEAVES)[rule]), depth + 1), 1)
        return form

    return ["~ " + expand(pick(_WHOLE), 0) for _ in range(count)]
