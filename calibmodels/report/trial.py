"""The trial as a whole: what its data are, what was left out, and the charts of its pairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.report.chart import HEIGHT, WIDTH, Chart, around, linear
from calibmodels.report.entry import Species
from calibmodels.report.fieldwork import EFFORTS, Fieldwork

_ODDEST_SHOWN = 10  # pairs, beside any others that are flagged
_MOST_LABELS = 8  # of flagged pairs on a chart; more would cover each other
_LEAST_DEGREES = 0.01  # that a map spans
_KEY = {"dots": "pair", "dots out": "left out", "dots odd": "flagged"}


@dataclass(frozen=True, eq=False)
class TrialView:
    """What the page says of the data.

    Attributes
    ----------
    fieldwork : the study's record, which one that was saved in format 2 lacks.
    labels : the pairs with a catch.
    ranking : as ``study.pairs``; empty if there are no pairs to compare.
    left_out : the pairs that decisions have left out.
    """

    fieldwork: Fieldwork | None
    labels: list[Any]
    is_unpaired: bool
    ranking: pd.DataFrame
    left_out: list[Any]

    @cached_property
    def _recorded(self) -> pd.DataFrame:
        """Every recorded pair, with whether it ``is_left_out`` and whether it ``is_flagged``."""
        pairs = pd.DataFrame({"pair": []}) if self.fieldwork is None else self.fieldwork.pairs
        labels = pairs["pair"].tolist()
        marks = {}
        for mark, chosen in (("is_left_out", self.left_out), ("is_flagged", self.flagged)):
            marks[mark] = np.isin(np.arange(len(labels)), columns.find_levels(chosen, labels))
        return pairs.assign(**marks)

    @cached_property
    def hauls(self) -> pd.DataFrame:
        """The recorded pairs that the study rests on, whether or not they caught anything."""
        return self._recorded[~self._recorded["is_left_out"]]

    @property
    def flagged(self) -> list[Any]:
        """The labels of the pairs that are odd over all species."""
        return self.ranking.index[self.ranking["flagged"]].tolist() if len(self.ranking) else []

    @property
    def never_seen(self) -> int:
        """How many of the pairs that ``pair_catches`` made have no row in the tables."""
        if self.fieldwork is None or self.fieldwork.pairs_made is None or self._recorded.empty:
            return 0
        return max(self.fieldwork.pairs_made - len(self._recorded), 0)

    def known(self, name: str) -> pd.Series:
        """The values of one column of the record, for the pairs that have one."""
        return self.hauls[name].dropna() if name in self.hauls else pd.Series(dtype=float)

    @property
    def efforts(self) -> list[pd.Series]:
        """Each vessel's efforts, if they were recorded."""
        efforts = [self.known(name) for name in EFFORTS]
        return efforts if all(len(of_vessel) for of_vessel in efforts) else []

    def unknown_catches(self, everyone: Sequence[Species]) -> list[tuple[Species | None, str, list[str]]]:
        """Each species and measure with the pairs in which its catch is unknown. None is any other species."""
        if self.fieldwork is None:
            return []
        unknown = self.fieldwork.unknown
        places = columns.find_levels(unknown["species"].tolist(), [species.key for species in everyone])
        places[places < 0] = len(everyone)
        owners = [*everyone, None]
        groups = (
            unknown.assign(place=places).sort_values("place", kind="stable").groupby(["place", "measure"], sort=False)
        )
        return [(owners[place], measure, rows["pair"].tolist()) for (place, measure), rows in groups]

    @cached_property
    def ranked_rows(self) -> list[dict[str, Any]]:
        """The rows of the ranking, each with its ``label``, and its date and depth where those are known."""
        extra = [name for name in ("date", "depth") if len(self.known(name))]
        places = columns.find_levels(self.ranking.index.tolist(), self.hauls["pair"].tolist())
        recorded = self.hauls[extra].reset_index(drop=True).reindex(places)  # blank where the place is -1
        table = self.ranking.assign(**{name: recorded[name].to_numpy() for name in extra})
        return [row | {"label": label} for label, row in zip(table.index, table.to_dict("records"), strict=True)]

    @property
    def oddest_shown(self) -> int:
        """How many rows of the ranking are in plain view."""
        return max(_ODDEST_SHOWN, len(self.flagged))

    def _mark(self, chart: Chart, x: Array, y: Array, labels: Array, styles: Array) -> None:
        """Draw each pair in its style, and label the flagged ones."""
        for style, meaning in _KEY.items():
            chosen = styles == style
            if chosen.any():
                chart.dots(x[chosen], y[chosen], style, "haul" if self.is_unpaired and style == "dots" else meaning)
        for i in np.flatnonzero(styles == "dots odd")[:_MOST_LABELS]:
            chart.label(x[i], y[i], str(labels[i]))

    def ratios(self, first_vessel: str) -> Chart | None:
        """Each pair's ratio against the number of species that it rests on."""
        if self.ranking.empty:
            return None
        species, log_ratio = self.ranking["species"].to_numpy(float), np.log(self.ranking["ratio"].to_numpy(float))
        x, title = species, "species caught"
        if not np.ptp(species):
            x, title = np.argsort(np.argsort(log_ratio)) + 1.0, "pairs, in order of their ratio"
        y = around("caught ÷ expected", np.append(log_ratio, 0))
        chart = Chart(f"The catch by {first_vessel}, against what was expected", linear(title, 0, x.max()), y)
        chart.line("reference", [-np.inf, np.inf], [0, 0])
        styles = np.where(self.ranking["flagged"], "dots odd", "dots")
        self._mark(chart, x, log_ratio, self.ranking.index.to_numpy(), styles)
        return chart

    def positions(self) -> Chart | None:
        """Where the pairs were fished, with a mile east as long as a mile north."""
        if not {"latitude", "longitude"} <= set(self._recorded.columns):
            return None
        pairs = self._recorded.dropna(subset=["latitude", "longitude"])
        if pairs.empty:
            return None
        north, east = pairs["latitude"].to_numpy(float), pairs["longitude"].to_numpy(float)
        if np.ptp(east) > 180 and np.ptp(east % 360) < np.ptp(east):  # the trial crosses the 180th meridian
            east = east % 360

        middle_north, middle_east = (north.min() + north.max()) / 2, (east.min() + east.max()) / 2
        east_per_north = WIDTH / HEIGHT / np.cos(np.radians(middle_north))  # in degrees, over the whole chart
        north_reach = max(np.ptp(north), np.ptp(east) / east_per_north, _LEAST_DEGREES) / 2
        east_reach = north_reach * east_per_north
        x = linear("longitude", middle_east - east_reach, middle_east + east_reach)
        y = linear("latitude", middle_north - north_reach, middle_north + north_reach)

        lacking = len(self._recorded) - len(pairs)
        chart = Chart("Positions" + (f" (not known for {lacking:,})" if lacking else ""), x, y)
        styles = np.select([pairs["is_left_out"], pairs["is_flagged"]], ["dots out", "dots odd"], "dots")
        self._mark(chart, east, north, pairs["pair"].to_numpy(), styles)
        return chart
