"""The ratio estimator."""

from typing import Any, Self, Unpack

import numpy as np

from calibmodels.common.errors import InputError
from calibmodels.families.base import Family
from calibmodels.families.ratio import RatioFamily, no_distribution
from calibmodels.fitting.integration import Integration
from calibmodels.formula.design import Design
from calibmodels.inference.fit import Fit
from calibmodels.inference.new_rows import needed_columns
from calibmodels.inference.standard_errors import Errors
from calibmodels.models.base import FormulaOptions, PairedModel, documented
from calibmodels.results.partial import RatioResults


@documented
class Ratio(PairedModel, kind="Ratio"):
    """The ratio estimator, from arrays. ``cm.ratio`` builds it from a formula.

    Parameters
    ----------
    {arrays}

    Examples
    --------
    >>> round(float(cm.Ratio([[6.5, 2], [8.5, 4], [5, 4]]).fit().predict().iloc[0]), 6)
    2.0
    """

    _reading = {"keep_empty": True, "whole": False, "saturate": True}  # noqa: RUF012
    loglike = loglikeobs = score = score_obs = hessian = no_distribution

    def _make_family(self, **settings: Any) -> Family:
        return RatioFamily()

    def _adopt(self, design: Design, settings: dict[str, Any]) -> None:
        side = design.sides["rho"]
        numeric = [variable.factor.label for variable in side.variables if variable.levels is None]
        if not side.names:
            raise InputError("cm.ratio needs something to estimate. Write 'a | b ~ 1', or name the factors.")
        if design.recipe.catches:
            if len(np.unique(side.matrix, axis=0)) != len(side.names):
                raise InputError("cm.Ratio gives one ratio per cell, so exog must have one column per distinct row.")
        elif numeric or side.effects:
            term = side.curves[0].term if side.curves else side.effects[0].term if side.effects else numeric[0]
            raise InputError(
                f"cm.ratio gives one ratio per cell of the factors, so it cannot take {term!r}. For a ratio in each "
                "class write C(length), and name the pairs with groups=; for a curve use cm.betabinomial."
            )
        design.notes += [note for note in design.ungrouped(needed_columns(design, ["rho"])) if note not in design.notes]
        super()._adopt(design, settings)

    @classmethod
    @documented
    def from_formula(cls, formula: str, data: Any, subset: Any = None, **options: Unpack[FormulaOptions]) -> Self:
        """The ratio of mean catches, with its delta-method variance, in each cell of the right side's factors.

        It takes weights as well as counts, and divides each by its effort and sampled fraction. Rows where
        neither vessel caught anything count. With ``groups``, a pair's rows are one observation.

        Parameters
        ----------
        {formula}
        {options}

        Examples
        --------
        >>> tows = cm.datasets.simulated_cod()
        >>> fit = cm.ratio("bigelow | albatross ~ 1", tows, groups="station").fit()
        >>> bool(abs(fit.predict().iloc[0] - tows["bigelow"].sum() / tows["albatross"].sum()) < 1e-12)
        True
        """
        return cls._from_formulas({"rho": formula}, data, subset, {}, options)

    def _result(self, fit: Fit) -> RatioResults:
        return RatioResults(self, fit)

    def fit(self, *, use_t: bool | None = False, **ignored: Any) -> RatioResults:
        """Compute the ratios.

        Parameters
        ----------
        use_t : bool
            Use Student's t, on the number of pairs less 1 (without ``groups``, rows less cells).
        """
        for name in ignored.keys() - {"disp", "full_output", "_solution"}:
            raise InputError(
                f"The ratio is computed in closed form and its variance is already robust, so fit takes no {name}=. "
                "To treat a pair's rows as one observation, give the model groups=."
            )
        errors = Errors("delta method", bool(use_t), self.design.pairs)
        return self._finish(Integration().solve(self.problem), errors, Integration())


ratio = Ratio.from_formula
