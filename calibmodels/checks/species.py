"""Signs that rows which would be taken as one species are of several."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.checks.vocabulary import is_named, is_sex
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, warn

_EVEN_GAPS, _EVEN_SHARE = 5, 0.7  # sizes have more steps than this, mostly alike; species' codes are scattered
_REPEATS_LEFT = 1 / 3  # a column of species explains most of the rows that repeat
_HAULS_PER_SPECIES = 1.5  # a species turns up in haul after haul, whereas a haul's or a fish's own number does not


def _is_measurement(values: pd.Series) -> bool:
    """Whether a column holds sizes or numbers, and not labels: fractions, or many evenly spaced values."""
    if values.dtype.kind not in "iuf":
        return False
    numbers = values.to_numpy(float, na_value=np.nan)
    distinct = np.unique(numbers[np.isfinite(numbers)])
    gaps = np.diff(distinct)
    evenly_spaced = len(gaps) > _EVEN_GAPS and (gaps == gaps.min()).mean() > _EVEN_SHARE
    return bool((distinct % 1).any() or evenly_spaced)


def _split(cell: Array, values: Any) -> tuple[Array, int]:
    """Divide cells of rows by one more column. Gives each row's new cell, and how many rows still repeat a cell."""
    codes, levels = pd.factorize(values)
    new_cell, distinct = pd.factorize(cell * (len(levels) + 1) + codes + 1)
    return new_cell, len(cell) - len(distinct)


def repeated_rows(haul: Array, keys: Sequence[Any]) -> tuple[Array, int]:
    """Each row's cell of haul and ``keys``, and how many rows repeat a cell."""
    if not len(keys):
        return _split(haul, haul)
    cell, repeats = haul, 0
    for values in sorted(keys, key=lambda values: values.dtype.kind not in "iuf"):  # numbers are quicker to compare
        cell, repeats = _split(cell, values)
        if not repeats:
            break
    return cell, repeats


def _named_as_species(frame: pd.DataFrame, unused: Collection[Any], rows: Array | None) -> Any:
    for name in unused:
        if not is_named("species", name) or not columns.is_flat(frame[name]):
            continue
        values = frame[name] if rows is None else frame[name].take(rows)
        if values.nunique() > 1:
            return name
    return None


def _explaining_repeats(frame: pd.DataFrame, unused: Collection[Any], haul: Array, cell: Array, repeats: int) -> Any:
    """The column of labels that recur from haul to haul, and that tells most of the repeated rows apart."""
    labels = []
    for name in unused:
        values = frame[name]
        if not columns.is_flat(values):
            continue
        if is_named("part", name) or is_sex(name, values) or is_named("pair", name):
            cell, repeats = _split(cell, values)
        elif not _is_measurement(values):
            labels.append(name)
    if not repeats:
        return None

    for name in sorted(labels, key=lambda name: frame[name].nunique()):
        occurrences = len(frame) - _split(haul, frame[name])[1]
        recurs = occurrences >= _HAULS_PER_SPECIES * frame[name].nunique()
        repeats_left = _split(cell, frame[name])[1]
        if recurs and repeats_left <= repeats * _REPEATS_LEFT:
            return name
    return None


def mixed_species(
    frame: pd.DataFrame,
    unused: Collection[Any],
    haul: Array | None,
    keys: Sequence[Any] | None,
    rows: Array | None = None,
) -> Any:
    """The unused column, if any, that seems to tell several species apart.

    One species has one row for each ``haul`` and combination of the arrays in ``keys``. Where rows may repeat
    anyway, as with one row per fish, ``keys`` is None. If only some ``rows`` of the frame count, the arrays
    are of those.
    """
    named = _named_as_species(frame, unused, rows)
    if named is not None:
        return named
    if haul is None or keys is None or all(is_named("pair", name) for name in unused):
        return None
    cell, repeats = repeated_rows(haul, keys)
    if not repeats:
        return None
    if rows is not None:
        frame = frame[list(unused)].take(rows)
    return _explaining_repeats(frame, unused, haul, cell, repeats)


def species_note(frame: pd.DataFrame, name: Any, remedy: str) -> str:
    """What to say of the column that ``mixed_species`` found."""
    levels = frame[name].dropna().unique().tolist()
    if alike := columns.lookalikes(name, levels):
        remedy = f"{alike[0]} {remedy}"
    return (
        f"The rows seem to hold several species, which {name!r} tells apart ({listing(levels, 3)}), and they would be "
        f"taken as one. {remedy}; to pool them on purpose, drop that column."
    )


def report_species(frame: pd.DataFrame, name: Any, remedy: str) -> None:
    """Before rows are added up: an error if the column is plainly one of species, and otherwise a warning."""
    if str(name).lower() == "species":
        raise InputError(species_note(frame, name, remedy))
    warn(species_note(frame, name, remedy))
