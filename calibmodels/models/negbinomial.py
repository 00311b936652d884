"""Models of both catches: Poisson, negative binomial and negative multinomial."""

from typing import Any, Self, Unpack

from calibmodels.common.errors import UnavailableError
from calibmodels.families.base import Family
from calibmodels.families.negative_binomial import NegativeBinomialFamily, NegativeMultinomialFamily
from calibmodels.families.poisson import PoissonFamily
from calibmodels.models.base import ArrayOptions, FormulaOptions, documented
from calibmodels.models.likelihood import LikelihoodModel
from calibmodels.results.likelihood import LikelihoodResults


class PoissonResults(LikelihoodResults):
    """A Poisson fit. Its AIC and BIC count one profiled density for each row."""

    @property
    def _k(self) -> int:
        return len(self._problem.names) + self.nobs

    @property
    def edf(self) -> float:
        """The parameters and the profiled densities."""
        return float(self._k)

    def _small_sample(self, k: float) -> float:
        raise UnavailableError(
            "A Poisson fit has a density for every row, more parameters than rows, so it has no AICc. "
            "Use aic, or cm.aictab(..., criterion='aic')."
        )


@documented
class Poisson(LikelihoodModel):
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


class _GammaDensity(LikelihoodModel):
    _reading = {"keep_empty": True}  # noqa: RUF012

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        exog_density: Any = None,
        exog_dispersion: Any = None,
        **options: Unpack[ArrayOptions],
    ) -> None:
        matrices = {"rho": ("exog", exog), "density": ("exog_density", exog_density)}
        self._from_arrays(endog, matrices | {"r": ("exog_dispersion", exog_dispersion)}, {}, options)

    @classmethod
    @documented
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        density: str = "~ 1",
        dispersion: str = "~ 1",
        **options: Unpack[FormulaOptions],
    ) -> Self:
        """Poisson catches with means μρ and μ, from gamma densities with shape r.

        In ``cm.negbinomial`` each haul meets its own density, so the two catches are independent. In
        ``cm.negmultinomial`` the pair shares one. Each mean is multiplied by the vessel's effort and
        sampled fraction, and rows where neither caught anything count.

        Parameters
        ----------
        {formula}
        density : str
            A formula for log μ, whose parameters start with ``density_``.
        dispersion : str
            A formula for log r, whose parameters start with ``r_``.
        {options}

        Examples
        --------
        >>> totals = cm.datasets.simulated_cod().groupby("station")[["bigelow", "albatross"]].sum()
        >>> list(cm.negbinomial("bigelow | albatross ~ 1", totals).fit().params.index)
        ['Intercept', 'density_Intercept', 'r_Intercept']
        """
        return cls._from_formulas({"rho": formula, "density": density, "r": dispersion}, data, subset, {}, options)


@documented
class NegativeBinomial(_GammaDensity):
    """Independent negative binomial catches, from arrays. ``cm.negbinomial`` builds it from a formula.

    Parameters
    ----------
    {arrays}
    exog_density, exog_dispersion : array_like, optional
        The design matrices of log μ and log r; constants by default.

    Examples
    --------
    >>> round(float(cm.NegativeBinomial([[0, 0], [19, 1], [1, 9]]).fit().predict().iloc[0]), 6)
    2.0
    """

    def _make_family(self, **settings: Any) -> Family:
        return NegativeBinomialFamily()


@documented
class NegativeMultinomial(_GammaDensity):
    """Catches from one gamma density per row, from arrays. ``cm.negmultinomial`` builds it from a formula.

    Parameters
    ----------
    {arrays}
    exog_density, exog_dispersion : array_like, optional
        The design matrices of log μ and log r; constants by default.

    Examples
    --------
    >>> round(float(cm.NegativeMultinomial([[0, 0], [19, 8], [1, 2]]).fit().predict().iloc[0]), 6)
    2.0
    """

    def _make_family(self, **settings: Any) -> Family:
        return NegativeMultinomialFamily()
