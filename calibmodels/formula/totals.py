"""Checked catches as one row per pair, which is what the review panel's protocol works on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.checks.species import report_species
from calibmodels.common import columns
from calibmodels.common.arrays import Array, sum_by
from calibmodels.common.errors import InputError, warn
from calibmodels.formula.design import Design, Recipe, caller_namespace, catch_names
from calibmodels.formula.roles import assign_roles, exposure_names, table_options
from calibmodels.formula.rows import describe

PAIR = "<pair>"  # the column of a ``Totals`` that names the pair, if ``groups`` did
_EXPOSURES = ("exposure of a", "exposure of b")


def quoted(name: str) -> str:
    """A column's name as it is written in a formula."""
    if not isinstance(name, str):
        raise InputError(f"Expected the name of a column, not {name!r}.")
    return name if name.isidentifier() else f"Q({name!r})"


def left_side(catches: str) -> str:
    """``"a | b"``, which may also be written ``"a | b ~ 1"``."""
    left, _, right = str(catches).partition("~")
    if right.strip() not in ("", "1") or not isinstance(catches, str):
        raise InputError(f"Give just the two catches, as 'a | b'; the terms are chosen for you. Got {catches!r}.")
    return left.strip()


@dataclass(frozen=True)
class Totals:
    """A frame with one row per pair and cell, and the left side and options that model it."""

    frame: pd.DataFrame
    catches: tuple[str, str]
    vessels: tuple[str, str]
    options: dict[str, Any]

    @property
    def left(self) -> str:
        """The formula's left side."""
        return " | ".join(map(quoted, self.catches))

    def standardized(self, rows: pd.DataFrame) -> Array:
        """Both catches of some rows, per unit of effort and raised for subsampling."""
        exposure = rows[list(self.options["effort"])].to_numpy() if "effort" in self.options else 1
        return (rows[list(self.catches)].to_numpy() / exposure).T

    def both_caught(self, rows: pd.DataFrame) -> int:
        """The number of (+,+) pairs among some of the rows."""
        return int((rows[list(self.vessels)].to_numpy() > 0).all(axis=1).sum())


def pair_totals(
    catches: str, data: Any, by: Sequence[str], options: Mapping[str, Any], *, whole: bool = True
) -> Totals:
    """Sum each pair's rows within the cells of ``by``.

    Effort and sampling become one exposure per vessel: measured ÷ raised catch, so that dividing by it gives
    the sum of the raised rows. Where a vessel caught nothing, its rows are weighted by the other's catch.
    """
    options = dict(options)
    subset = options.pop("subset", None)
    missing = options.pop("missing", "drop")
    caller = caller_namespace(options.pop("eval_env", None))
    for name in options.keys() - {"groups", "effort", "sampled", "raising", "offset", "counts"}:
        raise InputError(f"There is no option {name}= here. Use groups, effort, sampled, offset, subset or missing.")
    frame = columns.as_frame(data)
    formula = left_side(catches) + " ~ 1"
    options = table_options(frame, catch_names(formula), options)
    frame, roles = assign_roles(frame, options | {f"by{i}": name for i, name in enumerate(by)})
    recipe = Recipe({"rho": formula}, roles)
    design = Design(recipe, frame, caller, subset=subset, missing=missing, keep_empty=True, whole=whole)
    if str(design.species).lower() == "species":
        report_species(frame, design.species, "Select one, or take each in turn")
    lost = {why: count for why, count in design.dropped.items() if "missing" in why}
    notes = design.notes + design.ungrouped(by)
    if lost:
        notes.append(f"Left out: {describe(lost)}.")
    for note in notes:
        warn(note)
    keys = [design.table.columns[name].reset_index(drop=True) for name in by]
    cell = np.arange(len(design.table))
    if design.pairs is not None:
        cell = design.pairs
        for key in keys:
            cell = pd.factorize(cell * len(cell) + pd.factorize(key)[0], sort=True)[0]
    first = np.unique(cell, return_index=True)[1]
    names = [*design.catches, *roles.get("counts", ())]
    by_cell = {name: key.array.take(first) for name, key in zip(by, keys, strict=True)}
    by_cell |= dict(zip(names, sum_by(cell, design.observed.T).T, strict=True))
    fitted: dict[str, Any] = {"counts": tuple(roles["counts"])} if "counts" in roles else {}
    if roles.keys() & {"effort", "sampled", "raising", "offset"}:
        fitted["effort"], catch = _EXPOSURES, design.observed[:2]
        raising = np.exp([-design.log_exposure[1] - design.offset, -design.log_exposure[1]])
        for name, caught, by_other, multiplier in zip(fitted["effort"], catch, catch[::-1], raising, strict=True):
            caught_any = np.bincount(cell, caught)[cell] > 0
            weight = np.where(caught_any, caught, by_other + 1e-9)
            by_cell[name] = np.bincount(cell, weight) / np.bincount(cell, weight * multiplier)  # measured / raised
    totals = pd.DataFrame(by_cell)
    if "effort" in fitted:  # under the effort's own name, which a factor made from these totals then keeps
        fitted["effort"] = exposure_names(design.effort)
        totals = totals.rename(columns=dict(zip(_EXPOSURES, fitted["effort"], strict=True)))
    if design.pairs is not None:
        totals[PAIR] = design.table.columns[roles["groups"][0]].array.take(first)
    totals.attrs["simulated"] = design.simulated
    return Totals(totals, design.catches, design.vessels, fitted)
