"""Whether a fit's factor and errors hold on its own pairs."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import special

from calibmodels.common import columns
from calibmodels.common.arrays import Array, row_dot
from calibmodels.common.errors import InputError, listing
from calibmodels.common.noted_table import NotedTable
from calibmodels.fitting.leave_out import within_strata
from calibmodels.formula.design import Design
from calibmodels.inference.by_pair.covariance import Robust, satterthwaite
from calibmodels.inference.by_pair.influence import Influence
from calibmodels.inference.by_pair.score_test import Label, score_test
from calibmodels.inference.fit import Fit
from calibmodels.inference.new_rows import covariates

_CHANCE = 0.01  # every summary makes these tests, so they are strict
_MATTERS = np.log(1.05)  # a smaller miss is no concern, however sure
_GROSS = np.log(2)  # and a larger one is a concern, however few the pairs
_UNDERSTATED = 1.5  # errors by pair are noisy, so a smaller excess over those shown is not remarked on
_DOMINANT = 0.5  # a pair with this share of the variance outweighs all the others
_WILDEST = 300.0  # a log ρ beyond this would overflow
_THIRDS = ("small", "medium", "large")
_SMALL_ERRORS: WeakKeyDictionary[Fit, list[str]] = WeakKeyDictionary()  # every p-value of a fit asks for them


class Outcome(NamedTuple):
    """One check."""

    value: float
    ok: bool
    message: str


def standardized(design: Design) -> Array:
    """Both catches, raised and per unit of effort."""
    return design.observed[:2] * np.exp([-design.log_exposure[1] - design.offset, -design.log_exposure[1]])


def _size_column(design: Design) -> str | None:
    return design.length_column or next(iter(covariates(design, ["rho"])[0]), None)


def lengths_of(design: Design) -> Array | None:
    """Each row's length: a column of that name, or else ρ's first covariate."""
    name = _size_column(design)
    if name is None or design.recipe.catches or (values := design.column(name)).dtype.kind not in "iuf":
        return None
    return values.to_numpy(float)


def thirds(lengths: Array, catches: Array) -> Array:
    """Each row's third of the fish, by length."""
    at = np.unique(lengths, return_inverse=True)[1]
    fish = np.bincount(at, catches.sum(axis=0))
    return (3 * (np.cumsum(fish) - fish / 2) / (fish.sum() or 1)).astype(int).clip(max=2)[at]


def _significant(miss: float, moves: Array) -> bool:
    moves = moves - moves.mean()
    variance = np.array(moves @ moves)
    return bool(abs(miss) > -special.stdtrit(satterthwaite(moves, variance), _CHANCE / 2) * np.sqrt(variance))


def balances(
    catches: Array,
    pairs: Array,
    log_rho: Array,
    lengths: Array | None,
    names: Sequence[str],
    strata: Array | None,
    of: Influence | None = None,
    covariate: str = "lengths",
) -> dict[str, Outcome]:
    """The first vessel's converted catch over the second's, in all and by thirds.

    ``of`` moves log ρ with each pair. ``covariate`` is what the messages call the ``lengths``.
    """
    parts = {"balance": (np.ones(len(pairs), bool), "")}
    for third, name in enumerate(_THIRDS) if lengths is not None else ():
        sizes = np.asarray(lengths)[rows := thirds(np.asarray(lengths), catches) == third]
        parts[f"balance_{name}"] = (
            rows,
            f" at {covariate} {sizes.min():g} to {sizes.max():g}" if rows.any() else " there",
        )
    found = {}
    for name, (rows, where) in parts.items():
        both = catches * rows * np.exp([-log_rho.clip(-_WILDEST, _WILDEST), 0 * log_rho])
        if not both.any(axis=1).all():
            found[name] = Outcome(np.nan, True, f"A vessel caught nothing{where}.")
            continue
        shares = np.array([np.bincount(pairs, own) / own.sum() for own in both])
        moves = np.diff(np.log1p(-shares.clip(max=1 - 1 / shares.shape[1] ** 2)), axis=0)[0]
        moves = within_strata(moves, pairs, strata)
        moves -= 0 if of is None else of.steps @ (both[0] @ of.direct[0, :, : of.count]) / both[0].sum()
        miss = np.log(both[0].sum() / both[1].sum())
        ok = abs(miss) < _MATTERS or not (abs(miss) > _GROSS or _significant(miss, moves))
        message = f"Once converted, {names[0]}{where} is {np.exp(miss):.3g} times {names[1]} in the same pairs."
        found[name] = Outcome(np.exp(miss), bool(ok), message * (not ok))
    return found


def _own_balances(fit: Fit, lengths: Array | None) -> dict[str, Outcome]:
    if "counts" in fit.design.recipe.roles:  # a mean weight converts no total
        return {}
    design, pulls = fit.design, fit.influence
    covariate = "lengths" if design.length_column else str(_size_column(design))
    catches = standardized(design)
    return balances(catches, fit.pairs, pulls.log_rho, lengths, design.catches, design.strata, pulls, covariate)


