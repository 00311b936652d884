"""The binomial model, which conditions on each row's total."""

from typing import Any, Self, Unpack

from calibmodels.families.base import Family
from calibmodels.families.binomial import BinomialFamily
from calibmodels.models.base import FormulaOptions, documented
from calibmodels.models.likelihood import LikelihoodModel


@documented
class Binomial(LikelihoodModel, kind="Binomial"):
    """The conditional binomial model, from arrays. ``cm.binomial`` builds it from a formula.

    Parameters
    ----------
    {arrays}

    Examples
    --------
    >>> fit = cm.Binomial([[6, 2], [9, 4], [5, 4]]).fit()
    >>> round(float(fit.predict().iloc[0]), 6)
    2.0
    """

    def _make_family(self, **settings: Any) -> Family:
        return BinomialFamily()

    @classmethod
    @documented
    def from_formula(cls, formula: str, data: Any, subset: Any = None, **options: Unpack[FormulaOptions]) -> Self:
        """The conditional binomial model: given a row's total, logit P(a) = log ρ + offset.

        Real catches vary far more than it allows, so use it with random effects or clustered errors.

        Parameters
        ----------
        {formula}
        {options}

        Examples
        --------
        >>> tows = cm.datasets.simulated_cod()
        >>> fit = cm.binomial("bigelow | albatross ~ length", tows, groups="station").fit(cov_type="cluster")
        >>> list(fit.params.index)
        ['Intercept', 'length']
        """
        return cls._from_formulas({"rho": formula}, data, subset, {}, options)


binomial = Binomial.from_formula
