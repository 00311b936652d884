"""Stratified survey indices across a change of vessel. The package ``survey`` has the steps and their formulas."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from calibmodels.calibration.assessment import exporting, prior
from calibmodels.calibration.chain import vessel_name
from calibmodels.calibration.factors import Calibration
from calibmodels.calibration.survey.ages.reading import read_ages
from calibmodels.calibration.survey.ages.tabulating import Options
from calibmodels.calibration.survey.by_study import Study, calibrations_of, convert_by_study
from calibmodels.calibration.survey.converting import by_measure, convert
from calibmodels.calibration.survey.oversights import oversights
from calibmodels.calibration.survey.reading import Names, Survey, read_survey
from calibmodels.calibration.survey.sampling import read_sampling
from calibmodels.calibration.survey.tabulating import tabulate
from calibmodels.calibration.survey.totals import expanded, expansions, tows_in_area, unsampled_note
from calibmodels.calibration.survey.weighing import relationship_loadings, relationships_by_species, weigh
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.atomic import FilePath
from calibmodels.common.errors import InputError, check_alpha, check_choice, listing, suggest, warn
from calibmodels.common.keys import as_list
from calibmodels.common.saving import Saved

_TABLES = ("numbers", "biomass", "at_length", "at_age", "aged")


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
    at_age : DataFrame
        Numbers by year and age, with every age in every year; None without ``ages``. It has the columns of
        ``at_length`` and ``key_variance``; ``log_ratio``, the log of estimate ÷ uncalibrated; ``filled``, the share of
        the estimate from lengths at which no fish was aged; and ``mean_length`` and, where there are weights,
        ``mean_weight``, each with its ``_se``.
    aged : DataFrame
        By year: the number of aged ``fish``, the shares of the index that were ``filled`` and ``unmeasured``, and
        whether the key was ``pooled``.
    totals : SurveyIndex
        The same index as totals over the sampled strata, with ``is_total`` true; None without ``swept_area``.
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
    # By table, row for row: the loadings on the factor's errors. Numbers and ages share their columns.
    _loadings: dict[str, Array] = field(repr=False)
    by: str | None = None
    effort: str | None = None
    without_factor: Sequence[Any] = ()
    at_age: pd.DataFrame | None = None
    aged: pd.DataFrame | None = None
    # By table, row for row: "within_year" is the covariance with that year's ages, and the rest are loadings.
    _other_errors: dict[str, dict[str, Array]] | None = field(default=None, repr=False)
    _conversion: dict[str, pd.DataFrame] | None = field(default=None, repr=False)
    _tows_in_area: Array | None = field(default=None, repr=False)  # by year, the strata's area ÷ the swept area
    is_total: bool = False
    _vessels: list[list[str]] | None = field(default=None, repr=False)  # by year, those that fished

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

        rows = {name: table.index.isin([species], 0) for name, table in self._tables().items()}
        tables: dict[str, Any] = {name: table[rows[name]].droplevel(0) for name, table in self._tables().items()}
        loadings = {name: part[rows[name]] for name, part in self._loadings.items()}
        other_errors = {
            name: {source: part[rows[name]] for source, part in errors.items()}
            for name, errors in (self._other_errors or {}).items()
        }
        if "at_age" in rows and not rows["at_age"].any():  # none of this species was aged
            tables |= {"at_age": None, "aged": None}
            del loadings["at_age"], other_errors["at_age"]
        conversion = {name: table[rows[name]].droplevel(0) for name, table in (self._conversion or {}).items()}
        private: dict[str, Any] = {"_loadings": loadings, "_other_errors": other_errors, "_conversion": conversion}
        kept = [species] if species in self.without_factor else []
        return replace(self, **tables, **private, by=None, without_factor=kept)

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The tables that this index has, by name."""
        return {name: getattr(self, name) for name in _TABLES if getattr(self, name) is not None}

    @property
    def totals(self) -> "SurveyIndex | None":
        """The same index as totals over the sampled strata, or None without ``swept_area``."""
        if self._tows_in_area is None:
            return None
        expansion = expansions(self._tables(), self._tows_in_area)
        tables: dict[str, Any] = {name: expanded(getattr(self, name), by_row) for name, by_row in expansion.items()}
        loadings = {name: part * expansion[name][:, None] for name, part in self._loadings.items()}
        other_errors: dict[str, dict[str, Array]] = {}
        for name, errors in (self._other_errors or {}).items():
            other_errors[name] = {}
            for source, part in errors.items():
                power = 2 if source == "within_year" else 1  # a covariance, and not loadings
                other_errors[name][source] = part * expansion[name][:, None] ** power
        return replace(
            self, **tables, _loadings=loadings, _other_errors=other_errors, _tows_in_area=None, is_total=True
        )

    @property
    def unit(self) -> str:
        """What the estimates are, as in ``"per tow"`` or ``"in the survey's area"``."""
        return "in the survey's area" if self.is_total else f"per {self.effort or 'tow'}"

    def conversion(self, measure: str = "numbers") -> pd.DataFrame:
        """What conversion did in each year.

        Parameters
        ----------
        measure : {"numbers", "biomass"}

        Returns
        -------
        DataFrame
            The shares of the uncalibrated index that were ``unconverted``, converted ``at_length`` and converted
            ``as_total``; and the ``ratio`` of calibrated to uncalibrated, with ``ci_lower`` and ``ci_upper`` from the
            factor's error.
        """
        if not self._conversion:
            raise InputError("This index was saved without a record of its conversion. Call cm.survey_index again.")
        check_choice("measure", measure, self._conversion)
        return self._conversion[measure].copy()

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
        """The covariance of one table's estimates: each year's own errors, plus those that the years share.

        Parameters
        ----------
        measure : {"numbers", "biomass", "at_age"}
            With ``"at_age"`` it is between every two ages and years, and ``.loc[2009, 2009]`` is one year's.
        """
        check_choice("measure", measure, self._loadings)
        index = self.only()
        if index is not self:
            return index.cov(measure)
        table = getattr(self, measure)
        errors = dict((self._other_errors or {}).get(measure, {}))
        if measure == "at_age":
            age_count = len(table.index.unique(-1))
            by_year = errors.pop("within_year")[:, :age_count].reshape(-1, age_count, age_count)
            cov = linalg.block_diag(*by_year)
        else:
            cov = np.diag(table["sampling_variance"])
        for loadings in [self._loadings[measure], *errors.values()]:
            cov = cov + loadings @ loadings.T
        return pd.DataFrame(cov, table.index, table.index)

    def export(
        self,
        path: FilePath,
        *,
        format: str,
        timing: float | tuple[float, float] | None = None,
        name: str = "Survey",
        measure: str = "numbers",
        years: Sequence[int] | None = None,
        first_age: int | None = None,
        fleet: int = 2,
        sexes: int = 1,
    ) -> None:
        """Write one species' index as an assessment program reads it.

        Parameters
        ----------
        path : path
            A file that is there is replaced, but only once the new one is whole.
        format : {"sam", "ss3", "asap"}
            A whole ICES survey file; or the parts of a Stock Synthesis or an ASAP data file that hold a survey.
        timing : float or (float, float)
            When the survey is made, as a fraction of the year; or its start and end. Only ASAP does without it.
        name : str
            The survey's name in the file.
        measure : {"numbers", "biomass"}
            What the index is of. A composition is always of numbers.
        years : range, optional
            The file's years, by default the index's. ASAP needs all those of the model.
        first_age : int, optional
            Younger fish are taken out of the index and its composition. By default the youngest, or 1 for ASAP.
        fleet, sexes : int
            For Stock Synthesis: the survey's number among the fleets, and the model's number of sexes.
        """
        options = exporting.FileOptions(format, timing, name, measure, years, first_age, fleet, sexes)
        exporting.export(self.only(), path, options)

    def catchability_prior(
        self, *, vessel: str | int | None = None, measure: str = "numbers"
    ) -> prior.CatchabilityPrior:
        """The log of another vessel's catchability over that of this index's, in all and by age, with its covariance.

        It is for an assessment that takes each vessel's *unconverted* series as a survey of its own.

        Parameters
        ----------
        vessel : str or int, optional
            The other vessel, if there are several. The prior is for the fish of the years that it fished alone.
        measure : {"numbers", "biomass"}
            For biomass there are no ages.
        """
        index = self.only()
        if index is not self:
            return index.catchability_prior(vessel=vessel, measure=measure)
        if self.vessel is None or self._vessels is None or self.without_factor:
            raise InputError(
                "A prior needs a converted index. Call cm.survey_index with to=, and with a calibration= that has a "
                "factor for this species."
            )
        check_choice("measure", measure, [name for name in self._loadings if name != "at_age"])
        names = [measure, "at_age"] if measure == "numbers" and self.at_age is not None else [measure]
        tables = [getattr(self, name) for name in names]
        loadings = [self._loadings[name] for name in names]
        return prior.catchability_prior(tables, loadings, self._vessels, self.vessel, vessel)

    def __repr__(self) -> str:
        heading = f"Numbers {self.unit}"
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
    others += [names.count, names.effort, names.weight, names.unmeasured_weight]
    return oversights(survey.rows, survey.tows, survey.tow, np.nan_to_num(survey.numbers), keys, others, names.raising)


