"""From the user's tables to the checked rows of each species and measure."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.checks.unknown import known_catches
from calibmodels.checks.vocabulary import is_named, measure_named
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural, warn
from calibmodels.common.keys import spelt_as
from calibmodels.common.meaning import read_meaning, unmeasured_catches
from calibmodels.formula.design import catch_names
from calibmodels.formula.roles import Roles, assign_roles, table_options
from calibmodels.formula.totals import left_side, quoted
from calibmodels.formula.unpaired import is_unpaired
from calibmodels.workflows.calibrating.catches import Catches, checked, checked_together
from calibmodels.workflows.calibrating.recommendation import Recommendation, failed, too_few

_HOW = {"number": "measured", "total_number": "counted", "biomass": "weighed"}
NOT_KNOWN = "in which a vessel caught some, but how much was not recorded."
Key = tuple[Any, str]  # a species and a measure


@dataclass(frozen=True)
class MeasureTable:
    """The table of one measure: its ``"a | b"``, those two names, its length if any, and the user's options."""

    frame: pd.DataFrame
    left: str
    names: Sequence[str]
    length: str | None
    options: Mapping[str, Any]
    of_totals: bool = False


@dataclass(frozen=True)
class Item:
    """One species in one measure: its rows, or else the verdict that it has none to use; and notes on its data."""

    catches: Catches | None = None
    settled: Recommendation | None = None
    notes: list[str] = field(default_factory=list)


def _measure_of(names: Sequence[str], vessels: Sequence[str]) -> str:
    """What two catches are of: by their names, or else by the table's word that they are weights."""
    named = {measure_named(name) for name in names}
    if named in ({"number"}, {"biomass"}):
        return str(named.pop())
    return "number" if list(vessels) == list(names) else "biomass"


def _with_unknown_blank(
    totals: pd.DataFrame, counts: Sequence[str], weights: Sequence[str], by: str | None
) -> pd.DataFrame:
    """Totals that ``pair_catches`` did not check, with a blank for each 0 that stands for "not recorded"."""
    species = columns.factorize(totals[by])[0] + 1 if by in totals.columns else np.zeros(len(totals), int)
    known_counts, known_weights = known_catches(
        np.concatenate([columns.numbers(totals[name]) for name in counts]),
        np.concatenate([columns.numbers(totals[name]) for name in weights]),
        species=np.tile(species, 2),
        vessel=np.repeat([0, 1], len(totals)),
    )
    known = [*known_counts.reshape(2, -1), *known_weights.reshape(2, -1)]
    return totals.assign(**dict(zip([*counts, *weights], known, strict=True)))


def _applies_to(option: Any, totals: pd.DataFrame) -> bool:
    """Whether an option that was given for the catches at length can be read in the totals too."""
    if isinstance(option, bool):
        return True
    names = option if isinstance(option, tuple | list) else [option]
    return all(isinstance(name, str) and name in totals.columns for name in names)


def _tables_of_totals(
    totals: pd.DataFrame, vessels: Sequence[str], options: Mapping[str, Any], by: str | None
) -> dict[str, MeasureTable]:
    """The measures that a table of totals has."""
    meaning = read_meaning(totals)
    weights = [f"{meaning.weight or 'kg'}_{vessel}" for vessel in vessels]
    measures = {"total_number": list(vessels), "biomass": weights}
    measures = {measure: names for measure, names in measures.items() if set(names) <= set(totals.columns)}
    if not measures:
        raise InputError(
            f"totals has neither the numbers {listing(vessels)} nor their weights. Make it with "
            "cm.pair_catches(..., length=None, count=, weight=)."
        )
    if len(measures) == 2 and (meaning.weight is None or meaning.from_attrs):
        totals = _with_unknown_blank(totals, vessels, weights, by)
    shared = {role: options[role] for role in ("groups", "effort") if _applies_to(options[role], totals)}
    return {
        measure: MeasureTable(totals, " | ".join(map(quoted, names)), names, None, shared, of_totals=True)
        for measure, names in measures.items()
    }


