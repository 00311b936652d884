"""What ``cm.calibrate`` returns."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.factors import Calibration
from calibmodels.checks.vocabulary import levels_counted
from calibmodels.common import columns, saving
from calibmodels.common.arrays import Array
from calibmodels.common.atomic import FilePath
from calibmodels.common.errors import InputError, check_choice, listing, suggest
from calibmodels.common.meaning import UNKNOWN_EFFORT
from calibmodels.common.noted_table import NotedTable
from calibmodels.common.plain import decode, encode
from calibmodels.inference.new_rows import OF_RHO
from calibmodels.plots.bands import Series, draw_curves
from calibmodels.plots.style import Figure, marked
from calibmodels.report.fieldwork import Fieldwork
from calibmodels.report.page import species_names, write_page
from calibmodels.results.paired import PairedResults
from calibmodels.workflows.calibrating.analysis import Analysis
from calibmodels.workflows.calibrating.calibrations import factor_table
from calibmodels.workflows.calibrating.exporting.files import write_factors
from calibmodels.workflows.calibrating.exporting.notes import explanation
from calibmodels.workflows.calibrating.exporting.table import factor_frame
from calibmodels.workflows.calibrating.recommendation import BY_LENGTH, Recommendation, Recommended
from calibmodels.workflows.calibrating.reporting.entries import as_entry, trial_view
from calibmodels.workflows.calibrating.reviewing.decisions import Decision, checked_reason, decision_table, in_words
from calibmodels.workflows.calibrating.reviewing.given import Vacancy, read_factor
from calibmodels.workflows.calibrating.reviewing.odd_pairs import rank_pairs
from calibmodels.workflows.calibrating.reviewing.overruled import Overruled, by_method
from calibmodels.workflows.calibrating.reviewing.trial import Trial


@dataclass(frozen=True, repr=False, eq=False)
class Study(saving.Saved, kind="Study"):
    """The recommended factors of one species or many. ``study[species]`` is that species' own study.

    Attributes
    ----------
    vessels : tuple of str
        ρ is the efficiency of the first relative to the second.
    target : str
    notes : list of str
        The warnings that were given.
    """

    vessels: tuple[str, str]
    target: str
    length: str | None
    by: str | None
    factors: dict[tuple[Any, str], Recommendation]  # by species, which is None without `by`, and measure
    notes: list[str]
    simulated: bool
    efforts: dict[str, str | None] = field(default_factory=dict)  # by measure, as in ``Calibration.effort``
    names: dict[Any, str] = field(default_factory=dict)
    data_notes: dict[tuple[Any, str], list[str]] = field(default_factory=dict)
    analysis: Analysis = field(default_factory=Analysis)
    history: tuple[Decision, ...] = ()
    fieldwork: Fieldwork | None = None  # for the report; format 2 has none

    @property
    def method(self) -> str:
        """``"separate"`` or ``"pooled"``."""
        return self.analysis.method

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per species and measure: ``pairs``, ``verdict``, ``model``, the overall ``rho`` and ``reasons``.

        With ``names=`` it starts with ``name``. The pooled method adds ``borrowed``, the share of the information that
        came from other species; ``uncapped``, the plain ratio of totals; and ``unusual``, which flags a species that is
        unlike the others. After ``with_factor``, ``overruled`` marks the factors that were given.
        """
        index = pd.MultiIndex.from_tuples(list(self.factors), names=[self.by, "measure"])
        of_method = {"borrowed": np.nan, "uncapped": np.nan, "unusual": False} if self.method == "pooled" else {}
        if any(isinstance(result, Overruled) for result in self.factors.values()):
            of_method["overruled"] = False
        rows = []
        for (species, _), result in self.factors.items():
            row = {"name": self.names.get(species, "")} if self.names else {}
            row |= result.summary()
            last = {name: row.pop(name, blank) for name, blank in (of_method | {"reasons": ""}).items()}
            rows.append(row | last)
        return NotedTable(rows, index if self.by else index.droplevel(0))

    def __iter__(self) -> Iterator[Any]:
        return iter(dict.fromkeys(species for species, _ in self.factors))

    def __getitem__(self, species: Any) -> "Study":
        everyone = list(self)
        position = columns.find_levels([species], everyone)[0]
        if position < 0:
            raise KeyError(f"There is no species {species!r}. {suggest(species, everyone)}")
        chosen = {key: result for key, result in self.factors.items() if key[0] == everyone[position]}
        data_notes = {key: notes for key, notes in self.data_notes.items() if key in chosen}
        analysis = replace(self.analysis, is_part=self.analysis.is_part or len(everyone) > 1)
        history = tuple(step for step in self.history if step.pairs or (step.species, step.measure) in chosen)
        return replace(self, factors=chosen, data_notes=data_notes, analysis=analysis, history=history)

    @cached_property
    def trial(self) -> Trial:
        """The catches that it keeps; for the package's own use."""
        return Trial(self.factors, self.data_notes, self.analysis, self.target, self.length)

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """A row per pair, the oddest over all species first. Unpaired hauls have none, which is an error.

        ``species`` is how many took part, and ``ratio`` how many times its expected catch the first vessel caught.
        ``z`` is that in standard deviations, ``pvalue`` allows for the number of pairs, and a pair is ``flagged`` if it
        is under 0.05. ``moves`` names the species whose factors the pair moves most.
        """
        return rank_pairs(self.trial, self.names)

    @property
    def decisions(self) -> pd.DataFrame:
        """A row for each call of ``without`` and ``with_factor`` that led to this study, in their order.

        The columns are ``action``, ``pairs``, ``species``, ``measure``, ``reason``, and in words the verdict and factor
        that were ``replaced`` and the new ``factor``.
        """
        return decision_table(self.history)

    def without(self, pairs: Any, *, reason: str, n_jobs: int | None = None, progress: bool = True) -> "Study":
        """A new study, analysed afresh without some pairs in any measure. Factors that were overruled stay.

        Parameters
        ----------
        pairs : label or list of labels
            As in the index of ``pairs``. Where several columns name a pair, a tuple of their values serves too.
        reason : str
            Why. It is saved and reported.
        n_jobs, progress
            As for ``cm.calibrate``.

        Examples
        --------
        >>> study = cm.calibrate("a | b", cm.simulate.hauls(30, rho=3, rng=1), method="pooled")
        >>> study.without([27], reason="The net was torn.").table["pairs"].item()
        29
        """
        reason = checked_reason(reason)
        places = self.trial.places_of(pairs)
        rest = self.trial.without(places, n_jobs, progress)
        decision = Decision("without", tuple(self.trial.labels[place] for place in places), reason=reason)
        return replace(self, factors=dict(rest.factors), analysis=rest.analysis, history=(*self.history, decision))

    def with_factor(self, species: Any, factor: Any, *, reason: str, measure: str | None = None) -> "Study":
        """A new study in which one species has your factor in one measure. Every other factor stays as it is.

        Parameters
        ----------
        species : label
            Its code. In a study of one species, None serves.
        factor : fit, Calibration or float
            For the study's vessels, measure and effort. It may depend on length. A number, or a table without errors,
            carries the error of the factor that it replaces and the distance between the two.
        reason : str
            Why. It is saved and reported.
        measure : {"number", "total_number", "biomass"}, optional
            By default the table's first.

        Examples
        --------
        >>> study = cm.calibrate("a | b", cm.simulate.hauls(30, rho=3, rng=1), method="pooled")
        >>> study.with_factor(None, 1, reason="The panel chose no correction.").verdict
        'no correction'
        """
        reason, measure = checked_reason(reason), self._measure(measure)
        everyone = list(self)
        position = 0 if species is None and len(everyone) == 1 else columns.find_levels([species], everyone)[0]
        if position < 0:
            remedy = suggest(species, everyone) if self.by else "This study was made without by=, so give None."
            raise InputError(f"There is no species {species!r}. {remedy}")
        species = everyone[position]

        before = self.factors[species, measure]
        vacancy = Vacancy(
            vessels=self.vessels,
            by=self.by,
            species=species,
            measure=measure,
            effort=self.efforts.get(measure, UNKNOWN_EFFORT),
            length=self.length,
            has_lengths=self.length is not None and measure == self._measure(None),
            replaced=by_method(before),
            others=[by_method(self.factors[other, measure]) for other in everyone if other != species],
        )
        after = Overruled.of(vacancy.replaced, read_factor(factor, vacancy), reason)
        new_factor = f"{in_words(after)}, from {after.given.source}"
        decision = Decision("with_factor", (), species, measure, reason, in_words(before), new_factor)
        return replace(self, factors=self.factors | {(species, measure): after}, history=(*self.history, decision))

    def _measure(self, measure: str | None) -> str:
        """The measure that was asked for, or else the table's first."""
        known = list(dict.fromkeys(name for _, name in self.factors))
        check_choice("measure", measure or known[0], known)
        return measure or known[0]

    def _only(self) -> dict[str, Recommendation]:
        """The results by measure, if the study is of one species."""
        species = list(self)
        if len(species) > 1:
            several = levels_counted(len(species), self.by)
            raise InputError(f"This study has {several}. Choose one, as in study[{listing(species[:1])}].")
        return {measure: result for (_, measure), result in self.factors.items()}

    @property
    def verdict(self) -> str:
        """``"by length"``, ``"constant"``, ``"no correction"``, ``"too few pairs"`` or ``"failed"``.

        It is that of the table's first measure.
        """
        return self._only()[self._measure(None)].verdict

    @property
    def fits(self) -> dict[str, PairedResults]:
        """The fits that were drawn on. Those of any further measures start with the measure's name."""
        fits: dict[str, PairedResults] = {}
        for measure, result in self._only().items():
            prefix = "" if measure == self._measure(None) else f"{measure}: "
            fits |= {prefix + name: fit for name, fit in result.fits.items()}
        return fits

    @property
    def checks(self) -> pd.DataFrame:
        """As from a result's ``check``, for the factor that the first measure's verdict recommends."""
        return NotedTable(self._only()[self._measure(None)].checks)

    def _lengths_caught(self, measure: str) -> pd.DataFrame:
        """New data with each length that was caught, and with the species too if there are several."""
        frames = []
        for species in self:
            result = self.factors[species, measure]
            lengths = result.grid if result.verdict == BY_LENGTH else np.full(1, np.nan)
            if self.length in result.rows:
                lengths = np.unique(result.rows[self.length])
            frames.append(pd.DataFrame({self.by: species, self.length or "": lengths}))
        caught = pd.concat(frames, ignore_index=True)
        labels = [self.by] if len(frames) > 1 else []
        if len(caught) > len(frames):
            labels.append(self.length)
        return caught.set_index(labels, drop=False) if labels else caught

    def _species_of(self, frame: pd.DataFrame) -> Array:
        """Each row's position among the study's species, or -1 where that is missing."""
        everyone = list(self)
        column = columns.spelt(frame, self.by)
        if not self.by or (len(everyone) == 1 and column not in frame):
            return np.zeros(len(frame), int)
        return columns.match_levels(columns.column(frame, column, "exog"), everyone, "the study")

    def _lengths_in(self, frame: pd.DataFrame, result: Recommendation) -> Array:
        """The lengths of new data. A pooled or given factor that is level needs none."""
        name = columns.spelt(frame, self.length)
        estimate_is_applied = self.method == "pooled" or isinstance(result, Overruled)
        if name not in frame.columns and estimate_is_applied and result.verdict != BY_LENGTH:
            return np.full(len(frame), np.nan)
        return columns.numbers(columns.column(frame, name, "exog"))

    def term_columns(self, frame: pd.DataFrame) -> Array | None:
        """The columns of the study's terms on some rows, if it has terms; for the package's own use."""
        return None if self.analysis.terms is None else self.analysis.terms.matrix(frame)

    def get_prediction(self, exog: Any = None, which: str = "rho", *, measure: str | None = None) -> Recommended:
        """The estimate with its interval.

        With the pooled method that is the factor that ``calibration`` applies. With the separate method it is the
        estimate whatever the verdict.

        Parameters
        ----------
        exog : data frame or dict, optional
            The lengths, the species if there are several, and the columns of any terms. By default, every length at
            which each species was caught, for the average pair.
        which : {"rho", "log_rho", "proportion"}
        measure : str, optional
            By default the table's first.
        """
        check_choice("which", which, OF_RHO)
        measure = self._measure(measure)
        frame = self._lengths_caught(measure) if exog is None else columns.as_frame(exog, "exog")
        everyone, species_of_row = list(self), self._species_of(frame)
        terms = None if exog is None else self.term_columns(frame)

        link, se, df, centre = np.full((4, len(frame)), np.nan)
        for position, rows in pd.Series(species_of_row).groupby(species_of_row).indices.items():
            if position < 0:
                continue
            result = self.factors[everyone[position], measure]
            lengths = np.zeros(len(rows))
            if len(result.grid) > 1:
                lengths = self._lengths_in(frame, result)[rows]
            estimate = result.estimate(lengths, None if terms is None else terms[rows])
            link[rows], se[rows], df[rows], centre[rows] = estimate.link, estimate.link_se, estimate.df, estimate.centre
        return Recommended(which, link, se, frame.index, df, centre=centre)

    def calibration(self, measure: str | None = None, *, at: Mapping[str, Any] | None = None) -> Calibration:
        """The factors to apply: 1 where there is no correction, and level beyond the lengths of each curve.

        With ``by`` it holds every species that has a factor. That of one species needs no column of them.

        Parameters
        ----------
        measure : {"number", "total_number", "biomass"}, optional
            By default the table's first.
        at : dict, optional
            Values at which to hold columns of the study's terms, as in ``{"depth": 100}``. The others are matched by
            level, so a continuous one needs a value.
        """
        measure = self._measure(measure)
        results = {species: self.factors[species, measure] for species in self}
        terms, at = self.analysis.terms, dict(at or {})
        if at and terms is None:
            raise InputError("at= holds the columns of a study's terms, and this study has none. Leave it out.")
        cases = pd.DataFrame(index=[0]) if terms is None else terms.cases(at)

        before = ["cm.calibrate", "pooled factor" if self.method == "pooled" else f"{self.target} factor"]
        after = [f"at {name} = {value}" for name, value in at.items()]
        if overruled := sum(isinstance(result, Overruled) for result in results.values()):
            after.append(f"{overruled} overruled")
        if self.simulated:
            after.append("simulated data")
        keys, term_rows = cases.drop(columns=list(at)), self.term_columns(cases)
        table = factor_table(results, self.by, self.length, (before, after), keys, term_rows)
        effort = self.efforts.get(measure, UNKNOWN_EFFORT)
        return Calibration(self.vessels, [(table, 1)], measure.removeprefix("total_"), effort=effort)

    def to_frame(self, measure: str | None = None, *, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """The factors that ``calibration`` applies, with a row for each species, measure and length class.

        A species without a factor has a blank ``rho``. ``cm.Calibration.from_frame`` reads the table back.

        Parameters
        ----------
        measure : {"number", "total_number", "biomass"}, optional
            By default all of them.
        at : dict, optional
            As for ``calibration``.

        Examples
        --------
        >>> study = cm.calibrate("a | b", cm.simulate.hauls(30, rho=3, rng=1), method="pooled")
        >>> study.to_frame()["how_to_apply"][0]
        "Divide the catch per unit of 'effort' of a by rho to get that of b. Multiply to go the other way."
        """
        measures = [self._measure(measure)] if measure else list(dict.fromkeys(name for _, name in self.factors))
        terms = [] if self.analysis.terms is None else list(self.analysis.terms.pairs.columns)
        return factor_frame(self, measures, dict(at or {}), terms)

    def export(self, path: FilePath, *, measure: str | None = None, at: Mapping[str, Any] | None = None) -> None:
        """Write ``to_frame(measure, at=at)``, atomically, as ``.csv``, or as ``.xlsx`` with a second sheet of notes.

        Examples
        --------
        >>> cm.calibrate("a | b", cm.simulate.hauls(30, rho=3, rng=1), method="pooled").export("factors.xlsx")
        """
        frame = self.to_frame(measure, at=at)
        notes = explanation(frame, self.method, self.target, self.simulated, at or {}, self.decisions)
        write_factors(path, frame, notes)

    def plot(self, *, measure: str | None = None, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Draw the estimate with its band, over the other estimates that it was made from."""
        result = self._only()[self._measure(measure)]
        grid = result.grid
        if not len(grid):
            raise InputError(f"There is no estimate to draw. {' '.join(result.reasons)}")
        has_lengths = len(grid) > 1
        line = replace(result.estimate(grid), which="rho").summary_frame(alpha)
        line = line.assign(x=grid if has_lengths else "all fish", dense=grid.clip(*result.well_sampled) == grid)

        series = [Series(f"estimate ({result.verdict})", line)]
        for name, log_rho in result.rivals.items():
            rho = np.exp(log_rho.to_numpy())
            series.append(Series(str(name), line.assign(predicted=rho, ci_lower=rho, ci_upper=rho)))
        xlabel = str(self.length) if has_lengths else ""
        ylabel = "ρ, {} ÷ {}".format(*self.vessels)
        figure = draw_curves({"": series}, ax, reference=1, log=True, xlabel=xlabel, ylabel=ylabel)
        return marked(figure, self.simulated, ax)

    def report(self, path: FilePath, *, names: Any = None, title: str | None = None) -> None:
        """Write one HTML file that needs nothing else: the data, factors, pairs, decisions, species and method.

        Parameters
        ----------
        path : str or path
        names : mapping or Series, optional
            The species' names, by their codes; by default those given to ``cm.calibrate``. One that it lacks is shown
            by its code.
        title : str, optional

        Examples
        --------
        >>> cm.calibrate("a | b", cm.simulate.hauls(30, rho=3, rng=1)).report("report.html", title="Trial tows")
        """
        names = self.names if names is None else species_names(names, list(self))
        entries = {key: as_entry(key, self.trial) for key in self.factors}
        write_page(path, self, trial_view(self.trial, self.fieldwork, self.history, names), entries, names, title)

    def save(self, path: FilePath) -> None:
        """Write the study, with its catches and fits, as versioned plain state for ``cm.load``."""
        saving.save(self, path)

    def _state(self) -> saving.State:
        state = {name: encode(getattr(self, name)) for name in _PLAIN}
        state["analysis"] = encode(self.analysis.as_plain())
        state["decisions"] = encode([asdict(decision) for decision in self.history])
        if self.fieldwork is not None:
            state["fieldwork"] = encode(self.fieldwork.as_plain())
        state["keys"] = encode(list(self.factors))
        state["factors"] = [result.__getstate__() for result in self.factors.values()]
        return state

    @classmethod
    def _from_state(cls, state: saving.State) -> "Study":
        fields = {name: decode(state[name]) for name in _PLAIN if name in state}  # format 2 lacks the later ones
        if "analysis" in state:
            fields["analysis"] = Analysis.from_plain(decode(state["analysis"]))
        fields["history"] = tuple(Decision(**decision) for decision in decode(state.get("decisions", [])))
        if "fieldwork" in state:
            fields["fieldwork"] = Fieldwork.from_plain(decode(state["fieldwork"]))
        factors = dict(zip(decode(state["keys"]), map(saving.restore, state["factors"]), strict=True))
        return cls(factors=factors, **fields)

    def __repr__(self) -> str:
        kind = "pooled" if self.method == "pooled" else repr(self.target)
        heading = f"Study: the {kind} factor of {self.vessels[0]} relative to {self.vessels[1]}"
        return f"{heading}{' (simulated data)' * self.simulated}\n{self.table!r}"


_PLAIN = ("vessels", "target", "length", "by", "notes", "simulated", "efforts", "names", "data_notes")
