"""Factors that know their direction."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration import chain, json_format
from calibmodels.calibration.applying.catches import convert_columns
from calibmodels.calibration.applying.conversion import conversion
from calibmodels.calibration.applying.routes import whole_route
from calibmodels.calibration.effort import agree, basis, check_effort, of_chain
from calibmodels.calibration.frames import reading
from calibmodels.calibration.frames.complete import is_complete, read_complete, with_factors
from calibmodels.calibration.frames.writing import complete_frame, grid_of, write_frame
from calibmodels.calibration.measures import MEASURES
from calibmodels.calibration.product import key_columns, product_at
from calibmodels.calibration.renaming import renamed
from calibmodels.calibration.table import Parts
from calibmodels.common import columns, limits
from calibmodels.common.atomic import FilePath, write_atomically
from calibmodels.common.errors import InputError, check_choice, warn
from calibmodels.common.keys import as_list
from calibmodels.common.meaning import UNKNOWN_EFFORT
from calibmodels.common.plain import decode, encode
from calibmodels.common.saving import Saved, State


class Calibration(Saved, kind="Calibration"):
    """The efficiency of one vessel relative to another, by level and length, with its joint covariance.

    Get one from ``result.calibration()``, ``cm.published``, ``Calibration.from_frame`` or ``Calibration.load``.
    ``a_to_b * b_to_c`` is the calibration of a to c. The links of a chain are independent unless they have the same
    vessels, source and figures.

    Attributes
    ----------
    vessels : tuple of str
        ρ is the efficiency of the first relative to the second.
    measure : {"number", "biomass", "mean_weight"} or None
        What the factor is of, where that is known.
    effort : str or None
        The name of the effort that the factor is per unit of; None if it is per tow; ``"unknown"`` if nobody said.

    Examples
    --------
    >>> cod = cm.published.brooks2010("cod")
    >>> cod.convert({"length": [20], "number": [100]}, "number", to="albatross")["number_albatross"].round(3).item()
    17.471
    """

    def __init__(
        self, vessels: Sequence[Any], parts: Parts, measure: str | None = None, *, effort: str | None = UNKNOWN_EFFORT
    ) -> None:
        check_choice("measure", measure, (*MEASURES, None))
        check_effort(effort)
        self.vessels = chain.two_vessels(vessels)
        self.measure = measure
        self.effort = effort
        self.parts = chain.named(self.vessels, parts)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        vessels: Sequence[Any] | None = None,
        *,
        rho: str = "rho",
        se: str | None = None,
        length: str | None = None,
        by: str | Sequence[str] | None = None,
        cov: Any = None,
        open_ended: bool = False,
        source: str = "",
        measure: str | None = None,
        species: str | None = None,
        effort: str | None = UNKNOWN_EFFORT,
    ) -> "Calibration":
        """A calibration from your own table, or from one that the package wrote.

        A study's table, or one from ``to_frame(complete=True)``, needs no other argument, except ``measure`` if it has
        several. It may have been filtered, shuffled or read from a file.

        Parameters
        ----------
        frame : data frame
            One row per factor.
        vessels : (str, str)
            The factor is the first one's catch over the second's. A frame from ``to_frame`` knows them.
        rho, se : str
            The columns of factors and of their standard errors. ``"se"`` is used if it is there.
        length : str, optional
            The column to interpolate on. ``"length"`` is used if it is there.
        by : str or list of str, optional
            The columns to match exactly; by default the others that are not numeric.
        cov : array_like, optional
            The factors' covariance matrix. A frame that the package wrote has its own. Otherwise errors are taken as
            independent between levels and, to be on the safe side, as perfectly correlated along length.
        open_ended : bool
            The first and last lengths mean "and below" and "and above".
        source : str
            Where the factors come from. It tells apart two trials of the same vessels with equal figures.
        measure : {"number", "biomass", "mean_weight"}, optional
            What the factors are of. Of a study's table it chooses the rows, and may also be ``"total_number"``.
        species : str, optional
            The column of species, if its name does not say so. Leave a species' length or level blank where its
            factor does not depend on it.
        effort : str or None, optional
            The effort that the factors are per unit of, or None if they are per tow.

        Examples
        --------
        >>> table = {"length": [20, 40], "rho": [4.0, 2.0], "se": [0.4, 0.1]}
        >>> cm.Calibration.from_frame(table, ("new", "old")).factor({"length": [30]})["rho"].item()
        3.0
        """
        frame = columns.as_frame(frame, "frame")
        if is_complete(frame):
            frame, settings = read_complete(frame, measure)
            measure = settings["measure"]
        else:
            settings = frame.attrs.get("calibration", {})
        ends = reading.read_vessels(settings, vessels, rho)
        source = source or settings.get("source", "")
        measure = measure or settings.get("measure")
        if effort == UNKNOWN_EFFORT:
            effort = settings.get("effort", UNKNOWN_EFFORT)

        roles = reading.read_roles(frame, settings, rho, se, length, by, species)
        left_out: tuple[Any, ...] = ()
        if is_complete(frame):
            frame, left_out = with_factors(frame, roles.rho, roles.species)
        open_ended = open_ended or reading.is_open_ended(frame, roles, settings)
        correlations = reading.read_correlations(frame, roles, settings, bool(se)) if cov is None else None
        table = reading.read_table(frame, roles, cov, correlations, open_ended, source)
        table = replace(table, left_out=left_out)
        if settings:
            table = reading.with_settings(table, ends, settings)
        elif by is None:
            reading.warn_of_lost_keys(frame, roles)
        return cls(ends, [(table, 1)], measure, effort=effort)

    def _content(self) -> json_format.Content:
        return json_format.Content(self.vessels, self.parts, self.measure, self.effort)

    @classmethod
    def _from_content(cls, content: json_format.Content) -> "Calibration":
        return cls(content.vessels, content.parts, content.measure, effort=content.effort)

    @property
    def source(self) -> str:
        """Where the factors come from."""
        return chain.sources(self.parts)

    @property
    def columns(self) -> list[str]:
        """The columns that data need in order to be converted."""
        return key_columns(self.parts)

    def rename(
        self,
        *,
        vessels: Mapping[Any, Any] | Sequence[Any] | None = None,
        columns: Mapping[str, str] | None = None,
        levels: Mapping[Any, Any] | None = None,
    ) -> "Calibration":
        """The same factors under the names that your table has.

        Parameters
        ----------
        vessels : mapping, or (str, str)
            New names for any vessels of the chain, or for its two ends in their order.
        columns : mapping
            New names for the columns that the factor depends on, and for its effort.
        levels : mapping
            ``{"fall": "FALL"}`` in every column, or ``{"season": {"fall": "FALL"}}`` in one.

        Examples
        --------
        >>> cm.published.miller2010("cod").rename(vessels={"bigelow": "HB", "albatross": "AL"}).vessels
        ('HB', 'AL')
        """
        ends, parts, effort = renamed(self.vessels, self.parts, self.effort, vessels, columns, levels)
        return Calibration(ends, parts, self.measure, effort=effort)

    def convert(
        self,
        data: Any,
        column: str | Sequence[str],
        *,
        to: str | int,
        vessel: str | None = None,
        without_factor: str = "raise",
    ) -> pd.DataFrame:
        """Express the other vessel's catches in the units of ``to``.

        Levels are matched and ρ is interpolated linearly on length. Beyond the table's lengths the end value is
        held, with a warning. A species whose ρ is the same at all its lengths needs no length.

        A blank catch stays blank, and so does a 0 that stands for "not counted" or "not
        weighed", as the weight or the number beside it shows.

        Parameters
        ----------
        data : data frame
            With the columns that the factor depends on. It is not modified.
        column : str or list of str
            The catches.
        to : str or int
            One of ``vessels``; with ``vessel``, any of a chain.
        vessel : str, optional
            A column that names each row's vessel. Rows of ``to`` are then left as they are, and in a chain each
            other vessel's go by their own links.
        without_factor : {"raise", "keep"}
            A species that has no factor is an error; or it is kept as it is, and listed in ``attrs["without_factor"]``.

        Returns
        -------
        DataFrame
            The rows in their order, with ``<column>_<to>`` and ``<column>_<to>_se``. The error is the factor's alone;
            it is NaN where none is known. Rows share it, so use ``cm.survey_index`` for sums.
        """
        check_choice("without_factor", without_factor, ("raise", "keep"))
        frame = columns.as_frame(data)
        names = as_list(column)
        if not names:
            raise InputError("Name the column of catches to convert.")
        return convert_columns(self._content(), frame, names, chain.vessel_name(to), vessel, without_factor == "keep")

    def factor(self, data: Any = None) -> pd.DataFrame:
        """``rho`` and ``se`` for each row of some data; without data, ``to_frame()``."""
        if data is None:
            return self.to_frame()
        frame = columns.as_frame(data)
        way = whole_route(self.vessels, self.parts, len(frame), to=self.vessels[0])  # that way, the multiplier is ρ
        factors = conversion(self.parts, frame, way, matters=way.wanted)
        for note in factors.notes:
            warn(note)
        rho = factors.row_multiplier
        return pd.DataFrame({"rho": rho, "se": rho * factors.row_relative_se}, frame.index)

    def to_frame(self, *, complete: bool = False) -> pd.DataFrame:
        """The table: its levels and lengths, ``rho`` and ``se``.

        Parameters
        ----------
        complete : bool
            Add columns with the vessels, the measure, the effort and the errors' correlations. Otherwise those are
            only in ``attrs``, which a CSV file or a merge loses.
        """
        return complete_frame(self._content()) if complete else write_frame(self._content())

    def cov(self) -> pd.DataFrame:
        """The covariance of the factors, in the order of ``to_frame()``."""
        rho, loadings, _ = product_at(self.parts, grid_of(self.parts))
        remedy = "Take it for one species at a time, or use the errors in to_frame()."
        limits.check_limit(len(rho) ** 2, limits.MATRIX_CELLS, "The covariance would have {} cells", remedy)
        cov_of_logs = (loadings @ loadings.T).toarray()
        return pd.DataFrame(np.outer(rho, rho) * cov_of_logs)  # Cov(ρ_j, ρ_k) = ρ_j ρ_k Cov(log ρ_j, log ρ_k)

    def inverse(self) -> "Calibration":
        """The second vessel relative to the first."""
        parts = [(table, -power) for table, power in self.parts]
        return Calibration(self.vessels[::-1], parts, self.measure, effort=self.effort)

    def __mul__(self, other: Any) -> "Calibration":
        if not isinstance(other, Calibration):
            return NotImplemented
        our_end = self.vessels[1]
        their_start = other.vessels[0]
        if our_end != their_start and columns.as_key(our_end) == columns.as_key(their_start):  # as "071" and "71"
            other = other.rename(vessels={their_start: our_end})
        elif our_end != their_start:
            raise InputError(
                f"Cannot chain {' to '.join(self.vessels)} with {' to '.join(other.vessels)}: the first must end with "
                "the vessel that the second starts with. Reorder them, use inverse(), or name the vessels with "
                "rename(vessels=)."
            )
        if not self._of_one_measure(other):
            raise InputError(
                f"Cannot chain a factor of {self.measure} with one of {other.measure}. Use one measure throughout."
            )
        if self.vessels[0] == other.vessels[1]:
            warn(
                f"This chain ends where it starts, at {self.vessels[0]!r}, so it converts nothing to another vessel. "
                "If that name stands for two vessels, tell them apart with rename(vessels=)."
            )
        parts = chain.chained(self.parts, self.vessels, other.parts, other.vessels)
        measure = self.measure or other.measure
        effort = self.effort if measure == "mean_weight" else of_chain(self.effort, other.effort)
        return Calibration((self.vessels[0], other.vessels[1]), parts, measure, effort=effort)

    def _of_one_measure(self, other: "Calibration") -> bool:
        return self.measure is None or other.measure is None or self.measure == other.measure

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Calibration) or self.vessels != other.vessels or len(self.parts) != len(other.parts):
            return False
        for (ours, our_power), (theirs, their_power) in zip(self.parts, other.parts, strict=True):
            if our_power != their_power or ours.open_ended != theirs.open_ended or not ours.same_as(theirs):
                return False
        return self._of_one_measure(other) and agree(self.effort, other.effort)

    __hash__ = None  # type: ignore[assignment]

    def save(self, path: FilePath) -> None:
        """Write a JSON file, atomically. Every later release reads it back exactly."""
        text = json_format.dumps(self._content()) + "\n"
        write_atomically(path, text.encode())

    @classmethod
    def load(cls, path: FilePath) -> "Calibration":
        """Read a file written by ``save``. Nothing in it is evaluated."""
        return cls._from_content(json_format.read(path))

    def _state(self) -> State:
        return {
            "vessels": list(self.vessels),
            "measure": self.measure,
            "effort": self.effort,
            "tables": encode(json_format.stored(self.parts)),
        }

    @classmethod
    def _from_state(cls, state: State) -> "Calibration":
        parts = json_format.restored(decode(state["tables"]))
        return cls(state["vessels"], parts, state.get("measure"), effort=state.get("effort", UNKNOWN_EFFORT))

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """Open a pickle of the first release, which holds the attributes themselves."""
        Calibration.__init__(self, attributes["vessels"], attributes["_parts"])

    def __repr__(self) -> str:
        first, second = self.vessels
        heading = f"Calibration: rho = {first} / {second}. Catches of {first} are divided by rho to give {second}."
        if self.measure:
            heading += f" The measure is {self.measure}."
        if self.measure != "mean_weight":
            heading += " Its effort is unknown." if self.effort == UNKNOWN_EFFORT else f" It is {basis(self.effort)}."
        lines = [heading]
        if self.source:
            lines.append(self.source)
        lines.append(write_frame(self._content(), with_settings=False).to_string(max_rows=12, index=False))
        return "\n".join(lines)