def measure_tables(
    frame: pd.DataFrame, catches: str, length: str | None, options: Mapping[str, Any], totals: Any, by: str | None
) -> tuple[tuple[str, str], dict[str, MeasureTable]]:
    """The vessels, and the table of each measure. The first is the user's main table."""
    left = left_side(catches)
    names = catch_names(f"{left} ~ 1")
    meaning = read_meaning(frame)
    vessels = meaning.vessel_of(names[0]), meaning.vessel_of(names[1])
    tables = {_measure_of(names, vessels): MeasureTable(frame, left, names, length, options)}
    if totals is not None:
        totals = columns.as_frame(totals, "totals")
        totals = spelt_as(totals, frame, [by] if by else [])
        for measure, table in _tables_of_totals(totals, vessels, options, by).items():
            if measure not in tables or length is None:
                tables[measure] = table
    return vessels, tables


def _with_haul_columns(frame: pd.DataFrame, names: list[str], vessels: Sequence[str]) -> pd.DataFrame:
    """The frame with a column for each name that it has once per vessel: their mean, or else the first vessel's."""
    added = {}
    for name in names:
        of_vessels = [f"{name}_{vessel}" for vessel in vessels]
        if name not in frame.columns and set(of_vessels) <= set(frame.columns):
            both = frame[of_vessels]
            are_numbers = all(dtype.kind in "iuf" for dtype in both.dtypes)
            added[name] = both.mean(axis=1) if are_numbers else both.iloc[:, 0]
    return frame.assign(**added) if added else frame


def _pairs_by_name(frame: pd.DataFrame, within_pair: list[str]) -> list[str] | None:
    """For a table that does not say: the column named as pairs are, with any survey in which it starts afresh."""
    pair = [name for name in frame.columns if is_named("pair", name)][:1]
    surveys = [name for name in frame.columns if is_named("survey", name) and name not in within_pair]
    if not pair or not surveys or frame[surveys].isna().any(axis=None):
        return pair or None
    for survey in surveys:
        if frame[[survey, *pair]].drop_duplicates().duplicated(pair).any():
            pair = [survey, *pair]
    if len(pair) > 1:
        warn(
            f"The same {pair[-1]!r} recurs under several values of {listing(pair[:-1])}, so these were taken as "
            f"different pairs. Pass groups={pair!r} to say so, or groups={pair[-1]!r} if they are one."
        )
    return pair


def with_roles(table: MeasureTable, by: str | None) -> tuple[pd.DataFrame, Roles]:
    """The table's frame and roles, with the pairs, effort and fractions that it has and the user did not name."""
    options = table_options(table.frame, table.names, table.options, untold=True)
    if "groups" not in options and table.options.get("groups") is not False:
        options["groups"] = _pairs_by_name(table.frame, [name for name in (by, table.length) if name])
    frame, roles = assign_roles(table.frame, options)
    if "groups" not in roles and not (frame.index.is_unique and frame.index.dtype.kind in "iu"):
        frame = frame.reset_index(drop=True)  # each row is a pair, and is known by its number in the whole table
    return frame, roles


def unknown_rows(frame: pd.DataFrame, table: MeasureTable, by: str | None) -> Array:
    """The rows whose catch is plainly unknown. Any other blank may be a forgotten zero, which the design looks for."""
    blank = frame[[name for name in table.names if name in frame.columns]].isna().to_numpy()
    if is_unpaired(frame, table.names):
        return blank.all(axis=1)
    if read_meaning(frame).design or table.of_totals or (by and not table.length):
        return blank.any(axis=1)
    return np.zeros(len(frame), bool)


def _not_known_note(pairs: int) -> str:
    return f"Left out: {plural(pairs, 'pair')} {NOT_KNOWN}"


def _pairs_not_known(frame: pd.DataFrame, roles: Roles, by: str, unknown: Array) -> Counter[Any]:
    """For each species, the number of pairs in which its catch is unknown, whether it has blank rows or none."""
    blank = frame.loc[unknown, list(dict.fromkeys([by, *roles.get("groups", ())]))]
    counts = Counter((blank.drop_duplicates() if "groups" in roles else blank)[by])
    without_rows = unmeasured_catches(frame, read_meaning(frame))
    if by in without_rows.columns:
        counts.update(without_rows[by])
    return counts


