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
from calibmodels.fitting.ratio_capped import without_cap
from calibmodels.formula.design import Design
from calibmodels.inference.by_pair.covariance import Robust, satterthwaite
from calibmodels.inference.by_pair.influence import Influence
from calibmodels.inference.by_pair.score_test import Label, score_test
from calibmodels.inference.fit import Fit
from calibmodels.inference.new_rows import covariates

_ALPHA = 0.01  # every summary makes these tests, so they are strict
_NEGLIGIBLE = np.log(1.05)  # a smaller miss is no concern, however sure
_GROSS = np.log(2)  # and a larger one is a concern, however few the pairs
_UNDERSTATED = 1.5  # errors by pair are noisy, so a smaller excess over those shown is not remarked on
_DOMINANT = 0.5  # a pair with this share of the variance outweighs all the others
_LARGEST_LOG_RHO = 300.0  # more would overflow
_ROWS_COMPARED = 200  # about this many rows are enough to follow a smooth's errors
_THIRDS = ("small", "medium", "large")
_SMALL_ERRORS: WeakKeyDictionary[Fit, list[str]] = WeakKeyDictionary()  # every p-value of a fit asks for them


class Outcome(NamedTuple):
    """One check."""

    value: float
    ok: bool
    message: str


def standardized(design: Design) -> Array:
    """Both catches, raised and per unit of effort, as (2, rows)."""
    log_exposure_second = design.log_exposure[1]
    log_exposure_first = log_exposure_second + design.offset
    return design.observed[:2] * np.exp([-log_exposure_first, -log_exposure_second])


def _size_column(design: Design) -> str | None:
    if design.length_column:
        return design.length_column
    continuous, _ = covariates(design, ["rho"])
    return continuous[0] if continuous else None


def lengths_of(design: Design) -> Array | None:
    """Each row's length: a column of that name, or else ρ's first covariate."""
    name = _size_column(design)
    if name is None or design.recipe.catches:
        return None
    lengths = design.column(name)
    return lengths.to_numpy(float) if lengths.dtype.kind in "iuf" else None


def thirds(lengths: Array, catches: Array) -> Array:
    """Each row's third of the fish by length: 0, 1 or 2. A length class goes whole to where its middle fish is."""
    class_of_row = np.unique(lengths, return_inverse=True)[1]
    fish = np.bincount(class_of_row, catches.sum(axis=0))
    fish_to_middle = np.cumsum(fish) - fish / 2
    third_of_class = (3 * fish_to_middle / (fish.sum() or 1)).astype(int).clip(max=2)
    return third_of_class[class_of_row]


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
    """The first vessel's converted catch over the second's, Σ(a / ρ) / Σb, in all and by thirds.

    A balance fails if it is off by 5% or more, and either significantly so by the jackknife or more than twofold.
    ``of`` is the influence of the fit that gave ``log_rho``, which then changes as each pair is left out.
    ``covariate`` is what the messages call the ``lengths``.
    """
    converted = catches[0] * np.exp(-log_rho.clip(-_LARGEST_LOG_RHO, _LARGEST_LOG_RHO))
    outcomes = {}
    for name, (in_part, where) in _parts(catches, lengths, covariate).items():
        first = converted * in_part
        second = catches[1] * in_part
        if not (first.any() and second.any()):
            outcomes[name] = Outcome(np.nan, True, f"A vessel caught nothing{where}.")
            continue
        log_ratio = np.log(first.sum() / second.sum())
        if abs(log_ratio) < _NEGLIGIBLE:
            ok = True
        elif abs(log_ratio) > _GROSS:
            ok = False
        else:
            ok = not _is_significant(log_ratio, _dfbeta_of_log_ratio(first, second, pairs, strata, of))
        ratio = np.exp(log_ratio)
        message = f"Once converted, {names[0]}{where} is {ratio:.3g} times {names[1]} in the same pairs."
        outcomes[name] = Outcome(ratio, ok, "" if ok else message)
    return outcomes


def _parts(catches: Array, lengths: Array | None, covariate: str) -> dict[str, tuple[Array, str]]:
    """For each balance, which rows it covers and the words for them."""
    parts = {"balance": (np.ones(catches.shape[1], bool), "")}
    if lengths is None:
        return parts
    lengths = np.asarray(lengths)
    third_of_row = thirds(lengths, catches)
    for third, name in enumerate(_THIRDS):
        in_third = third_of_row == third
        sizes = lengths[in_third]
        where = f" at {covariate} {sizes.min():g} to {sizes.max():g}" if in_third.any() else " there"
        parts[f"balance_{name}"] = (in_third, where)
    return parts


def _dfbeta_of_log_total(catch: Array, pairs: Array) -> Array:
    """The log of a total, less that without each pair: -log(1 - the pair's share)."""
    shares = np.bincount(pairs, catch) / catch.sum()
    largest_share = 1 - 1 / len(shares) ** 2  # so that a pair with the whole catch stays finite
    return -np.log1p(-shares.clip(max=largest_share))


