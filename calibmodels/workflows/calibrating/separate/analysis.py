"""One species and measure, from its catches to its result.

For the index factor, the estimate is that of ``deciding``. The interval is always the unbiased fit's, by the jackknife
with Satterthwaite's t, stretched if need be to hold the estimate. The factor for all sizes together is the one that
converts the trial's own catch A of the first vessel as the curve does:  ρ = ΣA / Σ(A / ρ(length)).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.common.errors import plural
from calibmodels.inference.by_pair import checks
from calibmodels.inference.by_pair.covariance import satterthwaite
from calibmodels.inference.fit import Fit
from calibmodels.workflows.calibrating.catches import Catches
from calibmodels.workflows.calibrating.recommendation import (
    BY_LENGTH,
    CONSTANT,
    FAILED,
    NO_CORRECTION,
    TOO_FEW,
    concerns,
)
from calibmodels.workflows.calibrating.separate.candidates import MIXED, RATIO, TOTALS, Candidates
from calibmodels.workflows.calibrating.separate.deciding import follow_large_catches, shrink
from calibmodels.workflows.calibrating.separate.estimate import Estimate
from calibmodels.workflows.calibrating.separate.result import Band, SeparateResult

_FEWEST_PAIRS = 10  # with a catch: with fewer no interval holds
_FEWEST_EACH = 2  # pairs with a catch by each vessel
_ROUNDING = 1e-8  # loadings smaller than this share of the largest
_TOO_WIDE = 10  # an interval whose upper limit is this many times its lower one is of little use


def _band(fit: Fit, candidates: Candidates, fish: Array | None = None) -> Band:
    """A fit's own estimate and interval on the grid; or, given the share of the ``fish`` at each length, its mean."""
    lengths = candidates.grid
    rows = fit.new_rows(candidates.exog())
    link, loadings, _ = fit.loadings(rows)
    dfbeta = fit.jackknife(rows)
    if fish is not None:
        lengths = np.zeros(1)
        link, loadings, dfbeta = (fish[None] @ values for values in (link, loadings, dfbeta))

    # The same covariance, in as few columns as it needs.
    directions, sizes, _ = np.linalg.svd(loadings, full_matrices=False)
    loadings = (directions * sizes)[:, sizes >= _ROUNDING * sizes[0]]
    variance = (loadings**2).sum(axis=1)
    return Band(lengths, link, link, loadings, satterthwaite(dfbeta, variance))


def _mean_estimate(candidates: Candidates, names: Sequence[str]) -> Estimate:
    estimates = [candidates.estimate(name) for name in names]
    return sum(estimates[1:], estimates[0]) * (1 / len(names))


def _for_index(candidates: Candidates) -> SeparateResult | None:
    """The factor that converts a mean catch, or None if no ratio could be fitted."""
    unbiased_name = candidates.fit_unbiased()
    if unbiased_name is None:
        return None
    by_length = unbiased_name == RATIO
    used = candidates.fit_steady(by_length) or candidates.fit_steady(by_length=False) or [unbiased_name]
    steady = _mean_estimate(candidates, used)

    fish = candidates.fish_shares(tempered=False)
    tempered_fish = candidates.fish_shares(tempered=True)
    decision = shrink(steady, tempered_fish)
    unbiased = candidates.estimate(unbiased_name)
    decision = follow_large_catches(decision, steady, unbiased, by_length, fish, tempered_fish)
    if decision.follows_large_catches:
        used = list(dict.fromkeys([*used, unbiased_name]))

    # With no correction, the estimate that is shown is still the steady one.
    log_rho = steady.log_rho if decision.verdict == NO_CORRECTION else decision.estimate.log_rho
    first_vessel = candidates.catches.raised[0]
    converted = first_vessel @ np.exp(-np.interp(candidates.catches.lengths, candidates.grid, log_rho))
    log_overall = np.log(first_vessel.sum() / converted)

    curve = _band(candidates.fits[unbiased_name].record, candidates)
    all_sizes = _band(candidates.fits[TOTALS].record, candidates, fish)
    return SeparateResult(
        verdict=decision.verdict,
        model=" + ".join(used),
        reasons=decision.reasons,
        curve=replace(curve, link=log_rho),
        all_sizes=replace(all_sizes, link=np.array([log_overall])),
    )


