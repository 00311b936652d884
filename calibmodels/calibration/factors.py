"""Factors that know their direction."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration import chain, json_format
from calibmodels.calibration.conversion import (
    columns_read,
    conversion,
    converted_before,
    fingerprint,
    key_columns,
    product_at,
    route,
    variances,
    whole_route,
)
from calibmodels.calibration.effort import UNKNOWN, agree, basis, check_effort, column_on_another_basis, of_chain
from calibmodels.calibration.measures import MEASURES, misapplied
from calibmodels.calibration.renaming import renamed
from calibmodels.calibration.spelling import own_name, respelt
from calibmodels.calibration.table import ROUNDING, FactorTable, Parts, square_root
from calibmodels.calibration.unrecorded import unrecorded_zeros
from calibmodels.checks.vocabulary import is_named
from calibmodels.checks.wild_values import wild_values
from calibmodels.common import columns, limits
from calibmodels.common.arrays import Array
from calibmodels.common.atomic import FilePath, write_atomically
from calibmodels.common.errors import InputError, check_choice, listing, plural, warn
from calibmodels.common.keys import as_list, number_rows
from calibmodels.common.plain import decode, encode
from calibmodels.common.saving import Saved, State


def _if_there(frame: pd.DataFrame, name: str) -> str | None:
    return own if (own := own_name(frame, name)) in frame.columns else None


def _gives(parts: Parts, table: FactorTable) -> bool:
    """Whether a table holds a calibration's own factors and errors."""
    try:
        rho, loadings, _ = product_at(parts, table.keys)
    except (InputError, KeyError):  # it has other levels or columns
        return False
    figures = [rho, np.sqrt(variances(loadings))]
    return np.allclose(figures, [table.rho, table.relative_se], ROUNDING, 0, equal_nan=True)


