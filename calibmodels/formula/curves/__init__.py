"""Parametric shapes of ρ. A new curve is one module and one entry in ``CURVES``.

An entry takes the covariate's fitted values and the term's other arguments, and returns the pieces
whose logs add up to the curve. See ``base.Curve``.
"""

from collections.abc import Callable

from calibmodels.formula.curves.base import Curve
from calibmodels.formula.curves.logistic import dlogistic, logistic
from calibmodels.formula.curves.segmented import seg
from calibmodels.formula.curves.selection import selection

CURVES: dict[str, Callable[..., list[Curve]]] = {
    "seg": seg,
    "logistic": logistic,
    "dlogistic": dlogistic,
    "selection": selection,
}
