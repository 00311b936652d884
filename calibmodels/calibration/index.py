"""Stratified survey indices across a change of vessel."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from calibmodels.calibration.conversion import Conversion, conversion, needing_conversion
from calibmodels.calibration.factors import Calibration
from calibmodels.calibration.oversights import oversights
from calibmodels.calibration.spelling import own_name, respelt
from calibmodels.calibration.stations import stations_of
from calibmodels.calibration.strata import Stratified
from calibmodels.common import columns
from calibmodels.common.arrays import Array, row_dot
from calibmodels.common.errors import InputError, check_alpha, check_choice, listing, plural, warn
from calibmodels.common.keys import as_list, locate, number_rows, show_row
from calibmodels.common.saving import Saved


@dataclass(frozen=True)
class SurveyIndex(Saved, kind="SurveyIndex"):
    """Stratified mean catch per tow, as ``cm.survey_index`` returns it.

    Attributes
    ----------
    numbers, biomass : DataFrame
        By year: ``estimate``, ``sampling_variance``, ``calibration_variance``, ``se``, ``ci_lower``, ``ci_upper``,
        ``uncalibrated``, ``tows``, ``coverage`` (the share of the strata's area that was sampled) and ``stations``.
        ``biomass`` is None without weights.
    at_length : DataFrame
        Numbers by year and length, with the first seven of those columns; None without lengths.
    vessel : str
        Whose units these are.
    notes : list of str
        What was assumed, and the warnings that were given.
    """

    numbers: pd.DataFrame
    biomass: pd.DataFrame | None
    at_length: pd.DataFrame | None
    vessel: str | None
    notes: list[str]
    simulated: bool
    _loadings: dict[str, Array] = field(repr=False)

    def cov(self, measure: str = "numbers") -> pd.DataFrame:
        """The covariance between years: their own sampling variances, plus what sharing one factor adds."""
        check_choice("measure", measure, self._loadings)
        table, loadings = getattr(self, measure), self._loadings[measure]
        return pd.DataFrame(np.diag(table["sampling_variance"]) + loadings @ loadings.T, table.index, table.index)

    def __repr__(self) -> str:
        heading = "Numbers per tow" + (f", in the units of {self.vessel}" if self.vessel else "")
        return "\n".join([heading + " (simulated data)" * self.simulated, self.numbers.to_string(), *self.notes])


def _areas(strata: Any, stratum: str, area: str) -> tuple[pd.DataFrame, Array]:
    """The strata's table, with ``stratum`` spelt as given, and their areas."""
    named = isinstance(strata, Mapping) and str(stratum).casefold() in {str(key).casefold() for key in strata}
    if isinstance(strata, pd.Series | Mapping) and not named:
        strata = {stratum: list(strata.keys()), area: [strata[key] for key in list(strata.keys())]}
    frame = respelt(columns.as_frame(strata, "strata"), [stratum])
    area = own_name(frame, area)
    columns.require(frame, [stratum, area], "strata")
    columns.refuse(frame[stratum], frame[stratum].duplicated().to_numpy(), "repeated value", "List each stratum once.")
    columns.refuse(frame[area], columns.numbers(frame[area]) <= 0, "impossible area", "An area must be positive.")
    return frame, columns.numbers(frame[area])


def _conversion(
    calibration: Calibration | None,
    to: str | None,
    vessel: str | None,
    length: str | None,
    rows: pd.DataFrame,
    tows: pd.DataFrame,
    tow: Array,
    caught: Array,
) -> Conversion:
    if calibration is None:
        if to is not None:
            raise InputError("to= needs calibration=, the factor between the vessels.")
        if vessel in tows.columns and tows[vessel].nunique() > 1:
            warn(f"The hauls are of several vessels ({listing(tows[vessel].unique())}), and no calibration= was given.")
        return Conversion(np.zeros(len(rows), int), np.ones(1), np.zeros((1, 0)))
    if not isinstance(calibration, Calibration):
        raise InputError("calibration= takes a cm.Calibration, such as result.calibration().")
    if to is None:
        raise InputError(f"Say whose units the index is in, with to= one of {listing(calibration.vessels)}.")
    wanted = needing_conversion(calibration.vessels, tows, vessel, to)[tow] & caught
    keys = {}
    for name in calibration.columns:
        if (own := own_name(rows, name)) in rows:
            keys[name] = columns.column(rows, own).array
        elif str(name).casefold() == "length" and length in rows:
            keys[name] = rows[length].array
        elif (own := own_name(tows, name)) in tows:
            keys[name] = tows[own].array.take(tow)
        else:
            columns.column(rows, name)  # raises, with the nearest column
    found = conversion(calibration.vessels, calibration.parts, pd.DataFrame(keys, rows.index), to, wanted, caught)
    if (lacking := found.cell == 1).any():
        raise InputError(
            f"{plural(int(lacking.sum()), 'row')} of catches cannot be converted for lack of "
            f"{listing(calibration.columns)} (first: {columns.where(rows, int(lacking.argmax()))}). Fill them in."
        )
    return found


def _tow_of_each_row(
    rows: pd.DataFrame, tows: pd.DataFrame, haul: list[str], design: list[str], vessel: str | None
) -> Array:
    """Match catches to hauls on ``haul``, and on whichever of ``design`` and ``vessel`` both tables have."""
    rows = respelt(rows, [*design, *haul, vessel])
    columns.require(tows, [*design, *haul], "hauls")
    columns.require(rows, haul, "catches")
    if not len(tows):
        raise InputError("hauls is empty. It needs a row for every tow made.")
    keys = list(dict.fromkeys([*(name for name in [*design, vessel] if name in rows and name in tows), *haul]))
    if (repeated := tows.duplicated(keys).to_numpy()).any():
        raise InputError(
            f"The tow {show_row(tows, keys, repeated)} is in hauls more than once. Keep one row of it, or give "
            "both tables the columns that tell tows apart, and name them in haul=."
        )
    return locate(rows, tows, keys, "catches", "hauls")


def _single_tows(cells: pd.DataFrame, alone: Array, single_tow: str, unit: str) -> list[str]:
    """A note on the strata that had one station in a year, if any did."""
    if not alone.any():
        return []
    problem = f"{alone.sum():,} of the sampled strata had one {unit} (first: {show_row(cells, list(cells), alone)})"
    if single_tow == "raise":
        raise InputError(f"{problem}, which gives no variance. Merge strata, or choose another single_tow=.")
    if single_tow == "centre":
        return [f"{problem}. Its distance from the year's mean stands for its variance."]
    return [f"{problem}. They add no variance."]


def _has_lengths(values: pd.Series) -> bool:
    values = columns.plain(values)
    return values.dtype.kind in "iuf" and bool((values >= 0).all())


def _means(
    design: Stratified, conversion: Conversion, tow: Array, alpha: float, values: Array, classes: Array, count: int
) -> tuple[pd.DataFrame, Array]:
    """The table by survey and class, and its loadings on the calibration's errors."""

    def by_tow(amounts: Array) -> sparse.csr_array:
        return sparse.csr_array((amounts, (tow, classes)), (len(design.survey_of_tow), count))

    converted = values * conversion.multiplier[conversion.cell]
    mean, variance, unsteadiness = (part.ravel() for part in design.estimate(by_tow(converted)))
    places = (design.survey_of_tow[tow] * count + classes, conversion.cell)
    by_cell = sparse.csr_array((converted * design.weight[tow], places), (len(mean), len(conversion.loadings)))
    loadings = by_cell @ conversion.loadings
    shared = row_dot(loadings, loadings)
    total = variance + np.nan_to_num(shared)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        df = np.where(unsteadiness > 0, 2 * total**2 / unsteadiness, 1e9)
        factor = np.exp(special.stdtrit(df, 1 - alpha / 2) * np.where(mean > 0, np.sqrt(total) / mean, 0))
    table = {"estimate": mean, "sampling_variance": variance, "calibration_variance": shared, "se": np.sqrt(total)}
    uncalibrated = design.estimate(by_tow(values))[0].ravel()
    table |= {"ci_lower": mean / factor, "ci_upper": mean * factor, "uncalibrated": uncalibrated}
    return pd.DataFrame(table), np.nan_to_num(loadings)


def survey_index(
    catches: Any,
    hauls: Any,
    strata: Any,
    *,
    calibration: Calibration | None = None,
    to: str | None = None,
    weight: Callable[[Any], Any] | str | None = None,
    count: str = "count",
    length: str | None = "length",
    year: str | Sequence[str] = "year",
    haul: str | Sequence[str] = "station",
    station: str | Sequence[str] | None = None,
    stratum: str = "stratum",
    area: str = "area",
    vessel: str | None = "vessel",
    effort: str | None = None,
    raising: str | None = None,
    single_tow: str = "centre",
    alpha: float = 0.05,
) -> SurveyIndex:
    """Stratified mean numbers at length, numbers and biomass per tow, in one vessel's units.

    Each catch is converted at its own length and then weighted (the skate report's eq. 2). Tows that caught
    nothing count. The tows of one station are averaged after conversion, since the station is the sampling unit.
    A stratum with no tow in a year is left out of that year's mean, with a warning.

    Parameters
    ----------
    catches : data frame
        One species' numbers, by haul and length.
    hauls : data frame
        Every tow made, with its year, stratum and vessel.
    strata : data frame or mapping
        Each stratum's area.
    calibration : Calibration, optional
    to : str
        The vessel whose units are wanted.
    weight : callable or str, optional
        The weight of one fish: ``cm.length_weight(...)``, or a column of ``catches``.
    count, length, year, haul, stratum, area, vessel : str
        Column names, in any letter case. ``year`` may be several, such as year and season. ``length=None`` is for
        haul totals, and ``vessel=None`` says that every tow is the other vessel's.
    station : str or list of str, optional
        The columns of ``hauls`` that tell apart the stations of a year and stratum. By default ``"station"`` if it is
        there, or else ``haul``. Use ``["vessel", "station"]`` if each vessel numbers its own.
    effort : str, optional
        A column of ``hauls`` to divide each catch by. Use it if the factor was fitted with ``effort=``.
    raising : str, optional
        A column of ``catches``, or else of ``hauls``, to multiply the counts by.
    single_tow : {"centre", "zero", "raise"}
        The variance of a stratum with one station: its squared distance from the year's mean, which errs on the
        safe side; nothing; or an error.
    alpha : float
        Intervals are formed on the log scale, with Satterthwaite's degrees of freedom.

    Returns
    -------
    SurveyIndex
        With ``numbers``, ``biomass``, ``at_length`` and ``cov()``.

    Examples
    --------
    >>> hauls = {"station": [1, 2, 3], "year": 2009, "stratum": "A", "vessel": "bigelow"}
    >>> catches = {"station": [1, 2], "length": [20, 60], "count": [12, 6]}
    >>> cod = cm.published.miller2010("cod")
    >>> cm.survey_index(catches, hauls, {"A": 100}, calibration=cod, to="albatross").numbers["estimate"].round(2).item()
    3.02
    """
    check_alpha(alpha)
    check_choice("single_tow", single_tow, ("centre", "zero", "raise"))
    rows, tows = columns.as_frame(catches, "catches"), columns.as_frame(hauls, "hauls")
    years, hauled = ([own_name(tows, name) for name in as_list(names)] for names in (year, haul))
    stratum, vessel = own_name(tows, stratum), own_name(tows, vessel)
    optional = length == "length" and "length" not in rows and not callable(weight)
    count, length = own_name(rows, count), own_name(rows, length)
    areas, sizes = _areas(strata, stratum, area)
    tow = _tow_of_each_row(rows, tows, hauled, [*years, stratum], vessel)
    raw = columns.amounts(columns.required(rows, count, "catches"), "count")
    caught = raw > 0

    def needed(values: pd.Series, check: Callable[[pd.Series], Array] = columns.amounts) -> Array:
        found = check(values)
        columns.refuse(values, np.isnan(found) & caught, "missing value", "Fish were caught there, so fill them in.")
        return np.where(caught, found, 0)

    if raising and raising in list(tows) and raising not in rows:
        raw = raw * needed(columns.column(tows, raising, "hauls").take(tow))
    elif raising:
        raw = raw * needed(columns.column(rows, raising, "catches"))
    keys = [length, *(calibration.columns if isinstance(calibration, Calibration) else ())]
    others = [*years, *hauled, *as_list(station), stratum, vessel, count, effort, weight]
    warned = oversights(rows, tows, tow, raw, keys, others, raising)
    if effort:
        raw = raw / columns.efforts(columns.required(tows, effort, "hauls"))[tow]
    conversion = _conversion(calibration, to, vessel, length, rows, tows, tow, caught)

    (survey, first), (cell, first_in_cell) = number_rows(tows, years), number_rows(tows, [*years, stratum])
    unit, assumed, doubtful = stations_of(tows, station, hauled, [*years, stratum], vessel)
    size = sizes[locate(tows, areas, [stratum], "hauls", "strata")]
    design = Stratified(survey, cell, unit, size, single_tow == "centre")
    stations = np.bincount(survey[first_in_cell], design.stations).astype(int)
    surveys = tows[years].take(first)
    labels = pd.MultiIndex.from_frame(surveys) if len(years) > 1 else pd.Index(surveys[years[0]])
    coverage = design.area / sizes.sum()
    noun = "tow" if stations.sum() == len(tows) else "station"
    notes = _single_tows(tows[[*years, stratum]].take(first_in_cell), design.stations == 1, single_tow, noun)
    if (incomplete := coverage < 1 - 1e-12).any():
        notes.append(
            f"Some strata had no tow in {listing(labels[incomplete])}. "
            "Those means are of the rest of the area: see 'coverage'."
        )

    summarize = partial(_means, design, conversion, tow, alpha)
    measures, at_length = {"numbers": raw}, None
    if optional and length in rows and not _has_lengths(rows[length][caught]):
        notes.append(f"There are no numbers at length, as some fish have no usable {length!r}. Pass length=None.")
    elif length and (length in rows or not optional):
        lengths = needed(columns.column(rows, length, "catches"))
        classes = np.unique(lengths[caught])
        table, _ = summarize(raw, np.searchsorted(classes, lengths) * caught, max(len(classes), 1))
        frame = tows[years].take(np.repeat(first, len(classes))).assign(**{length: np.tile(classes, len(labels))})
        at_length = table[: len(frame)].set_axis(pd.MultiIndex.from_frame(frame))
        if callable(weight):
            each = np.zeros(len(rows))
            each[caught] = weight(lengths[caught])
            measures["biomass"] = raw * needed(pd.Series(each, rows.index, name="weight"))
    elif callable(weight):
        raise InputError("A weight at length needs length=. For haul totals, name a column of mean weights.")
    if weight is not None and not callable(weight):
        measures["biomass"] = raw * needed(columns.column(rows, weight, "catches"))
    found = {name: summarize(values, np.zeros(len(rows), int), 1) for name, values in measures.items()}
    extent = {"tows": np.bincount(survey), "coverage": coverage, "stations": stations}
    tables = {name: table.set_axis(labels).assign(**extent) for name, (table, _) in found.items()}
    if tables["numbers"]["calibration_variance"].isna().any():
        notes.append("The calibration has no errors, so se, the intervals and cov() show sampling error alone.")
    for note in assumed * doubtful + notes:
        warn(note)
    simulated, loadings = bool(rows.attrs.get("simulated")), {name: part for name, (_, part) in found.items()}
    notes = warned + assumed + notes
    return SurveyIndex(tables["numbers"], tables.get("biomass"), at_length, to, notes, simulated, loadings)
