"""Keywords that statsmodels' methods take, and that have no meaning here."""

from collections.abc import Mapping
from typing import Any

from calibmodels.common.errors import InputError

_NO_AVERAGE = "A mean of factors converts no catch. For one factor over many rows, fit a constant with cm.ratio."
_EQUAL_EFFORT = "Predictions are at equal effort and full sampling. Multiply them by any other ratio of efforts."
_ADVICE = {
    "average": _NO_AVERAGE,
    "agg_weights": _NO_AVERAGE,
    "offset": _EQUAL_EFFORT,
    "exposure": _EQUAL_EFFORT,
    "linear": "Use which='log_rho'.",
    "method": "Each refit uses Newton's method, from the fit's estimates. Leave it out.",
    "disp": "Use progress= to show or hide the progress.",
    "store": "The replicates are in the params of what is returned. Leave it out.",
}
# These values ask for what is done anyway.
_SWITCHED_OFF = ("average", "linear", "disp", "store")


class KeywordError(InputError, TypeError):
    """A keyword that the method does not take. It is a TypeError too, as Python's own would be."""


def refuse_keywords(method: str, keywords: Mapping[str, Any]) -> None:
    """Raise an error that says what to use, unless each keyword is statsmodels' and asks for nothing."""
    for name, value in keywords.items():
        if name in _ADVICE and (value is None or (name in _SWITCHED_OFF and not value)):
            continue
        raise KeywordError(
            f"{method} has no option {name}=. {_ADVICE.get(name, 'Check its spelling, or leave it out.')}"
        )
