"""Stratified survey indices across a change of vessel."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from calibmodels.calibration.conversion import Conversion, variances
from calibmodels.calibration.factors import Calibration
from calibmodels.calibration.measures import misapplied
from calibmodels.calibration.spelling import own_name, respelt
from calibmodels.calibration.survey.converting import by_measure, converting
from calibmodels.calibration.survey.oversights import oversights
from calibmodels.calibration.survey.stations import stations_of
from calibmodels.calibration.survey.strata import Stratified
from calibmodels.calibration.table import padded
from calibmodels.checks.wild_values import wild_values
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_alpha, check_choice, listing, plural, suggest, warn
from calibmodels.common.keys import as_list, locate, number_rows, show_row
from calibmodels.common.saving import Saved

_CLASSES_AT_ONCE = 2_000  # so that strata by classes stays a few megabytes, however many species there are


@dataclass(frozen=True)
class SurveyIndex(Saved, kind="SurveyIndex"):
    """Stratified mean catch per tow, as ``cm.survey_index`` returns it.

    With ``by``, the tables have the species as their first level, and ``index[species]`` is that species' own index.

    Attributes
    ----------
    numbers, biomass : DataFrame
        By year: ``estimate``, ``sampling_variance``, ``calibration_variance``, ``se``, ``ci_lower``, ``ci_upper``,
        ``uncalibrated``, ``tows``, ``coverage`` (the share of the strata's area that was sampled), ``stations``,
        ``cv`` (se ÷ estimate) and ``se_log``, which is √log(1 + cv²). ``biomass`` is None without weights.
    at_length : DataFrame
        Numbers by year and length, with the first seven and last two of those columns; None without lengths.
    vessel : str
        Whose units these are.
    notes : list of str
        What was assumed, and the warnings that were given.
    without_factor : list
        The species that were kept as they were caught.
    """

    numbers: pd.DataFrame
    biomass: pd.DataFrame | None
    at_length: pd.DataFrame | None
    vessel: str | None
    notes: list[str]
    simulated: bool
    _loadings: dict[str, Array] = field(repr=False)
    by: str | None = None
    effort: str | None = None
    without_factor: Sequence[Any] = ()

    def __iter__(self) -> Iterator[Any]:
        if self.by is None:
            raise TypeError("This index is of one species. Its table is index.numbers.")
        return iter(self.numbers.index.unique(0).tolist())

    def __getitem__(self, species: Any) -> "SurveyIndex":
        if species not in list(self):
            raise KeyError(f"There is no species {species!r}. {suggest(species, self)}")

        def own(table: Any) -> Any:
            return None if table is None else table[table.index.isin([species], 0)].droplevel(0)

        tables = {name: own(getattr(self, name)) for name in ("numbers", "biomass", "at_length")}
        loadings = {name: part[self.numbers.index.isin([species], 0)] for name, part in self._loadings.items()}
        kept = [species] * (species in self.without_factor)
        return replace(self, **tables, _loadings=loadings, by=None, without_factor=kept)

    def only(self) -> "SurveyIndex":
        """The index of its one species. With several, that is an error."""
        if self.by is None:
            return self
        if len(species := list(self)) != 1:
            raise InputError(
                f"This index has {len(species):,} species. Choose one, as in index[{listing(species[:1])}]."
            )
        return self[species[0]]

    def cov(self, measure: str = "numbers") -> pd.DataFrame:
        """The covariance between years: their own sampling variances, plus what sharing one factor adds."""
        check_choice("measure", measure, self._loadings)
        table, loadings = getattr(self.only(), measure), self._loadings[measure]
        return pd.DataFrame(np.diag(table["sampling_variance"]) + loadings @ loadings.T, table.index, table.index)

    def __repr__(self) -> str:
        heading = f"Numbers per {self.effort or 'tow'}" + (f", in the units of {self.vessel}" if self.vessel else "")
        return "\n".join([heading + " (simulated data)" * self.simulated, self.numbers.to_string(), *self.notes])


def _areas(strata: Any, stratum: str, area: str) -> tuple[pd.DataFrame, Array]:
    """The strata's table, with ``stratum`` spelt as given, and their areas."""
    named = isinstance(strata, Mapping) and str(stratum).casefold() in {str(key).casefold() for key in strata}
    if isinstance(strata, pd.Series | Mapping) and not named:
        strata = {stratum: list(strata.keys()), area: [strata[key] for key in list(strata.keys())]}
    frame = respelt(columns.as_frame(strata, "strata"), [stratum])
    area = own_name(frame, area)
    columns.required(frame, stratum, "strata")
    columns.column(frame, area, "strata")
    columns.refuse(frame[stratum], frame[stratum].duplicated().to_numpy(), "repeated value", "List each stratum once.")
    columns.refuse(frame[area], columns.numbers(frame[area]) <= 0, "impossible area", "An area must be positive.")
    return frame, columns.numbers(frame[area])


def _area_of_each_tow(tows: pd.DataFrame, areas: pd.DataFrame, sizes: Array, stratum: str) -> tuple[Array, Array]:
    """Each tow's area, and its stratum's row. One name such as 5Z1 makes a whole list of numbered strata text."""
    own = tows[[stratum]]
    if columns.plain(own[stratum]).dtype.kind == "i" and pd.api.types.is_string_dtype(areas[stratum]):
        own = own.astype(str)
    place = locate(own, areas, [stratum], "hauls", "strata")
    remedy = "A sampled stratum has no area. Fill in the missing value in strata."
    columns.refuse(tows[stratum], np.isnan(sizes[place]), "unusable value", remedy)
    return sizes[place], place


def _unsampled(labels: pd.Index, sampled: Array, ever: int, listed: int) -> list[str]:
    """A note on the strata that had no tow, given how many were sampled in each survey and in any."""
    if (sampled == listed).all():
        return []
    when = [f"Some strata had no tow in {listing(labels[sampled < ever])}."] * bool((sampled < ever).any())
    if ever < listed:
        years = listing(labels) if len(labels) == 1 else "any year"
        when.append(f"Of the {listed:,} strata, {listed - ever:,} had no tow in {years}.")
    return [" ".join([*when, "Those means are of the rest of the area: see 'coverage'."])]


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
    design: Stratified,
    tow: Array,
    alpha: float,
    values: Array,
    factors: list[Conversion] | None,
    classes: Array,
    count: int,
) -> tuple[pd.DataFrame, sparse.csr_array]:
    """The table by class and survey, and its loadings on the errors of the factors. None stands for no known factor."""

    def estimate(amounts: Array) -> Array:
        by_tow = sparse.csc_array((amounts, (tow, classes)), (len(design.survey_of_tow), count))
        pieces = (by_tow[:, at : at + _CLASSES_AT_ONCE].tocsr() for at in range(0, count, _CLASSES_AT_ONCE))
        return np.concatenate([design.estimate(piece) for piece in pieces], axis=2).transpose(0, 2, 1).reshape(3, -1)

    converted = values * np.prod([own.multiplier[own.cell] for own in factors or ()], axis=0)
    mean, variance, unsteadiness = estimate(converted) * (np.nan if factors is None else 1)
    place, parts = classes * len(design.area) + design.survey_of_tow[tow], [sparse.csr_array((len(mean), 1))]
    for own in factors or ():
        by_cell = sparse.csr_array(
            (converted * design.weight[tow], (place, own.cell)), (len(mean), len(own.multiplier))
        )
        by_cell.eliminate_zeros()
        parts.append(by_cell @ own.loadings)
    loadings = sparse.hstack(parts, "csr")
    shared = variances(loadings) + 0 * mean
    loadings.data[np.isnan(shared).repeat(np.diff(loadings.indptr))] = 0  # a part of the error is not offered as all
    total = variance + np.nan_to_num(shared)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        df, cv = np.where(unsteadiness > 0, 2 * total**2 / unsteadiness, 1e9), np.sqrt(total) / mean
        factor = np.exp(special.stdtrit(df, 1 - alpha / 2) * np.where(mean > 0, cv, 0))
    table = {"estimate": mean, "sampling_variance": variance, "calibration_variance": shared, "se": np.sqrt(total)}
    table |= {"ci_lower": mean / factor, "ci_upper": mean * factor, "uncalibrated": estimate(values)[0]}
    return pd.DataFrame(table | {"cv": cv, "se_log": np.sqrt(np.log1p(cv**2))}), loadings


