"""The gamma model of mean fish weight."""

import re
from collections.abc import Mapping
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.errors import InputError
from calibmodels.families.base import Family
from calibmodels.families.gamma import GammaFamily
from calibmodels.formula.design import Design
from calibmodels.models.base import ArrayOptions, FormulaOptions, documented
from calibmodels.models.likelihood import LikelihoodModel

_NO_OFFSET = (
    "A fish's mean weight does not depend on effort or subsampling, so cm.gamma_weight takes no {}. "
    "Give counts=(a, b), the numbers of fish that the weights are of."
)


def _without_groups(terms: str) -> str:
    """A right side less its group effects."""
    depth = np.cumsum([(character == "(") - (character == ")") for character in terms])
    cuts = [i for i, character in enumerate(terms) if character in "+-" and not depth[i]]
    pieces = [terms[start:stop] for start, stop in zip([0, *cuts], [*cuts, None], strict=True)]
    kept = [piece for piece in pieces if not re.match(r"\+?\s*(ar1\s*)?\(.*\|", piece, re.DOTALL)]
    return terms if kept == pieces else "".join(kept).strip().removeprefix("+") or "1"


def _formulas(formula: str) -> dict[str, str]:
    """The formula of each predictor, from that of ρ."""
    terms = str(formula).split("~", 1)[-1]
    shapes = dict.fromkeys(GammaFamily.predictors[GammaFamily.means :], "~" + _without_groups(terms))
    return {"rho": formula, "mean": "~" + terms} | shapes


@documented
class GammaWeight(LikelihoodModel, kind="GammaWeight"):
    """The gamma model of haul weights, from arrays. ``cm.gamma_weight`` builds it from a formula.

    Parameters
    ----------
    endog : array_like
        Two columns: the weight of each vessel's haul.
    exog : array_like, optional
        The design matrix of both vessels' means and shapes; a constant by default.
    counts : pair of array_like
        The number of fish in each haul.
    **options
        ``groups`` and ``missing``.

    Examples
    --------
    >>> fit = cm.GammaWeight([[3, 2], [4, 9], [3, 0], [0, 9]], counts=([2, 5, 3, 0], [2, 3, 0, 5])).fit()
    >>> round(float(fit.predict().iloc[0]), 6)
    0.5
    """

    _reading = {"whole": False}  # noqa: RUF012

    def __init__(self, endog: Any, exog: Any = None, *, counts: Any = None, **options: Unpack[ArrayOptions]) -> None:
        matrices = dict.fromkeys(GammaFamily.predictors, ("exog", exog))
        self._from_arrays(endog, matrices, {}, {"counts": counts, **options})

    def _make_family(self, **settings: Any) -> Family:
        return GammaFamily()

    def _check_options(self, options: Mapping[str, Any]) -> None:
        if options["counts"] is None:
            raise InputError("cm.gamma_weight needs counts=(a, b): the columns with the number of fish in each haul.")
        for name in ("effort", "sampled", "raising", "offset"):
            if options.get(name) is not None:
                raise InputError(_NO_OFFSET.format(name + "="))
        super()._check_options({name: value for name, value in options.items() if name != "counts"})

    def _adopt(self, design: Design, settings: dict[str, Any]) -> None:
        side = design.sides["rho"]
        if side.offsets:
            raise InputError(_NO_OFFSET.format("offset(...)"))
        if side.curves:
            raise InputError(
                f"{side.curves[0].term} is a shape of rho, but cm.gamma_weight's terms apply to both vessels' means "
                "and shapes. Use categorical columns, linear terms or s()."
            )
        for weights, counts, name, vessel in zip(
            design.observed, design.observed[2:], design.catches, design.vessels, strict=False
        ):
            values = pd.Series(weights, design.table.index, name=name)
            remedy = "Correct the row; or, if the number or the weight was not recorded, make it missing."
            columns.refuse(values, (weights > 0) & (counts == 0), "weight", f"There {vessel!r} has no fish. {remedy}")
            columns.refuse(
                values, np.equal(weights, 0) & (counts > 0), "zero weight", f"There {vessel!r} has fish. {remedy}"
            )
        super()._adopt(design, settings)

    @classmethod
    @documented
    def from_formula(
        cls, formula: str, data: Any, subset: Any = None, *, counts: Any = None, **options: Unpack[FormulaOptions]
    ) -> Self:
        """The ratio of mean fish weights: a haul of n fish is gamma with n times the vessel's shape.

        The terms apply to ρ, to the second vessel's mean (``mean_``) and to both shapes (``shape_a_`` and
        ``shape_b_``), so there are four parameters for each column. Group effects apply to ρ and to the mean,
        independently. A haul with no fish adds nothing.

        Parameters
        ----------
        {formula}
        counts : pair of str
            The columns with each haul's number of fish. They give the vessels their names.
        **options
            ``groups``, ``missing`` and ``eval_env``, as for ``cm.binomial``.

        Examples
        --------
        >>> hauls = {"new_kg": [3, 4, 3, 0], "old_kg": [2, 9, 0, 9], "new": [2, 5, 3, 0], "old": [2, 3, 0, 5]}
        >>> fit = cm.gamma_weight("new_kg | old_kg ~ 1", hauls, counts=("new", "old")).fit()
        >>> fit.vessels, len(fit.params)
        (('new', 'old'), 4)
        """
        return cls._from_formulas(_formulas(formula), data, subset, {}, {"counts": counts, **options})

    def with_formulas(self, formulas: Mapping[str, str], caller: Mapping[str, Any]) -> Self:
        """The model on the same rows. The terms of ρ apply to the mean and shapes, unless those are given too."""
        return super().with_formulas(_formulas(formulas["rho"]) | dict(formulas), caller)


gamma_weight = GammaWeight.from_formula
