"""Stratified survey indices across a change of vessel. The package ``survey`` has the steps and their formulas."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.chain import vessel_name
from calibmodels.calibration.factors import Calibration
from calibmodels.calibration.survey.converting import by_measure, convert
from calibmodels.calibration.survey.estimating import estimate, length_classes, species_classes
from calibmodels.calibration.survey.known_tows import known_tows, left_out_note
from calibmodels.calibration.survey.labelling import compact, labelled, with_extent
from calibmodels.calibration.survey.oversights import oversights
from calibmodels.calibration.survey.reading import Names, Survey, read_survey
from calibmodels.calibration.survey.sampling import read_sampling
from calibmodels.calibration.survey.weighing import weigh
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_alpha, check_choice, listing, suggest, warn
from calibmodels.common.keys import as_list
from calibmodels.common.saving import Saved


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
        names = list(self)
        position = columns.find_levels([species], names)[0] if pd.api.types.is_hashable(species) else -1
        if position < 0:
            raise KeyError(f"There is no species {species!r}. {suggest(species, self)}")
        species = names[position]

        def of_species(table: Any) -> Any:
            return None if table is None else table[table.index.isin([species], 0)].droplevel(0)

        tables = {name: of_species(getattr(self, name)) for name in ("numbers", "biomass", "at_length")}
        loadings = {name: part[self.numbers.index.isin([species], 0)] for name, part in self._loadings.items()}
        kept = [species] if species in self.without_factor else []
        return replace(self, **tables, _loadings=loadings, by=None, without_factor=kept)

    def only(self) -> "SurveyIndex":
        """The index of its one species. With several, that is an error."""
        if self.by is None:
            return self
        species = list(self)
        if len(species) != 1:
            raise InputError(
                f"This index has {len(species):,} species. Choose one, as in index[{listing(species[:1])}]."
            )
        return self[species[0]]

    def cov(self, measure: str = "numbers") -> pd.DataFrame:
        """The covariance between years: their own sampling variances, plus what sharing one factor adds."""
        check_choice("measure", measure, self._loadings)
        table = getattr(self.only(), measure)
        loadings = self._loadings[measure]
        cov = np.diag(table["sampling_variance"]) + loadings @ loadings.T
        return pd.DataFrame(cov, table.index, table.index)

    def __repr__(self) -> str:
        heading = f"Numbers per {self.effort or 'tow'}"
        if self.vessel:
            heading += f", in the units of {self.vessel}"
        if self.simulated:
            heading += " (simulated data)"
        return "\n".join([heading, self.numbers.to_string(), *self.notes])


def _warn_of_oversights(survey: Survey, calibrations: dict[str, Calibration], station: Any) -> list[str]:
    """Look for a second species or a raising factor among the columns that have no role."""
    names = survey.names
    keys = [names.length, *as_list(names.by)]
    keys += [name for calibration in calibrations.values() for name in calibration.columns]
    others = [*names.year, *names.haul, *as_list(station), names.stratum, names.vessel]
    others += [names.count, names.effort, names.weight]
    return oversights(survey.rows, survey.tows, survey.tow, np.nan_to_num(survey.numbers), keys, others, names.raising)


def survey_index(
    catches: Any,
    hauls: Any,
    strata: Any,
    *,
    calibration: Calibration | Sequence[Calibration] | None = None,
    to: str | int | None = None,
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

    A blank count is an unknown catch, and so is a blank weight beside fish. That haul is left out for that species
    and measure alone, with a warning.

    Parameters
    ----------
    catches : data frame
        Numbers by haul and length, of one species or of those in ``by``.
    hauls : data frame
        Every tow made, with its year, stratum and vessel.
    strata : data frame or mapping
        Each stratum's area. If the strata were redrawn, a row for each year and stratum.
    calibration : Calibration or list of them, optional
        One for each measure. Biomass is converted by the factor of biomass; without one, by that of number, times
        that of mean weight if it is given. In a chain, each vessel's tows go by their own links.
    to : str or int
        The vessel whose units are wanted.
    by : str, optional
        The column of species, for an index of each. A species that a tow has no row of was not caught in it.
    without_factor : {"raise", "keep"}
        A species that has no factor is an error; or it is kept as it is, and listed in ``without_factor``.
    weight : callable, mapping or str, optional
        The weight of one fish: ``cm.length_weight(...)``, one of those for each species, or a column of ``catches``.
        A column whose name or values show it to be the weight of all the fish in its row is taken as that.
    count, length, year, haul, stratum, area, vessel : str
        Column names, in any letter case. ``year`` may be several, such as year and season. ``length=None`` is for
        haul totals, and ``vessel=None`` says that every tow is the other vessel's.
    station : str or list of str, optional
        The columns of ``hauls`` that tell apart the stations of a year and stratum. By default ``"station"`` if it is
        there, or else ``haul``. Use ``["vessel", "station"]`` if each vessel numbers its own.
    effort : str, optional
        A column of ``hauls`` to divide each catch by. Use it if the factor is per unit of it; see
        ``Calibration.effort``.
    raising : str, optional
        A column of ``catches``, or else of ``hauls``, to multiply the counts by. It is 1 or more.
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
    target = None if to is None else vessel_name(to)

    # Read
    weight_at_length = callable(weight) or isinstance(weight, Mapping)
    names = Names(
        count=count,
        length=length,
        by=by,
        weight=None if callable(weight) or isinstance(weight, Mapping) else weight,
        raising=raising or None,
        year=as_list(year),
        haul=as_list(haul),
        stratum=stratum,
        vessel=vessel,
        effort=effort or None,
    )
    survey = read_survey(catches, hauls, names, needs_lengths=weight_at_length)
    already_warned = _warn_of_oversights(survey, calibrations, station)
    weights = None
    if weight is not None:
        survey, weights = weigh(survey, weight)

    # Convert
    converted = convert(survey, weights, calibrations, target, keep=without_factor == "keep")

    # Estimate and label
    sampling = read_sampling(survey, strata, area, station, single_tow)
    notes = converted.notes + sampling.notes + survey.notes
    species = species_classes(survey)
    tables = {}
    loadings = {}
    at_length = None
    for name, measure in converted.measures.items():
        known = known_tows(survey, sampling.design, measure.amounts)
        notes += left_out_note(survey, known, measure.amounts, name)
        estimates = estimate(survey, known, species, measure, alpha)
        table = with_extent(estimates.table, known, species, sampling)
        tables[name] = labelled(table, species, sampling.years, survey.names.by)
        loadings[name] = compact(estimates.loadings, len(sampling.years))
        if name == "numbers" and survey.lengths is not None:
            lengths = length_classes(survey)
            table = estimate(survey, known, lengths, measure, alpha).table
            at_length = labelled(table, lengths, sampling.years, survey.names.by)

    notes = list(dict.fromkeys(notes + converted.notes_on_errors))
    doubts = sampling.assumed if sampling.doubtful else []
    for note in doubts + notes:
        warn(note)
    return SurveyIndex(
        numbers=tables["numbers"],
        biomass=tables.get("biomass"),
        at_length=at_length,
        vessel=target,
        notes=already_warned + sampling.assumed + notes,
        simulated=bool(survey.rows.attrs.get("simulated")),
        _loadings=loadings,
        by=survey.names.by,
        effort=effort,
        without_factor=converted.without_factor,
    )
