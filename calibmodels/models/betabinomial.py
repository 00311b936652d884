"""The beta-binomial model, which conditions on each row's total."""

from typing import Any, Self, Unpack

from calibmodels.common.errors import check_choice
from calibmodels.families.base import Family
from calibmodels.families.betabinomial import BetaBinomialFamily
from calibmodels.models.base import ArrayOptions, FormulaOptions, documented
from calibmodels.models.likelihood import LikelihoodModel


@documented
class BetaBinomial(LikelihoodModel, kind="BetaBinomial"):
    """The beta-binomial model, from arrays. ``cm.betabinomial`` builds it from a formula.

    Parameters
    ----------
    {arrays}
    exog_dispersion : array_like, optional
        The design matrix of log φ; a constant by default.
    dispersion_form : {"ordinary", "gamma"}
        See ``cm.betabinomial``.

    Examples
    --------
    >>> fit = cm.BetaBinomial([[12, 1], [3, 9], [20, 4], [5, 5], [0, 4]]).fit()
    >>> list(fit.params.index)
    ['Intercept', 'phi_Intercept']
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        exog_dispersion: Any = None,
        dispersion_form: str = "ordinary",
        **options: Unpack[ArrayOptions],
    ) -> None:
        matrices = {"rho": ("exog", exog), "phi": ("exog_dispersion", exog_dispersion)}
        self._from_arrays(endog, matrices, {"dispersion_form": dispersion_form}, options)

    def _make_family(self, **settings: Any) -> Family:
        check_choice("dispersion_form", settings["dispersion_form"], ("ordinary", "gamma"))
        return BetaBinomialFamily(settings["dispersion_form"] == "gamma")

    @classmethod
    @documented
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        dispersion: str = "~ 1",
        dispersion_form: str = "ordinary",
        **options: Unpack[FormulaOptions],
    ) -> Self:
        """The beta-binomial model: each row's proportion is beta, with shapes pφ and (1 - p)φ.

        The smaller φ, the more the rows vary; as φ grows the model becomes the binomial.

        Parameters
        ----------
        {formula}
        dispersion : str
            A formula for log φ, such as ``"~ season"``.
        dispersion_form : {"ordinary", "gamma"}
            ``"gamma"`` adds log(1 + ρ·e^offset) to log φ, as follows when both mean catches are gamma
            with one scale.
        {options}

        Examples
        --------
        >>> tows = cm.datasets.simulated_cod()
        >>> fit = cm.betabinomial("bigelow | albatross ~ seg(length, 20)", tows, groups="station").fit()
        >>> list(fit.params.index)
        ['Intercept', 'seg_log_ratio', 'seg_x2', 'phi_Intercept']
        """
        settings = {"dispersion_form": dispersion_form}
        return cls._from_formulas({"rho": formula, "phi": dispersion}, data, subset, settings, options)


betabinomial = BetaBinomial.from_formula