def _by_species(table: MeasureTable, by: str | None, against: list[str], required: list[str]) -> dict[Any, Item]:
    """Each species' item in one measure."""
    frame, roles = with_roles(table, by)
    others = [name for name in dict.fromkeys([*against, *required]) if name in frame.columns]
    if required:
        roles = roles | {"require": required}

    def item(rows: pd.DataFrame) -> Item:
        catches, notes = checked(rows, table.left, table.names, table.length, roles, others, table.of_totals)
        return Item(catches, notes=notes)

    unknown = unknown_rows(frame, table, by)
    if by is None and (not unknown.any() or unknown.all()):
        return {None: item(frame)}
    if by is None:
        pairs = frame.loc[unknown, roles["groups"][0]].nunique() if "groups" in roles else unknown.sum()
        known = item(frame[~unknown])
        return {None: replace(known, notes=[*known.notes, _not_known_note(int(pairs))])}

    frame = frame.copy(deep=False)  # pandas copies attrs at every step, so drop the long lists of lost pairs
    frame.attrs = {key: value for key, value in frame.attrs.items() if key not in ("unpaired", "unmeasured")}
    codes, species = columns.encode(columns.required(frame, by))
    for name in table.names:
        columns.column(frame, name)
    has_catch = frame[list(table.names)].ne(0).any(axis=1).to_numpy()
    usable = np.flatnonzero(has_catch & ~unknown)

    items: dict[Any, Item] = dict.fromkeys(species, Item(settled=too_few("No pair had a catch in this measure.")))
    in_order = checked_together(frame.take(usable), table.left, table.names, table.length, roles, others, by)
    errors = {}
    for code, among in pd.Series(usable).groupby(codes[usable]).indices.items():
        if species[code] in in_order:
            catches, notes = in_order[species[code]]
            items[species[code]] = Item(catches, notes=notes)
            continue
        try:
            items[species[code]] = item(frame.take(usable[among]))
        except InputError as error:
            errors[species[code]] = error
            items[species[code]] = Item(settled=failed(str(error)))
    if errors and all(item.catches is None for item in items.values()):
        raise next(iter(errors.values()))  # then the fault is in the call, not in a species

    for name, count in _pairs_not_known(frame, roles, by, unknown).items():
        note = _not_known_note(count)
        if items[name].catches is not None:
            items[name] = replace(items[name], notes=[*items[name].notes, note])
        elif name not in errors:
            items[name] = Item(settled=too_few(note))
    return items


def split(
    tables: dict[str, MeasureTable], vessels: Sequence[str], by: str | None, against: list[str], required: list[str]
) -> dict[Key, Item]:
    """Every species' item in every measure.

    The rows keep the columns in ``against`` and in ``required``. Every table must have the latter, and a row in which
    one of them is missing is left out.
    """
    of_measure: dict[str, dict[Any, Item]] = {}
    for measure, table in tables.items():
        table = replace(table, frame=_with_haul_columns(table.frame, [*against, *required], vessels))
        for name in required if table.of_totals else [*against, *required]:
            columns.column(table.frame, name, "the totals" if table.of_totals else "the data")
        of_measure[measure] = _by_species(table, by, against, required)

    everyone = list(dict.fromkeys(species for items in of_measure.values() for species in items))
    if by:
        everyone = columns.encode(pd.Series(everyone))[1]
    absent = {measure: Item(settled=too_few(f"None were {_HOW[measure]}.")) for measure in tables}
    return {
        (species, measure): items.get(species, absent[measure])
        for species in everyone
        for measure, items in of_measure.items()
    }


def efforts_of(items: dict[Key, Item]) -> dict[str, str | None]:
    """What each measure's factors are per unit of."""
    return {measure: item.catches.effort for (_, measure), item in items.items() if item.catches is not None}
