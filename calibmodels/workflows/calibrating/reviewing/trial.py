"""The catches that a study keeps, and their analysis without some pairs."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing
from calibmodels.workflows.calibrating.analysis import Analysis
from calibmodels.workflows.calibrating.catches import PAIR, Catches
from calibmodels.workflows.calibrating.recommendation import FAILED, Recommendation, too_few
from calibmodels.workflows.calibrating.reviewing.overruled import Overruled, by_method
from calibmodels.workflows.calibrating.separate.result import FROM_TOTALS
from calibmodels.workflows.calibrating.tables import Item, Key
from calibmodels.workflows.calibrating.terms import PairTerms

_JOINER = "/"  # between the parts of a label, where several columns name a pair


def _parts(label: Any) -> tuple[Any, ...]:
    """A label as the values of the columns that name the pair, without the way that they were stored."""
    values = label if isinstance(label, tuple) else (label,)
    text = _JOINER.join(str(columns.as_key(value)) for value in values)
    return tuple(columns.as_key(part) for part in text.split(_JOINER))


def find_pairs(wanted: list[Any], labels: list[Any]) -> Array:
    """Each wanted pair's place among the labels, or -1. ``"015"`` finds 15, and ``(2022, 15)`` finds ``"2022/15"``."""
    places = columns.find_levels(wanted, labels)
    if (places >= 0).all():
        return places
    by_parts: dict[tuple[Any, ...], int] = {}
    for place, label in enumerate(labels):
        parts = _parts(label)
        by_parts[parts] = -1 if parts in by_parts else place
    for i in np.flatnonzero(places < 0):
        places[i] = by_parts.get(_parts(wanted[i]), -1)
    return places


