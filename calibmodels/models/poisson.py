"""The Poisson model of both catches."""

from typing import Any, Self, Unpack

from calibmodels.families.base import Family
from calibmodels.families.poisson import PoissonFamily
from calibmodels.models.base import FormulaOptions, documented
from calibmodels.models.likelihood import LikelihoodModel
from calibmodels.results.partial import PoissonResults


@documented
class Poisson(LikelihoodModel, kind="Poisson"):
    """The Poisson model, from arrays. ``cm.poisson`` builds it from a formula.

    Parameters
    ----------
    {arrays}

    Examples
    --------
    >>> round(float(cm.Poisson([[6, 2], [9, 4], [5, 4]]).fit().predict().iloc[0]), 6)
    2.0
    """

    results_class = PoissonResults

    def _make_family(self, **settings: Any) -> Family:
        return PoissonFamily()

    @classmethod
    @documented
    def from_formula(cls, formula: str, data: Any, subset: Any = None, **options: Unpack[FormulaOptions]) -> Self:
        """Independent Poisson catches, with each row's density profiled out.

        Its estimates and errors are the binomial's. Its likelihood is of both catches, and it has no ``aicc``.

        Parameters
        ----------
        {formula}
        {options}

        Examples
        --------
        >>> cm.poisson("bigelow | albatross ~ season", cm.datasets.simulated_cod()).fit().converged
        True
        """
        return cls._from_formulas({"rho": formula}, data, subset, {}, options)


poisson = Poisson.from_formula
