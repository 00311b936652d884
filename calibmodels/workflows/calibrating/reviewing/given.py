"""A factor that an analyst brings: a fit, a calibration or a number, checked against the study that is to take it.

A factor that comes without an error is not taken as exact. Its error is that about the method's own factor:

    Var(log ρ) = Var(log ρ_method) + (log ρ - log ρ_method)²

Where the method has no factor for that species, it is the mean of this over the species that have one, and one more
species for which it is 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.effort import agree, basis
from calibmodels.calibration.factors import Calibration
from calibmodels.calibration.product import product_at
from calibmodels.calibration.spelling import loosely
from calibmodels.calibration.table import ROUNDING, FactorTable
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, warn
from calibmodels.inference.prediction import critical_value
from calibmodels.results.paired import PairedResults
from calibmodels.workflows.calibrating.recommendation import Recommendation

_VAGUE_VARIANCE = 1.0  # of log ρ, where nothing is known: a factor of 7 either way
_STEPS = 201  # lengths at which an inverse or a product is tabulated, since it is not straight between its tables' own


@dataclass(frozen=True)
class Given:
    """log ρ and its loadings at some ``lengths``, or as one row for any. ``length`` is the study's column of them."""

    length: str | None
    lengths: Array | None
    log_rho: Array
    loadings: Array
    source: str
    notes: tuple[str, ...] = ()

    @property
    def is_level(self) -> bool:
        """Whether it is the same at all lengths."""
        return bool(np.ptp(self.log_rho) <= ROUNDING)

    def at(self, lengths: Array) -> tuple[Array, Array]:
        """log ρ and its loadings at any lengths, as a calibration reads them. Only a level factor needs no length."""
        if self.lengths is None:
            return np.repeat(self.log_rho, len(lengths)), np.repeat(self.loadings, len(lengths), axis=0)
        keys = pd.DataFrame({"length": self.lengths})
        table = FactorTable(keys, "length", np.exp(self.log_rho), self.loadings, open_ended=True, source="")
        rho, loadings, _ = table.at(pd.DataFrame({"length": lengths}))
        unknown = np.where(np.isnan(lengths) & (not self.is_level), np.nan, 0)
        return np.log(rho) + unknown, loadings.toarray() + unknown[:, None]


@dataclass(frozen=True)
class Vacancy:
    """What a factor must be of, to take the place of one in a study.

    Attributes
    ----------
    by, length : the study's columns of species and of lengths.
    has_lengths : whether this measure is by length.
    replaced, others : the method's results in this measure, for this species and for the others.
    """

    vessels: tuple[str, str]
    by: str | None
    species: Any
    measure: str
    effort: str | None
    length: str | None
    has_lengths: bool
    replaced: Recommendation
    others: Sequence[Recommendation]


def _refuse_another_kind(factor: Calibration, vacancy: Vacancy) -> None:
    """Refuse a factor with the wrong vessels, measure or effort."""
    theirs, ours = [list(map(loosely, vessels)) for vessels in (factor.vessels, vacancy.vessels)]
    if theirs != ours:
        problem = "The factor is {} ÷ {}, but the study's are {} ÷ {}.".format(*factor.vessels, *vacancy.vessels)
        if theirs == ours[::-1]:
            raise InputError(f"{problem} Turn it round with inverse(), as in fit.calibration().inverse().")
        raise InputError(
            f"{problem} If those are other names for the same vessels, say so with the calibration's "
            f"rename(vessels={vacancy.vessels!r}), in the order that matches."
        )
    if factor.measure not in (None, vacancy.measure.removeprefix("total_")):
        raise InputError(
            f"This is a factor of {factor.measure}, and cannot replace one of {vacancy.measure}. Say which of the "
            "study's measures it replaces with measure=, or give a factor of that measure."
        )
    if not agree(factor.effort, vacancy.effort):
        remedy = "Fit it without effort=." if vacancy.effort is None else "Fit it with the study's effort, in effort=."
        if factor.effort is not None and vacancy.effort is not None:
            remedy += " If these are two names for one effort, match them with the calibration's rename(columns=)."
        raise InputError(f"The factor is {basis(factor.effort)}, but the study's are {basis(vacancy.effort)}. {remedy}")


def _rows_of_species(table: FactorTable, vacancy: Vacancy) -> pd.DataFrame:
    """The table's keys for this species. A table of one other species is taken too, with a warning."""
    column = table.species or columns.spelt(table.keys, vacancy.by)
    if column in table.keys.columns:
        everyone = table.keys[column].drop_duplicates().tolist()
    else:
        everyone = [level for name, level in table.holds_for if name == vacancy.by]
    if not everyone:
        return table.keys
    place = columns.find_levels([vacancy.species], everyone)[0]
    if place < 0 and len(everyone) > 1:
        raise InputError(
            f"The calibration has factors for {listing(everyone)}, but none for {vacancy.species!r}. Give that of one "
            "species, or match the names with its rename(levels=)."
        )
    if place < 0 and vacancy.by:
        warn(f"The factor is that of {vacancy.by} {everyone[0]!r}, and now serves {vacancy.species!r} too.")
    return table.keys[table.keys[column] == everyone[max(place, 0)]] if column in table.keys.columns else table.keys


