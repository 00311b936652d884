"""The Tweedie model of the weights of both catches."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np

from calibmodels.common.meaning import read_meaning
from calibmodels.families.base import Family
from calibmodels.families.tweedie import TweedieFamily
from calibmodels.formula.design import Design
from calibmodels.formula.from_arrays import from_arrays
from calibmodels.formula.roles import ROW_NUMBERS
from calibmodels.models.base import ArrayOptions, FormulaOptions, Source, documented
from calibmodels.models.likelihood import LikelihoodModel

_MANY, _FEW = 0.5, 4  # density parameters for each pair, and in all: with more, the stations have their own
_FIXED_DENSITIES = (
    "With a fixed density for each station, phi is underestimated and the errors are about a quarter too small. "
    "Leave density= out for a random one, or use fit(cov_type='jackknife')."
)


@documented
class Tweedie(LikelihoodModel, kind="Tweedie"):
    """The Tweedie model of weights, from arrays. ``cm.tweedie`` builds it from a formula.

    Parameters
    ----------
    {arrays}
    exog_density : array_like, optional
        The design matrix of log μ, in place of a constant and a random intercept for each row.
    exog_dispersion : array_like, optional
        The design matrix of log φ; a constant by default.

    Examples
    --------
    >>> weights = cm.datasets.simulated_cod().groupby("station")[["bigelow", "albatross"]].sum() ** 1.5
    >>> bool(1 < cm.Tweedie(weights).fit().params["p"] < 2)
    True
    """

    _reading = {"keep_empty": True, "whole": False}  # noqa: RUF012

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
        frame, formulas, catches = from_arrays(endog, matrices | {"phi": ("exog_dispersion", exog_dispersion)})
        if exog_density is None:
            self._read(Source(frame, formulas | {"density": None}, catches), {}, options)
        else:
            self._read(Source(frame, formulas, catches), {}, options)

    def _make_family(self, **settings: Any) -> Family:
        return TweedieFamily()

    def _read(self, source: Source, settings: dict[str, Any], options: Mapping[str, Any]) -> None:
        frame = source.frame
        formulas = source.formulas | {"p": "~ 1"}
        row = "row"
        if formulas["density"] is None:  # a random intercept for each row, under a name that is free
            while row in frame.columns:
                row += "_"
            formulas["density"] = f"~ (1 | {row})"
        source = replace(source, formulas=formulas)

        groups_by_row = re.search(rf"\|\s*{row}\b", str(formulas))
        if groups_by_row and row not in frame.columns:
            index_numbers_rows = frame.index.is_unique and frame.index.dtype.kind in "iu"
            numbers = frame.index if index_numbers_rows else np.arange(len(frame))
            source = replace(source, frame=frame.assign(**{row: numbers}), roles=source.roles | {ROW_NUMBERS: [row]})
        super()._read(source, {"weight": read_meaning(source.frame).weight}, options)

    def _adopt(self, design: Design, settings: dict[str, Any]) -> None:
        prefix = f"{settings['weight']}_"
        if all(name.startswith(prefix) for name in design.catches):
            design.vessels = (design.catches[0].removeprefix(prefix), design.catches[1].removeprefix(prefix))
        notes = design.notes + design.effort_slips()
        pairs = len(design.table) if design.pairs is None else int(design.pairs.max()) + 1
        if len(design.sides["density"].names) > max(_MANY * pairs, _FEW):
            notes.append(_FIXED_DENSITIES)
        design.notes = list(dict.fromkeys(notes))
        super()._adopt(design, settings)

    @classmethod
    @documented
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        density: str | None = None,
        dispersion: str = "~ 1",
        **options: Unpack[FormulaOptions],
    ) -> Self:
        """Weights with exact zeros: means μρ and μ times the effort, and variance φ·mean^p.

        The power, between 1 and 2, is the parameter ``p``. Rows where neither vessel caught anything count.

        Parameters
        ----------
        {formula}
        density : str, optional
            A formula for log μ, whose parameters start with ``density_``. By default each row has a random intercept,
            which in a formula of your own is ``(1 | row)``.
        dispersion : str
            A formula for log φ, whose parameters start with ``phi_``.
        {options}

        Examples
        --------
        >>> weights = cm.datasets.simulated_cod().groupby("station")[["bigelow", "albatross"]].sum() ** 1.5
        >>> list(cm.tweedie("bigelow | albatross ~ 1", weights).fit().params.index)
        ['Intercept', 'density_Intercept', 'phi_Intercept', 'p', 'density_sd_row[Intercept]']
        """
        return cls._from_formulas({"rho": formula, "density": density, "phi": dispersion}, data, subset, {}, options)


tweedie = Tweedie.from_formula