def _compact(loadings: sparse.csr_array, surveys: int) -> Array:
    """Dense loadings in which each species keeps only the columns that it uses."""
    each = (loadings[at : at + surveys] for at in range(0, loadings.shape[0], surveys))
    return padded([row for own in each for row in own[:, np.unique(own.indices)].toarray()])


def _labelled(table: pd.DataFrame, classes: pd.DataFrame, surveys: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """A table by class and survey, with its index, in the order of species, survey and length."""
    own, survey = np.divmod(np.arange(len(classes) * len(surveys)), len(surveys))
    order = np.lexsort([survey, number_rows(classes, by)[0][own]])
    first, when = classes.take(own[order]), surveys.take(survey[order])
    levels = [
        *(first[name] for name in by),
        *(v for _, v in when.items()),
        *(v for k, v in first.items() if k not in by),
    ]
    return table.take(order).set_axis(pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0]))


def _weights_at(weight: Any, lengths: Array, caught: Array, species: pd.DataFrame, kind: Array) -> Array:
    """The weight of one fish in each row, from one relationship or from one for each species."""
    each = np.zeros(len(lengths))
    if callable(weight):
        each[caught] = weight(lengths[caught])
        return each
    if not species.shape[1]:
        raise InputError("A weight for each species needs by=, the column of species.")
    names, rows = species.iloc[:, 0].tolist(), np.flatnonzero(caught)
    for code, members in pd.Series(rows).groupby(kind[rows]).indices.items():
        if not callable(weight.get(names[code])):
            raise InputError(f"weight= has no length-weight relationship for {names[code]!r}. Add one.")
        each[rows[members]] = weight[names[code]](lengths[rows[members]])
    return each


