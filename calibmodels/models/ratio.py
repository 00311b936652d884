"""The ratio estimator."""

from functools import partial
from numbers import Real
from typing import Any, Self, Unpack

import numpy as np

from calibmodels.common.errors import InputError, check_choice, muted
from calibmodels.families.base import Family
from calibmodels.families.ratio import RatioFamily, no_distribution
from calibmodels.fitting.capping import CAP
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.solution import Solution
from calibmodels.formula.design import Design
from calibmodels.inference.fit import Fit
from calibmodels.inference.new_rows import needed_columns
from calibmodels.inference.standard_errors import BY_PAIR, Errors
from calibmodels.models.base import ArrayOptions, FitSteps, FormulaOptions, PairedModel, documented, print_ending
from calibmodels.results.partial import RatioResults


def _cap_settings(cap: Any) -> dict[str, float]:
    """The user's ``cap`` as settings. The constant itself is saved, so a result never depends on a later default."""
    if isinstance(cap, bool | np.bool_):
        return {"cap": CAP} if cap else {}
    if not (isinstance(cap, Real) and 0 < float(cap) < np.inf):
        raise InputError(
            f"cap must be True, False or a positive number; got {cap!r}. True stands for {CAP}, and a larger number "
            "caps fewer pairs."
        )
    return {"cap": float(cap)}


@documented
class Ratio(PairedModel, kind="Ratio"):
    """The ratio estimator, from arrays. ``cm.ratio`` builds it from a formula.

    Parameters
    ----------
    {arrays}
    cap : bool or float
        As for ``cm.ratio``.

    Examples
    --------
    >>> round(float(cm.Ratio([[6.5, 2], [8.5, 4], [5, 4]]).fit().predict().iloc[0]), 6)
    2.0
    """

    _reading = {"keep_empty": True, "whole": False, "saturate": True, "unpaired": True}  # noqa: RUF012
    loglike = loglikeobs = score = score_obs = hessian = no_distribution

    _likelihood_based = False

    def __init__(
        self, endog: Any, exog: Any = None, *, cap: bool | float = False, **options: Unpack[ArrayOptions]
    ) -> None:
        self._from_arrays(endog, {"rho": ("exog", exog)}, _cap_settings(cap), options)

    def _make_family(self, **settings: Any) -> Family:
        return RatioFamily(self._of_cells, settings.get("cap"))

    def _adopt(self, design: Design, settings: dict[str, Any]) -> None:
        side = design.sides["rho"]
        if not side.names:
            raise InputError(
                "cm.ratio needs something to estimate. Write 'a | b ~ 1', or name the categorical columns."
            )
        refused = [piece.term for piece in side.curves] + [effect.term for effect in side.effects if effect.groups]
        if refused:
            raise InputError(
                f"cm.ratio takes linear terms and smooths, but not {refused[0]!r}. For a curve write s(length), and "
                "name the pairs with groups=; or use cm.betabinomial."
            )
        if design.recipe.catches:  # from arrays, so there are cells if each distinct row has a parameter
            self._of_cells = len(np.unique(side.matrix, axis=0)) == len(side.names)
        else:
            self._of_cells = side.all_categorical
        within = needed_columns(design, ["rho"]) if self._of_cells else []
        design.notes += [note for note in design.ungrouped(within) if note not in design.notes]
        super()._adopt(design, settings)

    @classmethod
    @documented
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        cap: bool | float = False,
        **options: Unpack[FormulaOptions],
    ) -> Self:
        """The ratio of mean catches, E[a] / E[b]: the factor that converts a survey index, without bias.

        It takes weights as well as counts, and divides each by its effort and sampled fraction. A formula of
        categoricals alone gives the ratio of totals in each cell. Any other may have linear terms and smooths, whose
        penalty is chosen by leaving out each pair. With ``groups``, a pair's rows are one observation.

        Parameters
        ----------
        {formula}
        cap : bool or float
            Whether to scale down the largest pairs, both vessels alike, so that none decides ρ or its error. Of n
            pairs with a catch, none is left above 1 + c√n times the mean size. True takes c = 0.4, and a number sets
            c. The interval is narrower, but covers less often if a huge catch is truly part of the population.
        {options}

        Examples
        --------
        >>> tows = cm.datasets.simulated_cod()
        >>> fit = cm.ratio("bigelow | albatross ~ 1", tows, groups="station").fit()
        >>> bool(abs(fit.predict().iloc[0] - tows["bigelow"].sum() / tows["albatross"].sum()) < 1e-12)
        True
        >>> totals = {"a": [6, 8, 5, 7, 900], "b": [3, 4, 3, 4, 20]}
        >>> (cm.ratio("a | b ~ 1", totals, cap=True).fit().cap_weights < 1).tolist()
        [False, False, False, False, True]
        """
        return cls._from_formulas({"rho": formula}, data, subset, _cap_settings(cap), options)

    def _result(self, fit: Fit) -> RatioResults:
        return RatioResults(self, fit)

    def fit(
        self,
        *,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        **ignored: Any,
    ) -> RatioResults:
        """Compute the ratios.

        Parameters
        ----------
        cov_type : {"jackknife", "cluster"}, optional
            By default cells get the delta method's errors, and other formulas the jackknife's.
        cov_kwds, use_t, **ignored
            As for the binomial's ``fit``.
        """
        return self.fit_steps(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, **ignored).run()

    def fit_steps(
        self,
        *,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        **ignored: Any,
    ) -> FitSteps:
        """``fit`` with the same options, in two steps; for the package's own use."""
        for name in ignored.keys() - {"disp", "full_output"}:
            raise InputError(f"The ratio has no likelihood to maximize, so its fit takes no {name}=.")
        if cov_type is not None:
            check_choice("cov_type", cov_type, BY_PAIR)
        if cov_type is None and not cov_kwds and self._of_cells and self.design.strata is None:
            errors = Errors("delta method", bool(use_t), self.design.pairs)
        else:
            with muted():  # the model has said that it lacks groups=
                errors = Errors.read(self.design, cov_type or "jackknife", cov_kwds, use_t)
        how = Integration()

        def finish(solution: Solution) -> Any:
            if ignored.get("disp"):
                print_ending(solution)
            return self._finish(solution, errors, how)

        return FitSteps(partial(how.solve, self.problem), finish)


ratio = Ratio.from_formula
