"""The model of both catches from gamma densities, in its two forms: negative binomial and negative multinomial."""

from typing import Any, Self, Unpack

from calibmodels.families.base import Family
from calibmodels.families.negative_binomial import NegativeBinomialFamily, NegativeMultinomialFamily
from calibmodels.models.base import ArrayOptions, FormulaOptions, documented
from calibmodels.models.likelihood import LikelihoodModel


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
class NegativeBinomial(_GammaDensity, kind="NegativeBinomial"):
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
class NegativeMultinomial(_GammaDensity, kind="NegativeMultinomial"):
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


negbinomial = NegativeBinomial.from_formula
negmultinomial = NegativeMultinomial.from_formula
