"""What columns are usually called. No other module keeps a list of names."""

import re
from functools import lru_cache
from typing import Any

import pandas as pd

from calibmodels.common.errors import plural

_CODE = r"( ?(id|no|nr|num|number|code|name))?"
_OF_HAUL = r"((haul|tow|set|start|shoot|mid|mean|bottom) ?)?"
_DEGREES = r"( ?(start|dd|deg))?"
_SEX = r"sex|gender"
_RAISING = r"rais|(sub|sampl\w*) ?fac|expan|expf|\b[rs]f\b"
_SAMPLED = r"samp|frac"

#: For each role, a regular expression that is searched for in the words of a column's name.
_ROLES = {
    "pair": r"^(station|pair|haul|tow|set)$",
    "haul": rf"^(haul|tow|set|fleet|string){_CODE}$",
    "survey": rf"^(year|yr|survey|cruise|mission|trip|voyage|season|quarter){_CODE}$",
    "date": r"^((haul|tow|set|start) ?)?(date|day|month|datetime)$",
    "depth": rf"^{_OF_HAUL}depth( m)?$",
    "latitude": rf"^{_OF_HAUL}(lat|latitude){_DEGREES}$",
    "longitude": rf"^{_OF_HAUL}(lon|long|lng|longitude){_DEGREES}$",
    "vessel": rf"^(vessel|ship|boat|platform){_CODE}$",
    "species": rf"^(species|spec|sp|spp|svspp|taxon|taxa){_CODE}$|aphia|(scientific|sci|common|latin) ?name",
    "sex": _SEX,
    # What divides one species' catch, and so may be added up.
    "part": _SEX + r"|matur|stage|\bage|\bcat|class|size|grade|len|sampl|basket|shell",
    "raising": _RAISING,
    "sampled": _SAMPLED,
    "subsampling": f"{_RAISING}|{_SAMPLED}",
    "effort": r"effort|swept|duration|soak|volume|(dur|\b(dist|distance|area|minutes|mins|hours|hooks|hauls))\d*\b",
    "per_effort": r"\bper (?!tow|haul|set|station|fish)|[cnw]pue|densit",
    # Whether a weight is that of one fish or of a catch.
    "each": r"\b(mean|avg|ave?|average|each|ind|indiv\w*|unit|body)\b|^(mean|avg|ind)|per fish",
    "total": r"\btot|catch|\bsum\b|biomass",
    "number": r"\b(n|no|num|counts?|caught|freq|frequency)\b|num(ber)?s?\b|abundance",
    "weight": r"weigh|mass|wgt|wt\b|kg|\b(g|grams?|lbs?|tonnes?)\b",
}


def words(name: Any) -> str:
    """A name as lower-case words: ``SubFactor`` and ``sub.factor`` are both ``sub factor``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return re.sub(r"[\W_]+", " ", spaced).lower()


@lru_cache(maxsize=4096)
def _matches(role: str, name: str) -> bool:
    return re.search(_ROLES[role], words(name)) is not None


def is_named(role: str, name: Any) -> bool:
    """Whether a column is named as those of a role usually are, as in ``is_named("species", "SpecCode")``."""
    return _matches(role, str(name))


def measure_named(name: Any) -> str | None:
    """``"biomass"`` or ``"number"``, if a column is named as weights or numbers are."""
    if is_named("weight", name):
        return "biomass"
    if is_named("number", name):
        return "number"
    return None


def is_sex(name: Any, values: pd.Series) -> bool:
    """Whether a column tells males from females, by its name or its levels."""
    if is_named("sex", name):
        return True
    levels = {str(level).strip().lower() for level in pd.unique(values)[:4]}
    return {"m", "f"} <= levels or {"male", "female"} <= levels


def is_key(name: Any, values: pd.Series) -> bool:
    """Whether a column plainly labels rows, and is no amount to be added up."""
    if values.dtype.kind not in "iuf":
        return True
    return any(is_named(role, name) for role in ("sex", "species", "subsampling", "pair"))


def levels_counted(count: int, column: Any) -> str:
    """``12 species``, or ``2 levels of period`` if the column is not named as species are."""
    if is_named("species", column):
        return f"{count:,} species"
    return f"{plural(count, 'level')} of {column}"