@dataclass(frozen=True, eq=False)
class Trial:
    """A study's results, with what is needed to make them again. A pair is known by its place in ``labels``."""

    factors: Mapping[Key, Recommendation]
    data_notes: Mapping[Key, list[str]]
    analysis: Analysis
    target: str
    length: str | None

    @cached_property
    def catches(self) -> dict[Key, Catches]:
        """The catches of each species and measure that has any."""
        rows = {key: result.own_rows for key, result in self.factors.items()}
        return {key: Catches.of_rows(frame, self.length) for key, frame in rows.items() if len(frame)}

    @property
    def is_unpaired(self) -> bool:
        """Whether the hauls were made independently, so that each "pair" is one haul."""
        return any(catches.strata is not None for catches in self.catches.values())

    @property
    def pair_column(self) -> str:
        """The name of the pairs."""
        return next((str(catches.pair) for catches in self.catches.values()), PAIR)

    @cached_property
    def _numbering(self) -> tuple[list[Any], dict[str, dict[Any, int]]]:
        """Every pair's label; and for each measure, whose table may spell them otherwise, the place of each label."""
        of_measure: dict[str, list[Any]] = {}
        for (_, measure), catches in self.catches.items():
            of_measure.setdefault(measure, []).extend(catches.labels)
        labels: list[Any] = []
        places = {}
        for measure, repeated in of_measure.items():
            distinct = columns.encode(pd.Series(repeated, dtype=object))[1]
            known = find_pairs(distinct, labels)
            is_new = known < 0
            known[is_new] = len(labels) + np.arange(is_new.sum())
            labels += [label for label, new in zip(distinct, is_new, strict=True) if new]
            places[measure] = dict(zip(distinct, known.tolist(), strict=True))
        return labels, places

    @property
    def labels(self) -> list[Any]:
        """The pairs in which anything was caught."""
        return self._numbering[0]

    @cached_property
    def pairs(self) -> dict[Key, Array]:
        """For each of the ``catches``, each row's pair."""
        places = self._numbering[1]
        pairs = {}
        for (species, measure), catches in self.catches.items():
            of_code = np.array([places[measure][label] for label in catches.labels])
            pairs[species, measure] = of_code[catches.pairs]
        return pairs

    def places_of(self, pairs: Any) -> Array:
        """The distinct places of the pairs that a user names: one, or several."""
        is_one = isinstance(pairs, str) or not isinstance(pairs, Iterable)
        if isinstance(pairs, tuple) and _JOINER in self.pair_column:
            is_one = not any(isinstance(part, tuple | list) or _JOINER in str(part) for part in pairs)
        wanted = [tuple(pair) if isinstance(pair, list) else pair for pair in ([pairs] if is_one else pairs)]
        if isinstance(pairs, pd.DataFrame) or any(isinstance(pair, bool | np.bool_) for pair in wanted):
            raise InputError("Give the pairs by their labels, as in [27] or study.pairs.query('flagged').index.")
        if not wanted:
            raise InputError("No pair was given. Name at least one, as in study.without([27], reason=...).")
        if self.is_unpaired and self.pair_column != PAIR and self.labels == list(range(len(self.labels))):
            raise InputError(
                f"These unpaired hauls may have been renumbered, as happens when both vessels use the same values of "
                f"{self.pair_column!r}. Leave the hauls out of the data, and call cm.calibrate again."
            )

        places = find_pairs(wanted, self.labels)
        unknown = [pair for pair, place in zip(wanted, places, strict=True) if place < 0]
        if unknown:
            raise InputError(
                f"The study has no catch in the pair {listing(unknown)}. It is misspelt, had no catch, or has been "
                f"left out already. The study's values of {self.pair_column!r} are {listing(self.labels)}."
            )
        return pd.unique(places)

    def _item(self, key: Key, places: Collection[int] | Array) -> Item:
        """One species and measure as ``cm.calibrate`` would have checked it, had the data lacked some pairs."""
        result, notes = by_method(self.factors[key]), self.data_notes.get(key, [])
        if key in self.catches:
            rows = self.catches[key].frame[~np.isin(self.pairs[key], list(places))].reset_index(drop=True)
            if not len(rows):
                return Item(settled=too_few("No pair had a catch in this measure."), notes=notes)
            return Item(Catches.of_rows(rows, self.length), notes=notes)
        if result.verdict == FAILED:
            reasons = [reason for reason in result.reasons if reason not in notes]
            return Item(settled=replace(result, reasons=reasons), notes=notes)
        return Item(settled=too_few(result.reasons[0].removeprefix(FROM_TOTALS).strip()), notes=notes)

    def _analysis_of(self, items: Mapping[Key, Item]) -> Analysis:
        """The analysis, with its terms centred on the pairs that are left. A part keeps those of the whole."""
        analysis = self.analysis
        everyone = [item.catches for item in items.values() if item.catches is not None]
        if analysis.terms is None and not analysis.against:  # format 2 has them only as columns of the rows
            against = dict.fromkeys(name for catches in everyone for name in catches.other_columns)
            return replace(analysis, against=tuple(against))
        if analysis.terms is None or analysis.is_part:
            return analysis
        return replace(analysis, terms=PairTerms.of(analysis.terms.formula, list(analysis.terms.pairs), everyone))

    def without(self, places: Array, n_jobs: int | None = 1, progress: bool = False) -> "Trial":
        """The trial analysed afresh without some pairs. A factor that was overruled stays."""
        touched = {species for (species, _), pairs in self.pairs.items() if np.isin(pairs, places).any()}
        species_borrow = self.analysis.method == "pooled"
        items = {key: self._item(key, places) for key in self.factors if species_borrow or key[0] in touched}
        results, analysis = self._analysis_of(items).run(items, self.target, self.length, n_jobs, progress)

        factors = dict(self.factors)
        for key, result in results.items():
            before = factors[key]
            factors[key] = (
                Overruled.of(result, before.given, before.reason) if isinstance(before, Overruled) else result
            )
        return replace(self, factors=factors, analysis=analysis)