def _join(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """The combinations of rows that agree in the columns they share. A blank agrees with anything."""
    shared = [name for name in left.columns if name in right.columns]
    full = [name for name in shared if not (left[name].hasnans or right[name].hasnans)]
    both = left.merge(right, "inner" if full else "cross", full or None, suffixes=("", "<right>"))
    for name in (name for name in shared if name not in full):
        ours, theirs = both[name], both.pop(f"{name}<right>")
        both = both.assign(**{name: ours.where(ours.notna(), theirs)})[ours.isna() | theirs.isna() | (ours == theirs)]
    return both


def _wild_lengths(parts: Parts, frame: pd.DataFrame) -> list[str]:
    """Warnings' texts for lengths that seem to be codes, which an open-ended table would take without a word."""
    notes = []
    for table in (table for table, _ in parts if table.length and table.open_ended):
        rows = table.columns_in(frame)
        if (lengths := columns.plain(rows[table.length])).dtype.kind in "iuf":
            notes += wild_values(lengths, columns.factorize(rows[table.species])[0] if table.species else None)
    return notes


def _known_catches(parts: Parts, frame: pd.DataFrame, names: list[Any], vessel: Array) -> tuple[Array, list[str]]:
    """The columns of catches, with NaN for each 0 that stands for "not recorded", and warnings' texts."""
    species_keys = [own_name(frame, table.species) for table, _ in parts if table.species]
    species_keys += [name for name in frame.columns if is_named("species", name)]
    species = number_rows(frame, [name for name in species_keys if name in frame.columns][:1])[0]
    length_keys = [columns.spelt(frame, name) for name in ["length", *(table.length for table, _ in parts)]]
    totals = frame[[name for name in length_keys if name in frame.columns]].isna().all(axis=1).to_numpy(bool)

    catches, notes = [], []
    for name in names:
        unknown, on_zeros = unrecorded_zeros(frame, name, species, vessel, totals, declared=names)
        catches.append(np.where(unknown, np.nan, columns.numbers(frame[name])))
        notes += on_zeros
    return np.array(catches), notes


class Calibration(Saved, kind="Calibration"):
    """The efficiency of one vessel relative to another, by level and length, with its joint covariance.

    Get one from ``result.calibration()``, ``cm.published``, ``Calibration.from_frame`` or ``Calibration.load``.
    ``a_to_b * b_to_c`` is the calibration of a to c. Studies are independent unless they have the same vessels,
    source and figures.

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
        self, vessels: Sequence[Any], parts: Parts, measure: str | None = None, *, effort: str | None = UNKNOWN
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
        effort: str | None = UNKNOWN,
    ) -> "Calibration":
        """A calibration from your own table.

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
            The factors' covariance matrix. Without it, errors are taken as independent between levels and, to be
            on the safe side, as perfectly correlated along length.
        open_ended : bool
            The first and last lengths mean "and below" and "and above".
        source : str
            Where the factors come from. It tells apart two studies of the same vessels with equal figures.
        measure : {"number", "biomass", "mean_weight"}, optional
            What the factors are of.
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
        known = frame.attrs.get("calibration", {})
        if vessels is not None:
            vessels = chain.two_vessels(vessels)
        if vessels is not None and vessels[::-1] == tuple(known.get("vessels", ())) and rho == "rho":
            raise InputError(f"This frame is of {' to '.join(known['vessels'])}. To turn it round, use inverse().")
        if known.get("correlated") and cov is None:
            warn("The frame has the factors' errors but not their correlations. To keep those, pass cov= as well.")
        vessels = vessels or known.get("vessels")
        if vessels is None or vessels[0] == vessels[-1]:
            raise InputError("Name the direction with vessels=(a, b), where the factor is a's catch over b's.")
        rho = own_name(frame, rho)
        se = own_name(frame, se) if se else _if_there(frame, "se")
        length = own_name(frame, length or (known["length"] if "length" in known else _if_there(frame, "length")))
        others = frame.drop(columns=[rho, se, length], errors="ignore")
        if by is None:
            by = known.get("by", [name for name, v in others.items() if columns.plain(v).dtype.kind not in "iuf"])
            if not any(is_named("species", name) for name in by):
                by = [*by, *[name for name, v in others.items() if is_named("species", name) and v.nunique() > 1][:1]]
        names = [own_name(frame, name) for name in as_list(by)]
        if species is None and (own := own_name(frame, known.get("species"))) in names:
            species = own
        species = own_name(frame, species)
        names = list(dict.fromkeys([*names, *as_list(species)]))
        keys = pd.DataFrame({name: columns.column(frame, name) for name in [*names, *as_list(length)]}, frame.index)
        values = columns.numbers(columns.column(frame, rho))
        columns.refuse(frame[rho], ~(values > 0), "impossible factor", "A factor is a positive ratio, not its log.")
        loadings = blocks = None
        if cov is not None:
            if np.shape(cov) != (len(values),) * 2 or not np.isfinite(np.asarray(cov, float)).all():
                raise InputError(f"cov must be a {len(values)} by {len(values)} matrix of numbers, in the rows' order.")
            loadings = square_root(np.asarray(cov, float) / np.outer(values, values))
        elif se and columns.column(frame, se).notna().any():
            errors = columns.amounts(columns.complete(frame[se], "Give every factor an error, or none."))
            if (errors > values).mean() > 0.5:
                warn(
                    f"Most of {se!r} are larger than {rho!r}. Check that the factors and their errors are not swapped."
                )
            loadings, blocks = (errors / values)[:, None], number_rows(keys, names)[0]
        open_ended, source = open_ended or known.get("open_ended", False), source or known.get("source", "")
        table = FactorTable.checked(keys, length, values, loadings, open_ended, source, blocks=blocks, species=species)
        table = replace(table, holds_for=tuple(known.get("holds_for", {}).items()))
        if known.get("origin"):
            origin = cls._from_content(json_format.loads(known["origin"], "The frame's attrs"))
            if origin.vessels == tuple(vessels) and _gives(origin.parts, table):
                table = replace(table, origin=origin.parts)
        if effort == UNKNOWN:
            effort = known.get("effort", UNKNOWN)
        return cls(vessels, [(table, 1)], measure or known.get("measure"), effort=effort)

    @classmethod
    def _from_content(cls, content: json_format.Content) -> "Calibration":
        return cls(content.vessels, content.parts, content.measure, effort=content.effort)

    @property
    def source(self) -> str:
        """Where the factors come from."""
        return "; ".join(table.source for table, _ in self.parts if table.source)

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
        frame, names = columns.as_frame(data), as_list(column)
        if not names:
            raise InputError("Name the column of catches to convert.")
        to = chain.vessel_name(to)
        values = np.array([columns.numbers(columns.column(frame, name)) for name in names])
        new = [f"{name}_{to}{end}" for name in names for end in ("", "_se")]
        if taken := [name for name in new if name in frame.columns]:
            raise InputError(f"The data already have {listing(taken)}. Drop or rename that column first.")
        if again := [name for name in names if name == to or str(name).endswith(f"_{to}")]:
            raise InputError(f"By its name, {again[0]!r} is in the units of {to} already. If it is not, rename it.")
        caught = (np.nan_to_num(values) != 0).any(axis=0)
        way = route(self.vessels, self.parts, frame, vessel, to)
        known, notes = _known_catches(self.parts, frame, names, way.vessel)
        for name, own in zip(names, values, strict=True):
            notes += misapplied(self.measure, name, own)
            if self.measure != "mean_weight":
                notes += column_on_another_basis(self.effort, frame, name, own)
            notes += converted_before(frame, name, own, way.names, way.vessel[caught])
        found = conversion(self.parts, frame, way, caught, without_factor == "keep")
        multiplier, relative = found.multiplier[found.cell], np.sqrt(variances(found.loadings))[found.cell]
        if lacking := int((np.isnan(multiplier) & caught).sum()):
            notes.append(f"{plural(lacking, 'row')} had a catch but no {listing(self.columns)}, and became NaN.")
        for note in dict.fromkeys(notes + found.notes + _wild_lengths(self.parts, frame)):
            warn(note)
        added, made = {}, dict(frame.attrs.get("converted", {}))
        for name, own in zip(names, known, strict=True):
            added[f"{name}_{to}"] = converted = np.where(own == 0, 0, own * multiplier)
            added[f"{name}_{to}_se"] = np.abs(converted) * relative
            mark = fingerprint(converted)
            made[f"{name}_{to}"] = [way.to, None if mark == fingerprint(own) else mark]
        frame = frame.assign(**added)
        frame.attrs = frame.attrs | {"converted": made, "without_factor": found.without_factor}
        return frame

    def factor(self, data: Any = None) -> pd.DataFrame:
        """``rho`` and ``se`` for each row of some data; without data, ``to_frame()``."""
        if data is None:
            return self.to_frame()
        frame = columns.as_frame(data)
        way = whole_route(self.vessels, self.parts, len(frame), self.vessels[0])
        found = conversion(self.parts, frame, way, way.wanted)
        for note in found.notes:
            warn(note)
        se = found.multiplier * np.sqrt(variances(found.loadings))
        return pd.DataFrame({"rho": found.multiplier[found.cell], "se": se[found.cell]}, frame.index)

    def _grid(self) -> pd.DataFrame:
        """Every combination of levels that all the tables have, at the lengths of any."""
        if len(self.parts) == 1:
            return self.parts[0][0].keys
        first = {str(name).casefold(): name for name in reversed(columns_read(self.parts))}  # one spelling for each
        tables = []
        for table, _ in self.parts:
            keys = respelt(table.keys, first.values())
            tables.append(replace(table, keys=keys, length=own_name(keys, table.length)))
        distinct = [
            table.keys[table.level_columns].take(number_rows(table.keys, table.level_columns)[1]) for table in tables
        ]
        levels = reduce(_join, distinct)
        along: dict[str, list[pd.DataFrame]] = {}
        for table in tables:
            if table.length and table.length not in levels.columns:
                along.setdefault(table.length, []).append(_join(levels, table.keys))
        grid = reduce(_join, [pd.concat(frames) for frames in along.values()], levels)
        for table, _ in self.parts:  # one table's constant gives a blank length, where another may need one
            rows = table.columns_in(grid)
            grid = grid[~(table.tabulated_by(rows) & rows.isna().to_numpy(bool)).any(axis=1)]
        return grid.take(number_rows(grid, list(grid))[1]).reset_index(drop=True)

    def to_frame(self) -> pd.DataFrame:
        """The table: its levels and lengths, ``rho`` and ``se``."""
        grid = self._grid()
        rho, loadings, _ = product_at(self.parts, grid)
        frame = grid.assign(rho=rho, se=rho * np.sqrt(variances(loadings)))
        length = own_name(grid, next((table.length for table, _ in self.parts if table.length), None))
        frame.attrs["calibration"] = {
            "vessels": self.vessels,
            "length": length,
            "by": [name for name in grid.columns if name != length],
            "open_ended": all(table.open_ended for table, _ in self.parts if table.length),
            "source": self.source,
            "measure": self.measure,
            "effort": self.effort,
            "species": next((table.species for table, _ in self.parts if table.species), None),
            "holds_for": {name: level for table, _ in self.parts for name, level in table.holds_for},
            "correlated": bool(len(grid) > 1 and (abs(loadings) > 0).sum(axis=1).max() > 1),
        }
        if [power for _, power in chain.studies(self.parts)] != [1]:
            # As text, because pandas copies attrs at every step and writes them to Parquet.
            with suppress(InputError):  # levels that JSON cannot hold
                frame.attrs["calibration"]["origin"] = json_format.dumps(
                    json_format.Content(self.vessels, chain.studies(self.parts))
                )
        return frame

    def cov(self) -> pd.DataFrame:
        """The covariance of the factors, in the order of ``to_frame()``."""
        rho, loadings, _ = product_at(self.parts, self._grid())
        remedy = "Take it for one species at a time, or use the errors in to_frame()."
        limits.check_limit(len(rho) ** 2, limits.MATRIX_CELLS, "The covariance would have {} cells", remedy)
        return pd.DataFrame(np.outer(rho, rho) * (loadings @ loadings.T).toarray())

    def inverse(self) -> "Calibration":
        """The second vessel relative to the first."""
        parts = [(table, -power) for table, power in self.parts]
        return Calibration(self.vessels[::-1], parts, self.measure, effort=self.effort)

    def __mul__(self, other: Any) -> "Calibration":
        if not isinstance(other, Calibration):
            return NotImplemented
        if self.vessels[1] != other.vessels[0] and columns.as_key(self.vessels[1]) == columns.as_key(other.vessels[0]):
            other = other.rename(vessels={other.vessels[0]: self.vessels[1]})
        if self.vessels[1] != other.vessels[0]:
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
        return len({self.measure, other.measure} - {None}) < 2

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Calibration) or (self.vessels, len(self.parts)) != (other.vessels, len(other.parts)):
            return False
        pairs = zip(self.parts, other.parts, strict=True)
        same = all(p == q and a.same_as(b) and a.open_ended == b.open_ended for (a, p), (b, q) in pairs)
        return same and self._of_one_measure(other) and agree(self.effort, other.effort)

    __hash__ = None  # type: ignore[assignment]

    def save(self, path: FilePath) -> None:
        """Write a JSON file, atomically. Every later release reads it back exactly."""
        content = json_format.Content(self.vessels, self.parts, self.measure, self.effort)
        write_atomically(path, (json_format.dumps(content) + "\n").encode())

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
        return cls(state["vessels"], parts, state.get("measure"), effort=state.get("effort", UNKNOWN))

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """Open a pickle of the first release, which holds the attributes themselves."""
        Calibration.__init__(self, attributes["vessels"], attributes["_parts"])

    def __repr__(self) -> str:
        first, second = self.vessels
        heading = f"Calibration: rho = {first} / {second}. Catches of {first} are divided by rho to give {second}."
        heading += f" The measure is {self.measure}." if self.measure else ""
        if self.measure != "mean_weight":
            heading += " Its effort is unknown." if self.effort == UNKNOWN else f" It is {basis(self.effort)}."
        return "\n".join(filter(None, [heading, self.source, self.to_frame().to_string(max_rows=12, index=False)]))