def survey_index(
    catches: Any,
    hauls: Any,
    strata: Any,
    *,
    calibration: Calibration | Sequence[Calibration] | None = None,
    to: str | None = None,
    by: str | None = None,
    without_factor: str = "raise",
    weight: Callable[[Any], Any] | Mapping[Any, Callable[[Any], Any]] | str | None = None,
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
        Numbers by haul and length, of one species or of those in ``by``.
    hauls : data frame
        Every tow made, with its year, stratum and vessel.
    strata : data frame or mapping
        Each stratum's area.
    calibration : Calibration or list of them, optional
        One for each measure. Biomass is converted by the factor of biomass; without one, by that of number, times
        that of mean weight if it is given. In a chain, each vessel's tows go by their own links.
    to : str
        The vessel whose units are wanted.
    by : str, optional
        The column of species, for an index of each. A species that a tow has no row of was not caught in it.
    without_factor : {"raise", "keep"}
        A species that has no factor is an error; or it is kept as it is, and listed in ``without_factor``.
    weight : callable, mapping or str, optional
        The weight of one fish: ``cm.length_weight(...)``, one of those for each species, or a column of ``catches``.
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
    check_choice("without_factor", without_factor, ("raise", "keep"))
    calibrations = by_measure(calibration, to, weight is not None)
    rows, tows = columns.as_frame(catches, "catches"), columns.as_frame(hauls, "hauls")
    years, hauled = ([own_name(tows, name) for name in as_list(names)] for names in (year, haul))
    stratum, vessel = own_name(tows, stratum), own_name(tows, vessel)
    from_length = callable(weight) or isinstance(weight, Mapping)
    optional = length == "length" and "length" not in rows and not from_length
    count, length, by = own_name(rows, count), own_name(rows, length), own_name(rows, by)
    if by is not None:
        columns.required(rows, by, "catches")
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
    keys = [length, *as_list(by), *(name for own in calibrations.values() for name in own.columns)]
    others = [*years, *hauled, *as_list(station), stratum, vessel, count, effort, None if from_length else weight]
    warned = oversights(rows, tows, tow, raw, keys, others, raising)
    if effort:
        remedy = "Fill in the standard tow's, or drop those tows from both hauls and catches."
        efforts = columns.complete(columns.column(tows, own_name(tows, effort), "hauls"), remedy)
        raw = raw / columns.efforts(efforts)[tow]
    kind, first_of_kind = number_rows(rows, as_list(by))
    species = rows[[by]].take(first_of_kind) if by else pd.DataFrame(index=[0])

    keep, notes = without_factor == "keep", []
    found = {
        measure: converting(own, str(to), (vessel, length, count), rows, tows, tow, keep)
        for measure, own in calibrations.items()
    }
    notes += [note for own in found.values() for note in own.notes]
    if not found and vessel in tows.columns and tows[vessel].nunique() > 1:
        warn(f"The hauls are of several vessels ({listing(tows[vessel].unique())}), and no calibration= was given.")
    if len(species) > 1 and not all(by in [own_name(rows, k) for k in own.columns] for own in calibrations.values()):
        notes.append(f"The calibration does not depend on {by!r}, so every species was given the same factor.")
    if len(species) > 1 and callable(weight):
        notes.append("Every species was given the same weight at length. Pass weight={species: relationship}.")
    of_biomass = [found["biomass"]] if "biomass" in found else list(found.values())
    of_numbers: list[Conversion] | None = [found["number"]] if "number" in found else of_biomass
    if found.keys() == {"biomass"} and weight is None:  # then the catches are themselves weights
        notes += misapplied("biomass", count, columns.numbers(rows[count]))
    elif found.keys() == {"biomass"}:
        of_numbers = None
        notes.append(
            "A factor of biomass does not convert numbers, so they are NaN. Pass calibration=[number, biomass]."
        )

    (survey, first), (cell, first_in_cell) = number_rows(tows, years), number_rows(tows, [*years, stratum])
    unit, assumed, doubtful = stations_of(tows, station, hauled, [*years, stratum], vessel)
    size, place = _area_of_each_tow(tows, areas, sizes, stratum)
    design = Stratified(survey, cell, unit, size, single_tow == "centre")
    stations = np.bincount(survey[first_in_cell], design.stations).astype(int)
    surveys = tows[years].take(first)
    labels = pd.MultiIndex.from_frame(surveys) if len(years) > 1 else pd.Index(surveys[years[0]])
    noun = "tow" if stations.sum() == len(tows) else "station"
    notes += _single_tows(tows[[*years, stratum]].take(first_in_cell), design.stations == 1, single_tow, noun)
    notes += _unsampled(labels, np.bincount(survey[first_in_cell]), len(np.unique(place)), len(sizes))

    summarize = partial(_means, design, tow, alpha)
    measures, at_length = {"numbers": (raw, of_numbers)}, None
    if optional and length in rows and not by and not _has_lengths(rows[length][caught]):
        notes.append(f"There are no numbers at length, as some fish have no usable {length!r}. Pass length=None.")
    elif length and (length in rows or not optional):
        values = columns.column(rows, length, "catches")
        lengths = columns.amounts(values) if by and not from_length else needed(values)
        measured = caught & ~np.isnan(lengths)
        if unmeasured := int((caught & ~measured).sum()):
            notes.append(f"{plural(unmeasured, 'row')} had no {length!r}. They are in numbers, but not in at_length.")
        notes += wild_values(columns.plain(values)[measured], kind[measured])
        sized = rows[as_list(by)].assign(**{length: lengths})[measured]
        classes, (own, first_in_class) = np.zeros(len(rows), int), number_rows(sized, list(sized))
        classes[measured] = own
        table, _ = summarize(raw * measured, of_numbers, classes, max(len(first_in_class), 1))
        at_length = _labelled(table, sized.take(first_in_class), surveys, as_list(by))
        if from_length:
            each = pd.Series(_weights_at(weight, lengths, caught, species, kind), rows.index, name="weight")
            measures["biomass"] = raw * needed(each), of_biomass
    elif from_length:
        raise InputError("A weight at length needs length=. For haul totals, name a column of mean weights.")
    if weight is not None and not from_length:
        measures["biomass"] = raw * needed(columns.column(rows, weight, "catches")), of_biomass
    extent = {"tows": np.bincount(survey), "coverage": design.area / np.nansum(sizes), "stations": stations}
    tables, loadings, kinds = {}, {}, max(len(species), 1)
    for name, (amounts, factors) in measures.items():
        table, part = summarize(amounts, factors, kind, kinds)
        table = table.assign(**{key: np.tile(own, kinds) for key, own in extent.items()})
        table = table[[*table.columns.drop(["cv", "se_log"]), "cv", "se_log"]]
        tables[name], loadings[name] = _labelled(table, species, surveys, as_list(by)), _compact(part, len(surveys))
    if any((np.isnan(variances(own.loadings)) & ~own.kept).any() for own in found.values()):
        notes.append("The calibration has no errors, so se, the intervals and cov() show sampling error alone.")
    notes = list(dict.fromkeys(notes))
    for note in assumed * doubtful + notes:
        warn(note)
    kept = list(dict.fromkeys(name for own in found.values() for name in own.without_factor))
    facts = to, warned + assumed + notes, bool(rows.attrs.get("simulated"))
    return SurveyIndex(tables["numbers"], tables.get("biomass"), at_length, *facts, loadings, by, effort, kept)