def understatement(fit: Fit) -> Outcome:
    """How many times larger than the model's the errors by pair of log ρ are, at most."""
    own, pairs = fit.influence, int(fit.pairs.max())
    gradients = fit.jacobian[fit.problem.spans[0]]
    gradients = gradients[~fit.solution.undetermined(gradients)] @ own.theta
    if not own.own.all():  # a smooth's errors are not those of its line
        gradients = np.vstack([gradients, own.direct[0, :: 1 + len(fit.pairs) // 200]])
    honest = gradients @ Robust.of(own, "cluster").root
    shown = row_dot(gradients, gradients) * fit.errors.scale
    ratio = float(np.sqrt((row_dot(honest, honest)[shown > 0] / shown[shown > 0]).max(initial=0)))
    allowed_for = fit.errors.cov_type not in ("nonrobust", "HC0")
    if allowed_for or ratio < max(_UNDERSTATED, np.sqrt(special.chdtri(pairs, _CHANCE / 10) / pairs)):
        return Outcome(ratio, True, "The errors shown are by pair already." * allowed_for)
    named = fit.design.recipe.roles.get("groups") or [term.grouping for term in fit.problem.random if term.grouping]
    group = (named or ["pair"])[0].rstrip("=")
    cause = f"Rows within a {group} are correlated" if fit.rows_repeat else "The pairs vary more than the model allows"
    message = f"{cause}: errors by pair are up to {ratio:.1f} times those shown. Use fit(cov_type='jackknife')."
    return Outcome(ratio, False, message)


def small_errors(fit: Fit) -> list[str]:
    """A note if a pair's rows are correlated and the errors ignore it."""
    if fit.errors.cov_type not in ("nonrobust", "HC0") or not (fit.rows_repeat and fit.affordable):
        return []
    if fit not in _SMALL_ERRORS:
        outcome = understatement(fit)
        _SMALL_ERRORS[fit] = [] if outcome.ok else [outcome.message]
    return list(_SMALL_ERRORS[fit])


def imbalance(fit: Fit) -> list[str]:
    """A note if the converted total misses the caught total by more than chance."""
    found = _own_balances(fit, None).values() if fit.has_influence and fit.affordable else ()
    advice = "This factor would bias a survey index; for that, use cm.calibrate or cm.ratio."
    return [f"{outcome.message} {advice}" for outcome in found if not outcome.ok]


def influence(fit: Fit) -> Outcome:
    """The factor by which one pair changes ρ most, as a root mean square over the fish."""
    own, fish = fit.influence, standardized(fit.design).sum(axis=0)
    x = own.direct[0, :, : own.count]
    squares = row_dot(own.moves @ ((x.T * fish) @ x), own.moves) / fish.sum()
    pair, groups = int(np.argmax(squares)), fit.design.recipe.roles.get("groups")
    row, move = int(np.argmax(fit.pairs == pair)), np.sqrt(squares[pair])
    label = listing([fit.design.column(groups[0]).iloc[row] if groups else fit.design.table.index[row]])
    name = f"{groups[0].rstrip('=')} {label}" if groups else f"the pair of row {label}"
    ok = bool(move < _MATTERS or squares[pair] < _DOMINANT * squares.sum())
    advice = "" if ok else ", more than all the other pairs together. Check its records"
    return Outcome(np.exp(move), ok, f"Leaving out {name} changes rho most: by a factor of {np.exp(move):.3g}{advice}.")


def residual_test(fit: Fit, values: pd.Series) -> Outcome:
    """The test by pair of adding a column to log ρ: its levels, or a line and a bend in its ranks."""
    if fit.design.strata is not None:
        return Outcome(np.nan, True, "Unpaired hauls have no residuals to test: add a factor, and use wald_test.")
    if values.dtype.kind in "iufM" and values.nunique() > 2:
        x = np.vander(values.rank(pct=True).fillna(0.5).to_numpy(float) - 0.5, 3)[:, :2]
    else:
        codes = columns.factorize(values)[0]
        if codes.max() >= fit.pairs.max() / 2:
            return Outcome(np.nan, True, f"{values.name!r} has too many levels for so few pairs. Group them.")
        x = (codes[:, None] == np.arange(max(codes.max(), 0) + 1)) * 1.0
    label = Label.of(values.to_frame(), fit.pairs, lambda row: np.broadcast_to(x[row], x.shape))
    if np.isnan(pvalue := score_test(fit.influence, x, x.shape[1], label)):
        return Outcome(np.nan, True, f"{values.name!r} adds nothing to the model's own terms.")
    message = f"The residuals depend on {values.name!r} (p = {pvalue:.2g}), so one factor may not suit every survey."
    return Outcome(pvalue, bool(pvalue >= _CHANCE), message * bool(pvalue < _CHANCE))


def check(fit: Fit, against: Sequence[str]) -> pd.DataFrame:
    """Every check, as a table."""
    if not fit.has_influence:
        raise InputError(f"The checks need a settled fit to more than five pairs. {fit.solution.failure}")
    found = _own_balances(fit, lengths_of(fit.design)) | {"errors": understatement(fit), "influence": influence(fit)}
    return NotedTable(table(found, {name: residual_test(fit, fit.design.column(name)) for name in against}))


def table(found: dict[str, Outcome], residuals: dict[str, Outcome]) -> pd.DataFrame:
    """Outcomes as rows."""
    found = found | {f"{name}_residuals" if name in found else name: own for name, own in residuals.items()}
    return pd.DataFrame(list(found.values()), pd.Index(list(found), name="check"))
