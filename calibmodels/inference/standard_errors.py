"""The choice of standard errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_choice, listing, warn
from calibmodels.formula.design import Design
from calibmodels.formula.roles import ROW_NUMBERS

BY_PAIR = ("cluster", "jackknife")


@dataclass(frozen=True)
class Errors:
    """How a fit's errors were formed. ``clusters`` has a code per row; ``scale`` is a quasi-likelihood's.

    ``chosen`` is false where the user left the choice to the package. ``smoothing`` is false in results that were saved
    in format 1, which keep the errors that they had.
    """

    cov_type: str = "nonrobust"
    use_t: bool = False
    clusters: Array | None = None
    scale: float = 1.0
    scale_method: str | None = None
    chosen: bool = True
    smoothing: bool = True

    @property
    def assume_independent_rows(self) -> bool:
        """Whether these errors ignore any correlation within pairs."""
        return self.cov_type in ("nonrobust", "HC0")

    @property
    def fallback_scale(self) -> float:
        """What multiplies the model's covariance where a robust one rests on one pair: 0 if the user chose it."""
        return 0.0 if self.chosen else self.scale

    @classmethod
    def read(
        cls, design: Design, cov_type: str | None, cov_kwds: dict[str, Any] | None, use_t: bool | None
    ) -> "Errors":
        """Check the options of ``fit``."""
        cov_type = "HC0" if cov_type == "hc0" else cov_type
        check_choice("cov_type", cov_type or "nonrobust", ("nonrobust", "HC0", *BY_PAIR))
        if cov_type is None and not cov_kwds and _shares_hauls(design):
            return cls("jackknife", use_t is not False, known_pairs(design), chosen=False)
        use_t = cov_type == "jackknife" if use_t is None else bool(use_t)
        if cov_type == "HC0" and any(side.effects for side in design.sides.values()):
            raise InputError(
                "cov_type='HC0' needs a likelihood that is a sum over rows, which one with smooths or random effects "
                "is not. Use cov_type='jackknife' or 'cluster'."
            )
        cov_kwds = cov_kwds or {}
        allowed_keywords = {"groups"} if cov_type in BY_PAIR else set()
        if cov_kwds.keys() - allowed_keywords:
            raise InputError("cov_kwds takes only 'groups', and only with cov_type='cluster' or 'jackknife'.")
        if cov_type not in BY_PAIR:
            return cls(cov_type or "nonrobust", use_t, chosen=cov_type is not None)

        if cov_kwds.get("groups") is not None:
            groups = columns.complete(design.beside(cov_kwds["groups"], "groups"))
            return cls(cov_type, use_t, columns.encode(groups)[0])
        if cov_type == "cluster" and known_pairs(design) is None:
            raise InputError("Clustered errors need the pairs: give the model groups='station', naming that column.")
        return cls(cov_type, use_t, pairs_or_rows(design))


def _shares_hauls(design: Design) -> bool:
    """Whether some block holds several comparisons of a ``versus`` term, which then count one haul twice."""
    if not (names := design.sides["rho"].versus) or (pairs := known_pairs(design)) is None:
        return False
    rows = pd.DataFrame({i: design.column(name).array for i, name in enumerate(names)}).assign(pair=pairs)
    n_comparisons = len(rows.drop_duplicates())
    n_blocks = pairs.max() + 1
    return bool(n_comparisons > n_blocks > 1)


def _groupings(design: Design) -> dict[str, Array]:
    effects = [effect for side in design.sides.values() for effect in side.effects]
    groupings = {effect.groups.name: effect.groups.codes for effect in effects if effect.groups}
    return {name: codes for name, codes in groupings.items() if name not in design.recipe.roles.get(ROW_NUMBERS, ())}


def known_pairs(design: Design) -> Array | None:
    """Each row's pair, from ``groups`` or else from the model's one grouping."""
    groupings = _groupings(design)
    if design.pairs is None and len(groupings) == 1:
        return next(iter(groupings.values()))
    return design.pairs


def pairs_or_rows(design: Design) -> Array:
    """The same, where each row is a pair if nothing says otherwise."""
    if (pairs := known_pairs(design)) is not None:
        return pairs
    if groupings := _groupings(design):
        raise InputError(f"Say which of {listing(groupings)} names the pair, with groups= in the model.")
    for note in design.ungrouped():
        warn(note)
    return np.arange(len(design.table))


def pair_labels(design: Design, pairs: Array) -> pd.Index:
    """What the data call each of the ``pairs``. One that no column names takes the label of its first row."""
    _, first_rows = np.unique(pairs, return_index=True)
    if design.pairs is not None and np.array_equal(pairs, design.pairs):
        column = design.recipe.roles["groups"][0]
        labels = pd.Index(design.column(column).iloc[first_rows], name=column.rstrip("="))
        if design.second is None:
            return labels
        vessels = np.array(design.vessels)[design.second[first_rows].astype(int)]  # each may number its own hauls
        return pd.MultiIndex.from_arrays([vessels, labels], names=["vessel", labels.name])
    for side in design.sides.values():
        for groups in (effect.groups for effect in side.effects):
            if groups and np.array_equal(pairs, groups.codes):
                names = [variable.expression.name for variable in groups.variables]
                levels = pd.MultiIndex.from_tuples(groups.levels, names=names)
                return levels if levels.nlevels > 1 else levels.get_level_values(0)
    labels = design.table.index[first_rows]
    return labels if len(first_rows) == len(pairs) else labels.to_flat_index().rename("first_row")