def _for_pair(candidates: Candidates) -> SeparateResult | None:
    """The factor of a typical tow, which is not shrunk; or None if no mixed model could be fitted."""
    if not candidates.fit_typical():
        return None
    fit = candidates.fits[MIXED].record
    fish = candidates.fish_shares(tempered=True)
    decision = shrink(candidates.estimate(MIXED), fish)
    return SeparateResult(
        verdict=decision.verdict,
        model=fit.label,
        reasons=decision.reasons,
        curve=_band(fit, candidates),
        all_sizes=_band(fit, candidates, fish),
    )


def _estimated(candidates: Candidates, target: str) -> SeparateResult:
    """The target's result, with the verdict that there is none where the pairs are too few or nothing fitted."""
    catches = candidates.catches
    pairs = catches.pairs_with_catch
    pairs_of_vessel = (catches.totals > 0).sum(axis=1)
    can_be_fitted = pairs_of_vessel.min() >= _FEWEST_EACH and pairs > _FEWEST_EACH
    result = None
    if can_be_fitted:
        result = _for_index(candidates) if target == "index" else _for_pair(candidates)

    if pairs < _FEWEST_PAIRS:
        why = f"Only {plural(pairs, 'pair')} had a catch, and {_FEWEST_PAIRS} are needed."
        return replace(result or SeparateResult(verdict=TOO_FEW, reasons=[]), verdict=TOO_FEW, reasons=[why])
    if not can_be_fitted:
        vessel = catches.names[int(np.argmin(pairs_of_vessel))]
        why = f"{vessel} had a catch in {plural(pairs_of_vessel.min(), 'pair')}, and {_FEWEST_EACH} are needed."
        return SeparateResult(verdict=TOO_FEW, reasons=[why])
    return result or SeparateResult(verdict=FAILED, reasons=["No model could be fitted."])


def _remarks(result: SeparateResult, candidates: Candidates, target: str) -> list[str]:
    """What else a reader of a usable factor should know."""
    remarks = []
    if candidates.catches.length and candidates.low == candidates.high:
        remarks.append("Nearly all the fish are of one length, so the factor is a constant.")
    log_lower, log_upper = result.overall().conf_int()[0]
    if result.verdict == CONSTANT and log_lower < 0 < log_upper:
        remarks.append("The interval includes 1 all the same, because a few large catches decide an index.")
    if target == "index" and log_upper - log_lower > np.log(_TOO_WIDE):
        remarks.append(
            f"The interval spans over a factor of {_TOO_WIDE}. method='pooled' usually gives a narrower one."
        )
    return remarks


def _fit_of_interval(result: SeparateResult, candidates: Candidates) -> Fit:
    """The fit that gives the interval of the factor to apply, and so the error that a conversion carries."""
    names = [MIXED, RATIO, TOTALS] if result.verdict == BY_LENGTH else [MIXED, TOTALS]
    return next(candidates.fits[name].record for name in names if name in candidates.fits)


def _checks(result: SeparateResult, candidates: Candidates, against: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """The factor's balance, the influence on its interval, and a steady fit's residuals; and any concerns."""
    catches = candidates.catches
    steady_fit = list(candidates.fits.values())[-1].record
    if not steady_fit.has_influence:
        return pd.DataFrame(), []
    outcomes = catches.balances(result.applied(catches.lengths))
    outcomes["influence"] = checks.influence(_fit_of_interval(result, candidates))
    tests = {name: checks.residual_test(steady_fit, catches.frame[name]) for name in against}
    return checks.table(outcomes, tests), concerns(outcomes, tests)


def analyse(catches: Catches, target: str, against: Sequence[str]) -> SeparateResult:
    """One species' result in one measure."""
    candidates = Candidates(catches)
    result = _estimated(candidates, target)
    result = replace(result, held=(float(candidates.low), float(candidates.high)))

    reasons = list(result.reasons)
    outcomes = pd.DataFrame()
    doubts: list[str] = []
    if result.is_usable:
        reasons += _remarks(result, candidates, target)
        outcomes, doubts = _checks(result, candidates, against)
    reasons += [f"The {name} model was left out. {why}" for name, why in candidates.failures.items()]
    reasons += doubts

    rivals = {name: candidates.estimate(name).log_rho for name in candidates.fits}
    return replace(
        result,
        pairs=catches.pairs_with_catch,
        reasons=reasons,
        rows=catches.frame,
        checks=outcomes,
        rivals=pd.DataFrame(rivals, candidates.grid),
        states={name: fit.__getstate__() for name, fit in candidates.fits.items()},
    )