def _calibrations(calibration: Any, to: Any, weighed: bool) -> tuple[dict[str, Calibration], Study | None]:
    """The calibrations by measure, and the study if each row's factor is to be chosen among them."""
    if not isinstance(calibration, Study):
        return by_measure(calibration, to, weighed), None
    of_study = calibrations_of(calibration)
    first = by_measure(next(iter(of_study.values())), to, weighed)  # which also checks to=
    return (first, None) if of_study.keys() == {"biomass"} else (of_study, calibration)


def survey_index(
    catches: Any,
    hauls: Any,
    strata: Any,
    *,
    calibration: Calibration | Sequence[Calibration] | Study | None = None,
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
    unmeasured_weight: str | None = None,
    weight_error: bool = False,
    swept_area: float | None = None,
    ages: Any = None,
    age: str = "age",
    plus_group: int | Mapping[Any, int] | None = None,
    without_ages: str = "raise",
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
    calibration : study, Calibration or list of them, optional
        With the result of ``cm.calibrate``, fish with a length are converted at length, and the others by its factors
        for total numbers and biomass. A list has one calibration for each measure. Biomass is then converted by the
        factor of biomass; without one, by that of number, times that of mean weight if it is given. In a chain, each
        vessel's tows go by their own links.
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
    unmeasured_weight : str, optional
        With a relationship in ``weight=``, the column of ``catches`` that weighs all the fish of a row with no length.
    weight_error : bool
        Add the error of a fitted ``cm.length_weight`` to that of biomass, as ``weight_variance``, and to that of mean
        weight at age.
    swept_area : float, optional
        The area that a tow sweeps, or one unit of ``effort``, in the unit of the strata's areas. It gives ``totals``.
    ages : data frame, optional
        A row for each aged fish, or for ``count`` of them, with its year, length, ``age`` and any ``by``. Each year's
        age-length key is applied to the converted index at length. A length with no aged fish is filled by a
        multinomial logit on length. Without a relationship in ``weight=``, a column ``weight`` of one fish gives the
        mean weights at age. A species with no aged fish is left out of ``at_age``.
    age : str
        The column of ``ages`` that has the whole ages.
    plus_group : int or mapping, optional
        The last age, which includes all older fish; or one for each species.
    without_ages : {"raise", "blank", "pool"}
        A year with a catch but no aged fish is an error; or it is NaN; or it takes the key of all the other years.
    single_tow : {"centre", "zero", "raise"}
        The variance of a stratum with one station: its squared distance from the year's mean, which errs on the
        safe side; nothing; or an error.
    alpha : float
        Intervals are formed on the log scale, with Satterthwaite's degrees of freedom.

    Returns
    -------
    SurveyIndex
        With ``numbers``, ``biomass``, ``at_length``, ``at_age``, ``totals``, ``conversion()`` and ``cov()``.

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
    check_choice("without_ages", without_ages, ("raise", "blank", "pool"))
    if ages is None and plus_group is not None:
        raise InputError("plus_group= needs ages=, the table of aged fish.")
    weight_at_length = callable(weight) or isinstance(weight, Mapping)
    if (weight_error or unmeasured_weight) and not weight_at_length:
        option = "weight_error" if weight_error else "unmeasured_weight"
        raise InputError(f"{option}= needs a length-weight relationship in weight=, from cm.length_weight.")
    calibrations, study = _calibrations(calibration, to, weight is not None)
    target = None if to is None else vessel_name(to)

    # Read
    names = Names(
        count=count,
        length=length,
        by=by,
        weight=None if callable(weight) or isinstance(weight, Mapping) else weight,
        unmeasured_weight=unmeasured_weight or None,
        raising=raising or None,
        year=as_list(year),
        haul=as_list(haul),
        stratum=stratum,
        vessel=vessel,
        effort=effort or None,
    )
    survey = read_survey(catches, hauls, names, needs_lengths=weight_at_length or ages is not None)
    already_warned = _warn_of_oversights(survey, calibrations, station)
    weights = None
    if weight is not None:
        survey, weights = weigh(survey, weight)

    # Convert
    keep = without_factor == "keep"
    if study is None:
        converted = convert(survey, weights, calibrations, target, keep)
    else:
        converted = convert_by_study(survey, weights, study, calibrations, str(target), keep)
    measures = dict(converted.measures)
    if weight_error:
        measures["biomass"] = replace(measures["biomass"], weight_loadings=relationship_loadings(survey, weight))

    # Estimate and label
    sampling = read_sampling(survey, strata, area, station, single_tow)
    tows_by_year = None if swept_area is None else tows_in_area(swept_area, sampling, survey.effort)
    fish = None if ages is None else read_ages(ages, survey, sampling.years, age, plus_group, not weight_at_length)
    options = Options(without_ages, relationships_by_species(survey, weight), weight_error, alpha)
    result = tabulate(survey, sampling, measures, fish, options)

    notes = converted.notes + sampling.notes + survey.notes + result.notes + converted.notes_on_errors
    if swept_area is not None:
        notes += unsampled_note([result.tables[name] for name in measures])
    notes = list(dict.fromkeys(notes))
    doubts = sampling.assumed if sampling.doubtful else []
    for note in doubts + notes:
        warn(note)
    return SurveyIndex(
        numbers=result.tables["numbers"],
        biomass=result.tables.get("biomass"),
        at_length=result.tables.get("at_length"),
        at_age=result.tables.get("at_age"),
        aged=result.tables.get("aged"),
        vessel=target,
        notes=already_warned + sampling.assumed + notes,
        simulated=bool(survey.rows.attrs.get("simulated")),
        _loadings=result.loadings,
        _other_errors=result.other_errors,
        _conversion=result.conversion,
        _tows_in_area=tows_by_year,
        by=survey.names.by,
        effort=effort,
        _vessels=prior.vessels_by_year(survey, sampling, calibrations, target),
        without_factor=converted.without_factor,
    )