def _dfbeta_of_log_ratio(
    converted: Array, second: Array, pairs: Array, strata: Array | None, influence: Influence | None
) -> Array:
    """log(Σ converted / Σ second), less that without each pair."""
    dfbeta = _dfbeta_of_log_total(converted, pairs) - _dfbeta_of_log_total(second, pairs)
    dfbeta = within_strata(dfbeta, pairs, strata)
    if influence is None:
        return dfbeta
    # The pair also raises log ρ by Z·d_g, which lowers the log of the converted total by the weighted mean of that.
    mean_design = converted @ influence.design[0, :, : influence.n_moved] / converted.sum()
    return dfbeta - influence.one_step_dfbeta @ mean_design / influence.sensitivity


def _is_significant(estimate: float, dfbeta: Array) -> bool:
    """The two-sided t test against 0, with the variance Σ(dfbeta - its mean)²."""
    centred = dfbeta - dfbeta.mean()
    variance = np.array(centred @ centred)
    critical = -special.stdtrit(satterthwaite(centred, variance), _ALPHA / 2)
    return bool(abs(estimate) > critical * np.sqrt(variance))


def _balances_of_fit(fit: Fit, lengths: Array | None) -> dict[str, Outcome]:
    design = fit.design
    if "counts" in design.recipe.roles:  # a mean weight converts no total
        return {}
    covariate = "lengths" if design.length_column else str(_size_column(design))
    log_rho = fit.influence.log_rho

    def balances_of(catches: Array) -> dict[str, Outcome]:
        return balances(catches, fit.pairs, log_rho, lengths, design.catches, design.strata, fit.influence, covariate)

    outcomes = balances_of(standardized(design))
    if fit.capping is None:
        return outcomes
    # A capped fit is meant to balance the capped catches, so a miss that those do not share is no fault.
    once_capped = balances_of(standardized(design) * fit.capping.weights[fit.capping.pairs])
    for name, outcome in outcomes.items():
        if not outcome.ok and once_capped[name].ok:
            outcomes[name] = Outcome(outcome.value, True, f"{outcome.message} The capped pairs account for this.")
    return outcomes


def imbalance(fit: Fit) -> list[str]:
    """A note if the converted total misses the caught total by more than chance."""
    if not (fit.has_influence and fit.affordable):
        return []
    advice = "This factor would bias a survey index; for that, use cm.calibrate or cm.ratio."
    return [f"{outcome.message} {advice}" for outcome in _balances_of_fit(fit, None).values() if not outcome.ok]


def _largest_error_ratio(fit: Fit) -> float:
    """The sandwich's standard error over the model's, at its largest among log ρ's coefficients and any smooth."""
    influence = fit.influence
    by_theta = fit.jacobian[fit.problem.spans[0]]
    determined = ~fit.solution.undetermined(by_theta)
    gradients = by_theta[determined] @ influence.theta_loadings
    if not influence.is_own.all():  # a smooth's errors are not those of its line, so add log ρ itself at some rows
        stride = 1 + len(fit.pairs) // _ROWS_COMPARED
        gradients = np.vstack([gradients, influence.design[0, ::stride]])

    sandwich_loadings = gradients @ Robust.of(influence, "cluster").root
    sandwich_variance = row_dot(sandwich_loadings, sandwich_loadings)
    model_variance = row_dot(gradients, gradients) * fit.errors.scale
    has_error = model_variance > 0
    design_effects = sandwich_variance[has_error] / model_variance[has_error]
    return float(np.sqrt(design_effects.max(initial=0)))


def _word_for_pair(fit: Fit) -> str:
    """What the user's data call a pair, such as "station"."""
    groupings = [term.grouping for term in fit.problem.random if term.grouping]
    names = fit.design.recipe.roles.get("groups") or groupings or ["pair"]
    return names[0].rstrip("=")


def understatement(fit: Fit) -> Outcome:
    """How many times larger than the model's the errors by pair of log ρ are, at most."""
    ratio = _largest_error_ratio(fit)
    if not fit.errors.assume_independent_rows:
        return Outcome(ratio, True, "The errors shown are by pair already.")
    # If the model is right, the squared ratio is about χ² on G - 1 degrees of freedom, over that number.
    df = int(fit.pairs.max())
    largest_by_chance = np.sqrt(special.chdtri(df, _ALPHA / 10) / df)
    if ratio < max(_UNDERSTATED, largest_by_chance):
        return Outcome(ratio, True, "")
    if fit.rows_repeat:
        cause = f"Rows within a {_word_for_pair(fit)} are correlated"
    else:
        cause = "The pairs vary more than the model allows"
    message = f"{cause}: errors by pair are up to {ratio:.1f} times those shown. Use fit(cov_type='jackknife')."
    return Outcome(ratio, False, message)


