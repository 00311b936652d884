"""What ``cm.calibrate`` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.factors import Calibration
from calibmodels.calibration.table import FactorTable, padded
from calibmodels.checks.vocabulary import levels_counted
from calibmodels.common import columns, saving
from calibmodels.common.atomic import FilePath
from calibmodels.common.errors import InputError, check_choice, listing, suggest
from calibmodels.common.meaning import UNKNOWN_EFFORT
from calibmodels.common.noted_table import NotedTable
from calibmodels.common.plain import decode, encode
from calibmodels.inference.new_rows import OF_RHO
from calibmodels.plots.bands import Series, draw_curves
from calibmodels.plots.style import Figure, marked
from calibmodels.report.page import write_page
from calibmodels.results.paired import PairedResults
from calibmodels.workflows.calibrating.factor import BY_LENGTH, Factor, Recommended
from calibmodels.workflows.calibrating.reporting import as_entry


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
    factors: dict[tuple[Any, str], Factor]  # by species, which is None without `by`, and measure
    notes: list[str]
    simulated: bool
    efforts: dict[str, str | None] = field(default_factory=dict)  # by measure, as in ``Calibration.effort``

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per species and measure: ``pairs``, ``verdict``, ``model``, the overall ``rho`` and ``reasons``."""
        index = pd.MultiIndex.from_tuples(list(self.factors), names=[self.by, "measure"])
        return NotedTable([own.summary() for own in self.factors.values()], index if self.by else index.droplevel(0))

    def __iter__(self) -> Iterator[Any]:
        return iter(dict.fromkeys(species for species, _ in self.factors))

    def __getitem__(self, species: Any) -> "Study":
        if not (own := {key: factor for key, factor in self.factors.items() if key[0] == species}):
            raise KeyError(f"There is no species {species!r}. {suggest(species, self)}")
        return replace(self, factors=own)

    def _measure(self, measure: str | None) -> str:
        known = list(dict.fromkeys(own for _, own in self.factors))
        check_choice("measure", measure or known[0], known)
        return measure or known[0]

    def _only(self) -> dict[str, Factor]:
        if len(species := list(self)) > 1:
            several = levels_counted(len(species), self.by)
            raise InputError(f"This study has {several}. Choose one, as in study[{listing(species[:1])}].")
        return {measure: factor for (_, measure), factor in self.factors.items()}

    @property
    def verdict(self) -> str:
        """``"by length"``, ``"constant"``, ``"no correction"``, ``"too few pairs"`` or ``"failed"``."""
        return next(iter(self._only().values())).verdict

    @property
    def fits(self) -> dict[str, PairedResults]:
        """The fits that were drawn on. Those of any further measures start with the measure's name."""
        each = enumerate(self._only().items())
        return {f"{measure}: " * (i > 0) + name: fit for i, (measure, own) in each for name, fit in own.fits.items()}

    @property
    def checks(self) -> pd.DataFrame:
        """As from a result's ``check``, for the factor that the first measure's verdict recommends."""
        return NotedTable(next(iter(self._only().values())).checks)

    def get_prediction(self, exog: Any = None, which: str = "rho", *, measure: str | None = None) -> Recommended:
        """The estimate with its interval, whatever the verdict.

        Parameters
        ----------
        exog : data frame or dict, optional
            The lengths, and the species if there are several. By default, the lengths that were caught.
        which : {"rho", "log_rho", "proportion"}
        measure : str, optional
            By default the table's first.
        """
        check_choice("which", which, OF_RHO)
        measure, everyone = self._measure(measure), list(self)
        if exog is None:
            rows = self._only()[measure].rows
            sizes = np.unique(rows[self.length]) if self.length in rows else [np.nan]
            exog = pd.DataFrame(
                {self.length or "": sizes}, pd.Index(sizes, name=self.length) if len(sizes) > 1 else None
            )
        frame = columns.as_frame(exog, "exog")
        codes = np.zeros(len(frame), int)
        if self.by and (len(everyone) > 1 or self.by in frame):
            codes = columns.match_levels(columns.column(frame, self.by, "exog"), everyone, "the study")
        link, se, df, centre = found = np.full((4, len(frame)), np.nan)
        for code in np.unique(codes[codes >= 0]):
            rows, band = codes == code, self.factors[everyone[code], measure].curve
            if band is None:
                continue
            sizes = np.zeros(len(frame))
            if len(band.lengths) > 1:
                sizes = columns.numbers(columns.column(frame, columns.spelt(frame, self.length), "exog"))
            own = band.at(sizes[rows], which, frame.index[rows])
            found[:, rows] = np.array([own.link, own.link_se, own.df, own.centre])
        return Recommended(which, link, se, frame.index, df, centre)

    def calibration(self, measure: str | None = None) -> Calibration:
        """What the verdicts recommend: 1 where there is no correction, and level beyond the well-sampled lengths.

        With ``by`` it holds every species but those with too few pairs. That of one species needs no column of them.

        Parameters
        ----------
        measure : {"number", "total_number", "biomass"}, optional
            By default the table's first.
        """
        measure = self._measure(measure)
        everyone = {species: self.factors[species, measure] for species in self}
        if not (usable := {species: own for species, own in everyone.items() if own.is_usable}):
            raise InputError(f"There is no factor to apply. {' '.join(next(iter(everyone.values())).reasons)}")
        lengths, rho, loadings = zip(*(own.tabulated() for own in usable.values()), strict=True)
        blocks = np.repeat(np.arange(len(usable)), list(map(len, rho)))
        curved = np.array([own.verdict == BY_LENGTH for own in usable.values()])[blocks]
        length = self.length if curved.any() else None
        keys = {self.by: pd.Index(list(usable)).take(blocks), length: np.where(curved, np.concatenate(lengths), np.nan)}
        (species, first), alone = next(iter(usable.items())), len(everyone) == 1
        facts = f"{first.verdict}, {first.pairs:,} pairs" if alone else levels_counted(len(usable), self.by)
        table = FactorTable.checked(
            pd.DataFrame({name: own for name, own in keys.items() if name}, range(len(blocks))),
            length,
            np.concatenate(rho),
            padded([row for own in loadings for row in own]),
            True,
            f"cm.calibrate, {self.target} factor, {facts}" + ", simulated data" * self.simulated,
            blocks=blocks,
            species=self.by,
        )
        left_out = tuple(own for own in everyone if own not in usable)
        table = replace(table, left_out=left_out, holds_for=((self.by, species),) if self.by and alone else ())
        effort = self.efforts.get(measure, UNKNOWN_EFFORT)
        return Calibration(self.vessels, [(table, 1)], measure.removeprefix("total_"), effort=effort)

    def plot(self, *, measure: str | None = None, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Draw the estimate with its band, over the models that it was made from."""
        factor = self._only()[self._measure(measure)]
        if factor.curve is None:
            raise InputError(f"There is no estimate to draw. {' '.join(factor.reasons)}")
        grid = factor.curve.lengths
        where = {"x": grid if len(grid) > 1 else "all fish", "dense": grid.clip(*factor.held) == grid}
        line = factor.curve.at(grid, "rho", pd.RangeIndex(len(grid))).summary_frame(alpha).assign(**where)
        series = [Series(f"estimate ({factor.verdict})", line)]
        for name, rho in np.exp(factor.rivals).items():
            series.append(Series(str(name), line.assign(**dict.fromkeys(line.columns[:4], rho.to_numpy()))))
        labels = {"xlabel": str(self.length) if len(grid) > 1 else "", "ylabel": "ρ, {} ÷ {}".format(*self.vessels)}
        return marked(draw_curves({"": series}, ax, reference=1, log=True, **labels), self.simulated, ax)

    def report(self, path: FilePath, *, names: Any = None, title: str | None = None) -> None:
        """Write one HTML file that needs nothing else: the method, the verdicts, and each species' charts and checks.

        Parameters
        ----------
        path : str or path
        names : mapping or Series, optional
            The species' names, by their codes. One that it lacks is shown by its code.
        title : str, optional

        Examples
        --------
        >>> cm.calibrate("a | b", cm.simulate.hauls(30, rho=3, rng=1)).report("report.html", title="Trial tows")
        """
        entries = {key: as_entry(factor, self.length) for key, factor in self.factors.items()}
        write_page(path, self, entries, names, title)

    def save(self, path: FilePath) -> None:
        """Write the study, with its catches and fits, as versioned plain state for ``cm.load``."""
        saving.save(self, path)

    def _state(self) -> saving.State:
        state = {name: encode(getattr(self, name)) for name in _PLAIN} | {"keys": encode(list(self.factors))}
        return state | {"factors": [factor.__getstate__() for factor in self.factors.values()]}

    @classmethod
    def _from_state(cls, state: saving.State) -> "Study":
        factors = dict(zip(decode(state["keys"]), map(saving.restore, state["factors"]), strict=True))
        return cls(factors=factors, **{name: decode(state[name]) for name in _PLAIN if name in state})

    def __repr__(self) -> str:
        heading = f"Study: the {self.target!r} factor of {self.vessels[0]} relative to {self.vessels[1]}"
        return f"{heading}{' (simulated data)' * self.simulated}\n{self.table!r}"


_PLAIN = ("vessels", "target", "length", "by", "notes", "simulated", "efforts")
