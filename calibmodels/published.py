"""The official factors of the *Henry B. Bigelow* relative to the *Albatross IV*."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from calibmodels.calibration.factors import Calibration
from calibmodels.common.errors import InputError, check_choice, listing, suggest
from calibmodels.common.keys import as_list
from calibmodels.data import bundled

__all__ = ["brooks2010", "miller2010"]

_VESSELS = ("bigelow", "albatross")
_SEASONS = ("spring", "fall")
_MEASURES = {"number": "rho", "mean_weight": "rho_mean_weight", "biomass": "rho_biomass"}
_BROOKS = {"Atlantic Cod": "cod", "Haddock": "haddock", "Yellowtail Flounder": "yellowtail"}


def _full_name(species: str | int) -> str:
    """A species of Miller et al., from its name in any case, whole words of that name, or its SVSPP code."""
    table = bundled.table("miller2010_factors").drop_duplicates("species")
    words = re.split(r"[\s_]+", str(species).strip().casefold())
    text = " ".join(words)
    is_code = re.fullmatch(r"\d+(\.0)?", text)
    if is_code:
        matches = table.loc[table["svspp"] == float(text), "species"].tolist()
    else:
        matches = [name for name in table["species"] if name.casefold() == text]
        if not matches:
            matches = [name for name in table["species"] if f" {text} " in f" {name.casefold()} "]
    if len(matches) > 1:
        raise InputError(f"{species!r} could be {listing(matches, 12)}. Give the full name, or the SVSPP code.")
    if not matches:
        raise InputError(f"There is no published factor for {species!r}. {suggest(species, table['species'])}")
    return matches[0]


def _only_for(calibration: Calibration, measure: str, holds_for: list[tuple[str, Any]]) -> Calibration:
    """Both reports compare the vessels' standard tows, so their factors are per tow."""
    table, _ = calibration.parts[0]
    table = replace(table, holds_for=tuple(holds_for))
    return Calibration(_VESSELS, [(table, 1)], measure, effort=None)


def _of_seasons(rows: pd.DataFrame, seasons: list[str]) -> pd.DataFrame:
    """The rows of these seasons, or else of both, and the rows whose factor serves all seasons."""
    choices = _SEASONS if len(rows) > 1 else (*_SEASONS, "all")
    for season in seasons:
        check_choice("season", season, choices)
    wanted = seasons or _SEASONS
    return rows[rows["season"].isin([*wanted, "all"])]


def miller2010(
    species: str | int | None = None, season: str | Sequence[str] | None = None, *, measure: str = "number"
) -> Calibration:
    """The constant factors of Miller et al. (2010), NEFSC Ref. Doc. 10-05, Tables 53 to 58.

    The values are the printed ones. The printed errors for biomass leave the two means unsquared in the variance
    of a product; Goodman's formula, in ``cm.biomass_factor``, gives 0.64 to 1.54 times them.

    Parameters
    ----------
    species : str or int, optional
        A name in any case, an unambiguous short name such as ``"cod"``, or an SVSPP code. Without it, the calibration
        has every species, and matches their codes in a column ``svspp``.
    season : {"spring", "fall"} or list of both
        Needed for one species with seasonal factors. With a list, or by default for every species, those factors
        match a column ``season``.
    measure : {"number", "mean_weight", "biomass"}

    Examples
    --------
    >>> cm.published.miller2010("haddock", season="fall").to_frame().values.tolist()
    [[1.816, 0.243]]
    """
    check_choice("measure", measure, _MEASURES)
    seasons = [str(value).casefold().replace("autumn", "fall") for value in as_list(season)]
    rows = bundled.table("miller2010_factors")
    by = []  # the columns that data must have
    holds_for: list[tuple[str, Any]] = []  # and those that are only checked

    if species is None:
        name = "every species"
        by.append("svspp")
    else:
        name = _full_name(species)
        rows = rows[rows["species"] == name]
        holds_for.append(("svspp", int(rows["svspp"].iloc[0])))
        if len(rows) > 1 and not seasons:
            raise InputError(f"{name} has a factor for each season. Give season='spring', 'fall', or a list of both.")

    rows = _of_seasons(rows, seasons)
    tabulated_seasons = sorted(set(rows["season"]) - {"all"})
    if len(tabulated_seasons) > 1:
        by.append("season")
    elif tabulated_seasons:
        holds_for.append(("season", tabulated_seasons[0]))
    rows = rows.assign(season=rows["season"].mask(rows["season"] == "all"))  # a blank matches any season

    season_text = " and ".join(tabulated_seasons) or "all"
    source = f"Miller et al. (2010), NEFSC Ref. Doc. 10-05: {name}, {measure}, season {season_text}"
    column = _MEASURES[measure]
    calibration = Calibration.from_frame(rows, _VESSELS, rho=column, se=f"{column}_se", by=by, source=source)
    return _only_for(calibration, measure, holds_for)


def brooks2010(species: str | int) -> Calibration:
    """The factors at length of Brooks et al. (2010), TRAC Ref. Doc. 2010/08, Table 4.

    They match a column ``length``, in cm. The report prints no errors, so converted errors are NaN.

    Parameters
    ----------
    species : str or int
        Cod, haddock or yellowtail flounder, named as for ``miller2010``.

    Examples
    --------
    >>> cm.published.brooks2010("cod").factor({"length": [10, 20, 80]})["rho"].tolist()
    [5.723743, 5.723743, 1.601603]
    """
    name = _full_name(species)
    if name not in _BROOKS:
        raise InputError(f"Brooks et al. give factors only for {listing(_BROOKS)}. For {name}, use miller2010.")
    source = f"Brooks et al. (2010), TRAC Ref. Doc. 2010/08, Table 4: {name}"
    table = bundled.table("brooks2010_factors")
    calibration = Calibration.from_frame(table, _VESSELS, rho=_BROOKS[name], open_ended=True, source=source)
    codes = bundled.table("miller2010_factors").groupby("species")["svspp"].first()
    return _only_for(calibration, "number", [("svspp", int(codes[name]))])