def _lengths_of(table: FactorTable, keys: pd.DataFrame, vacancy: Vacancy) -> Array:
    """The lengths at which a table has this species' factor, which must depend on nothing else."""
    varying = [name for name in table.level_columns if keys[name].nunique() > 1]
    if varying:
        raise InputError(
            f"The factor depends on {listing(varying)}, but one that overrules a study may depend on length alone. "
            "Leave that out of the fit, or choose one level with fit.calibration(grid=)."
        )
    if table.length is None or keys[table.length].isna().all():
        return np.zeros(0)
    lengths = keys[table.length].to_numpy(float)
    if len(lengths) > 1 and not vacancy.has_lengths:
        raise InputError(
            f"The factor depends on {table.length!r}, but the study's {vacancy.measure} has no lengths. Give a "
            "constant."
        )
    if len(lengths) > 1 and table.length.casefold() != str(vacancy.length).casefold():
        raise InputError(
            f"The factor depends on {table.length!r}, but the study's lengths are in {vacancy.length!r}. If they are "
            f"the same, in the same unit, say so with rename(columns={{{table.length!r}: {vacancy.length!r}}})."
        )
    return lengths


def _warn_of_other_lengths(lengths: Array, vacancy: Vacancy) -> None:
    rows = vacancy.replaced.own_rows
    if vacancy.length in rows and not lengths[0] <= (median := rows[vacancy.length].median()) <= lengths[-1]:
        warn(
            f"The factor covers lengths from {lengths[0]:g} to {lengths[-1]:g}, but this species' middle length is "
            f"{median:g}. Check its units. Beyond its lengths the end factor is used."
        )


def _from_calibration(factor: Calibration, vacancy: Vacancy) -> Given:
    """The species' factor, with NaN in its loadings if it has no errors."""
    _refuse_another_kind(factor, vacancy)
    keys = [_rows_of_species(table, vacancy) for table, _ in factor.parts]
    each = [_lengths_of(table, rows, vacancy) for (table, _), rows in zip(factor.parts, keys, strict=True)]
    lengths = np.unique(np.concatenate([some for some in each if len(some) > 1] or [np.zeros(1)]))
    is_curve = len(lengths) > 1
    if is_curve and [power for _, power in factor.parts] != [1]:
        whole = np.arange(np.ceil(lengths[0]), lengths[-1])[: 5 * _STEPS]
        lengths = np.unique([*lengths, *whole, *np.linspace(lengths[0], lengths[-1], _STEPS).round(10)])

    log_rho, loadings = np.zeros(len(lengths)), []
    for (table, power), rows in zip(factor.parts, keys, strict=True):
        wanted = rows.iloc[np.zeros(len(lengths), int)].reset_index(drop=True)
        if table.length:
            wanted[table.length] = lengths
        rho, of_table, _ = product_at([(table, power)], wanted)
        log_rho += np.log(rho)
        loadings.append(of_table[:, np.unique(of_table.indices)].toarray())  # without the other species' columns
    joined = np.hstack(loadings) if any(part.size for part in loadings) else np.zeros((len(lengths), 1))
    given = Given(vacancy.length, lengths if is_curve else None, log_rho, joined, factor.source or "a given table")
    if not given.is_level:
        _warn_of_other_lengths(lengths, vacancy)
    return given


def _error_about(result: Recommendation, log_rho: Array) -> Array:
    """The loadings of a level factor's error about a result's overall factor, whose interval is taken as normal."""
    overall = result.overall()
    se = np.ptp(overall.conf_int()[0]) / 2 / critical_value(0.05, None)
    return np.column_stack([np.full(len(log_rho), se), log_rho - overall.link[0]])


def _with_error(given: Given, vacancy: Vacancy) -> Given:
    """A factor that came without an error, with that of the module's docstring."""
    if not vacancy.replaced.is_usable:
        variances = [
            (_error_about(other, given.log_rho) ** 2).sum(axis=1) for other in vacancy.others if other.is_usable
        ]
        variance = np.mean([*variances, np.full(len(given.log_rho), _VAGUE_VARIANCE)], axis=0)
        note = (
            "It came without an error and the study had no factor, so its error is how far it may be from any species'."
        )
        return replace(given, loadings=np.sqrt(variance)[:, None], notes=(note,))

    if given.lengths is None:
        loadings = _error_about(vacancy.replaced, given.log_rho)
    else:
        table = vacancy.replaced.tabulated()
        log_rho, of_method = Given(given.length, table.lengths, table.log_rho, table.loadings, "").at(given.lengths)
        loadings = np.column_stack([of_method, given.log_rho - log_rho])
    note = "It came without an error, so it carries that of the factor it replaced, and the distance between the two."
    return replace(given, loadings=loadings, notes=(note,))


def read_factor(factor: Any, vacancy: Vacancy) -> Given:
    """A fit, a calibration or a number, as the factor of one species."""
    if isinstance(factor, PairedResults):
        factor = factor.calibration()
    if isinstance(factor, Calibration):
        given = _from_calibration(factor, vacancy)
    elif isinstance(factor, Real) and not isinstance(factor, bool):
        if not 0 < float(factor) < np.inf:
            raise InputError(f"A factor is a positive number, and {factor} is not. For no correction, give 1.")
        given = Given(vacancy.length, None, np.log([float(factor)]), np.full((1, 1), np.nan), "a given number")
    else:
        raise InputError(
            f"The factor must be a fit, a Calibration or a number, but is a {type(factor).__name__}. Give model.fit() "
            "for a model, calibration() for a study or a bootstrap, and cm.Calibration.from_frame for a table."
        )
    return _with_error(given, vacancy) if np.isnan(given.loadings).any() else given
