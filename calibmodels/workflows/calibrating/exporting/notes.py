"""What a colleague who gets only the workbook needs to know, a paragraph to a row."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from calibmodels.calibration.frames.complete import VESSELS
from calibmodels.workflows.calibrating.exporting.table import NO_FACTOR

_MEASURES = {
    "number": "numbers of fish, by length where there are lengths",
    "total_number": "a haul's whole number of a species",
    "biomass": "a haul's weight of a species",
}
_METHODS = {
    "pooled": (
        "The factor is the ratio of the two vessels' mean catches. The largest pairs of tows were scaled down, both "
        "vessels alike, so that no pair decides it. Each species then borrowed from the others: a well-sampled "
        "species keeps its own factor, and a rare one moves towards the factor that is common to all."
    ),
    "separate": (
        "Each species was analysed on its own, for the {target} factor. It has a curve where the change with length "
        "exceeds its noise, a constant where only the difference between the vessels does, and 1 where neither "
        "does. A curve is held level beyond the lengths that were well sampled."
    ),
}
_READING = [
    "LENGTHS",
    "Lengths are in the unit in which each species was measured. Every class over the lengths seen in the trial has a "
    "row. A missing row does not mean 1: for a shorter or a longer fish use the species' first or last row, which "
    "open_ended marks 'and below' and 'and above'. A row marked 'any length' holds for all lengths, and its length "
    "may be blank, so join it on the species alone.",
    "SPECIES WITHOUT A FACTOR",
    "Where rho is blank, the verdict is 'too few pairs' or 'failed' and the trial gives no factor. The same goes for "
    "a species that is not listed. That differs from the verdict 'no correction', for which rho is 1.",
    "ERRORS",
    "ci_lower and ci_upper are 95% limits for the factor as applied, and se is its standard error. pairs is the "
    "number of pairs of tows with a catch. The errors of one species are correlated across lengths, so do not add "
    "them as if they were independent. Within one measure and error_group, the covariance of log rho between two rows "
    "is the sum of the products of their loadings. The columns to the right of source are for calibmodels, whose "
    "Calibration.from_frame reads this table back.",
]


def _decision(row: Any) -> str:
    if row.pairs:
        return f"Pairs left out: {', '.join(map(str, row.pairs))}. Reason: {row.reason}"
    subject = row.measure if row.species is None else f"{row.species}, {row.measure}"
    return f"Overruled: {subject}. It was {row.replaced}. It is now {row.factor}. Reason: {row.reason}"


def explanation(
    frame: pd.DataFrame, method: str, target: str, simulated: bool, at: Mapping[str, Any], decisions: pd.DataFrame
) -> list[str]:
    """How to apply the factors in a study's table, how they were estimated, and what the analyst decided."""
    first, second = frame[VESSELS].iloc[0]
    lines = ["SIMULATED DATA. These factors are not those of any real vessels."] if simulated else []
    lines += ["HOW TO APPLY", f"rho is the catch of {first} divided by that of {second}, fishing side by side."]
    lines.append("Choose the rows of one measure first, and then join them to the catches.")
    instructions = frame.loc[frame["how_to_apply"] != NO_FACTOR, ["measure", "how_to_apply"]].drop_duplicates()
    for measure, instruction in instructions.to_numpy():
        lines.append(f"Measure '{measure}' is for {_MEASURES.get(measure, measure)}. {instruction}")
    lines += [f"The factors are those at {name} = {value}." for name, value in at.items()]
    lines += [*_READING, "METHOD", _METHODS[method].format(target=repr(target)), "DECISIONS"]
    return lines + ([_decision(row) for row in decisions.itertuples()] or ["No pair or factor was overruled."])
