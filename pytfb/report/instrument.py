"""The words of a result with an instrument: its warnings, its summary and its own part of a report."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..core.estimate import Estimate
from ..core.ratios import WEAK, Ratio
from ..errors import ModelWarning
from ..notes import note
from ..reading.instrument import Taken
from .description import Description
from .digits import digits_for, estimate_text, interval_text, p_text, point_text
from .methods import adjusts, in_words
from .reported import Lines

WEAK_CODES = ("unbounded_interval", "weak_instrument")


def strength_text(f: float) -> str:
    return f"{f:,.{2 if f < WEAK else 0}f}"


def warn_if_weak(ratio: Ratio, confidence: float, place: str = "") -> None:
    """``place`` names a subgroup."""
    pieces, where = ratio.pieces(confidence), f" in {place}" * bool(place)
    if np.isinf(pieces[0][0]):
        text = (
            "The interval{where} is unbounded, {pieces}: the data cannot show that the instrument moves the treatment "
            "at all (first-stage F = {f:.2f}), so they cannot rule out an effect of any size. Report that interval or "
            "the intention to treat, and not the estimate, its SE or the compliers' means."
        )
        note(ModelWarning, WEAK_CODES[0], text, where=where, pieces=interval_text(ratio, confidence), f=ratio.strength)
    elif ratio.strength < WEAK:
        text = (
            "The instrument is weak{where} (first-stage F = {f:.2f}, under {weak}). The interval and the p-value allow "
            "for that. The estimate, its SE and the compliers' means are unreliable, so report the interval."
        )
        note(ModelWarning, WEAK_CODES[1], text, where=where, f=ratio.strength, weak=WEAK)


def warn_of_change_of_sign(share: float, below: float, above: float) -> None:
    text = (
        "The first stage seems to change sign across the covariates: it is {below:.2g} in {share:.0%} of the sample, "
        "and {above:.2g} in the rest. If the instrument moves some people the other way, the estimate is no average of "
        "anyone's effects. Find those people with first_stage.projection(), and analyse them apart with subgroups()."
    )
    note(ModelWarning, "first_stage_changes_sign", text, share=share, below=below, above=above)


def asked(about: Description, taken: Taken) -> str:
    """What is estimated. ``about`` describes the intention to treat, whose treatment is the instrument."""
    if taken["treated"]:
        return f"the average effect of {taken['name']} = {taken['treated']} on {about['outcome']} among compliers"
    return (
        f"the average effect of one more unit of {taken['name']} on {about['outcome']}, over the units by which "
        f"{about['treatment']} changes it"
    )


def level(confidence: float) -> str:
    return f"{100 * confidence:g}% interval"


def estimate_lines(about: Description, taken: Taken, ratio: Ratio, parts: Sequence[Estimate]) -> Lines:
    """``parts`` are the intention to treat and the first stage."""
    confidence = about["options"]["confidence"]
    pieces = ratio.pieces(confidence)
    shape = " (two pieces)" if len(pieces) > 1 else " (unbounded)" if np.isinf(pieces[0][0]) else ""
    on_outcome, on_treatment = map(estimate_text, parts)
    return [
        ("Estimate", point_text(ratio) + f" for each unit of {taken['name']}" * (not taken["treated"])),
        ("Standard error", digits_for(ratio.se)(ratio.se)),
        (level(confidence), interval_text(ratio, confidence) + shape),
        ("p-value", p_text(ratio.p_value)),
        ("Instrument", f"{about['treatment']} = {about['treated']}, against its other value"),
        ("Intention to treat", on_outcome),
        ("First stage", f"{on_treatment}, F = {strength_text(ratio.strength)}"),
    ]


def further_lines(about: Description, taken: Taken, ratio: Ratio, shares: pd.DataFrame | None) -> Lines:
    pooled = ", by Rubin's rules" * bool(about["imputations"])
    lines = [
        ("Estimand", asked(about, taken)),
        ("Inference", f"robust{pooled}, Anderson and Rubin's, t on {ratio.df:,.1f} degrees of freedom"),
    ]
    if shares is not None:
        each = (f"{share:.1%} {name.replace('_', '-')}" for name, share in shares["estimate"].items())
        lines.append(("Shares", ", ".join(each)))
    lines.append(
        ("Rows", f"{about['rows'] - about['omitted']:,}" + f", {about['omitted']:,} omitted" * bool(about["omitted"]))
    )
    if about["missing_outcomes"]:
        lines.append(("Missing outcomes", f"{about['missing_outcomes']:,}"))
        lines.append(("Assumed of them", "missing at random, given the covariates and the instrument"))
    counted = {"Clusters": about["clusters"], "Strata": about["strata"]}
    lines += [(label, f"{count:,}") for label, count in counted.items() if count]
    return lines + [("Sampling weights", "applied")] * about["sampling_weights"]


def methods(about: Description, taken: Taken) -> str:
    instrument, outcome, treatment = about["treatment"], about["outcome"], taken["name"]
    cited = "Imbens and Angrist, 1994" if taken["treated"] else "Angrist and Imbens, 1995"
    given = f" given {in_words(about['covariates'])}" if adjusts(about) else ""
    assumed = [
        f"{instrument} is as good as random{given}",
        f"if it changes {outcome} only through {treatment}",
        f"if it moves everyone's {treatment} in one direction or not at all",
        *["if outcomes are missing at random given the covariates and the instrument"]
        * bool(about["missing_outcomes"]),
    ]
    pooled = " Each was pooled over the imputations before dividing." * bool(about["imputations"])
    return (
        f"We estimated {asked(about, taken)} ({cited}). It is the average effect of the instrument {instrument} on "
        f"{outcome}, over its average effect on {treatment}. Those two analyses follow, and in them the treated are "
        f"the rows with {instrument} = {about['treated']}.{pooled} The {level(about['options']['confidence'])} holds "
        "the values that a robust test does not reject (Anderson and Rubin, 1949), so it stays valid if the instrument "
        f"is weak. The standard error is the delta method's. The estimate is causal only if {in_words(assumed)}."
    )