def small_errors(fit: Fit) -> list[str]:
    """A note if a pair's rows are correlated and the errors ignore it."""
    if not (fit.errors.assume_independent_rows and fit.rows_repeat and fit.affordable):
        return []
    if fit not in _SMALL_ERRORS:
        outcome = understatement(fit)
        _SMALL_ERRORS[fit] = [] if outcome.ok else [outcome.message]
    return list(_SMALL_ERRORS[fit])


def _name_of_pair(fit: Fit, pair: int) -> str:
    first_row = int(np.argmax(fit.pairs == pair))
    groups = fit.design.recipe.roles.get("groups")
    if not groups:
        return f"the pair of row {listing([fit.design.table.index[first_row]])}"
    label = fit.design.column(groups[0]).iloc[first_row]
    return f"{groups[0].rstrip('=')} {listing([label])}"


def influence(fit: Fit) -> Outcome:
    """How many times ρ changes without the most influential pair: exp of the root mean square of Z·d_g over the fish.

    The check fails if that is 5% or more, and the pair has at least half of all the pairs' mean squares.
    """
    fish = standardized(fit.design).sum(axis=0)
    design = fit.influence.design[0, :, : fit.influence.n_moved]
    dfbeta = fit.influence.dfbeta / fit.influence.sensitivity
    gram = (design.T * fish) @ design
    mean_squares = row_dot(dfbeta @ gram, dfbeta) / fish.sum()  # d_g' Z' diag(fish) Z d_g / Σ fish

    pair = int(np.argmax(mean_squares))
    log_change = np.sqrt(mean_squares[pair])
    ok = bool(log_change < _NEGLIGIBLE or mean_squares[pair] < _DOMINANT * mean_squares.sum())
    change = np.exp(log_change)
    message = f"Leaving out {_name_of_pair(fit, pair)} changes rho most: {change:.3g}-fold"
    if not ok:
        message += ", more than all the other pairs together. Check its records"
    return Outcome(change, ok, f"{message}.")


def residual_test(fit: Fit, values: pd.Series) -> Outcome:
    """The score test by pair of adding a column to log ρ: its levels, or a quadratic in its ranks."""
    if fit.design.strata is not None:
        advice = "add the column to the formula, and use wald_test"
        return Outcome(np.nan, True, f"Unpaired hauls have no residuals to test: {advice}.")
    if values.dtype.kind in "iufM" and values.nunique() > 2:
        centred_ranks = values.rank(pct=True).fillna(0.5).to_numpy(float) - 0.5
        x = np.column_stack([centred_ranks**2, centred_ranks])
    else:
        codes = columns.factorize(values)[0]
        if codes.max() >= fit.pairs.max() / 2:
            return Outcome(np.nan, True, f"{values.name!r} has too many levels for so few pairs. Group them.")
        levels = np.arange(max(codes.max(), 0) + 1)
        x = (codes[:, None] == levels).astype(float)

    label = Label.of(values.to_frame(), fit.pairs, lambda row: np.broadcast_to(x[row], x.shape))
    pvalue = score_test(fit.influence, x, x.shape[1], label)
    if np.isnan(pvalue):
        return Outcome(np.nan, True, f"{values.name!r} adds nothing to the model's own terms.")
    if pvalue >= _ALPHA:
        return Outcome(pvalue, True, "")
    message = f"The residuals depend on {values.name!r} (p = {pvalue:.2g}), so one factor may not suit every survey."
    return Outcome(pvalue, False, message)


def _uncapped(fit: Fit) -> Fit:
    """A capped ratio refitted to the catches as they are; any other fit itself."""
    if fit.capping is None:
        return fit
    problem = without_cap(fit.problem)
    return Fit(fit.model, fit.design, problem, fit.integration.solve(problem), fit.errors, fit.integration)


def check(fit: Fit, against: Sequence[str]) -> pd.DataFrame:
    """Every check, as a table."""
    if not fit.has_influence:
        raise InputError(f"The checks need a fit that converged, with more than five pairs. {fit.solution.failure}")
    outcomes = _balances_of_fit(fit, lengths_of(fit.design))
    outcomes["errors"] = understatement(fit)
    outcomes["influence"] = influence(fit)
    of_real_catches = _uncapped(fit) if against else fit
    residuals = {name: residual_test(of_real_catches, fit.design.column(name)) for name in against}
    return NotedTable(table(outcomes, residuals))


def table(outcomes: dict[str, Outcome], residuals: dict[str, Outcome]) -> pd.DataFrame:
    """Outcomes as rows. A test of residuals is named for its column, with a suffix if a check has that name."""
    rows = dict(outcomes)
    for column, outcome in residuals.items():
        name = f"{column}_residuals" if column in outcomes else column
        rows[name] = outcome
    values, oks, messages = zip(*rows.values(), strict=True)
    cells = {"value": np.array(values, float), "ok": np.array(oks, bool), "message": list(messages)}
    return pd.DataFrame(cells, pd.Index(list(rows), name="check"))
