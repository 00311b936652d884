"""The checks of a pooled factor against a species' own pairs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from calibmodels.common import columns
from calibmodels.common.arrays import Array, sum_by
from calibmodels.common.errors import listing
from calibmodels.inference.by_pair import checks
from calibmodels.inference.by_pair.checks import Outcome
from calibmodels.workflows.calibrating.catches import Catches
from calibmodels.workflows.calibrating.pooled.capped_fit import CappedFit
from calibmodels.workflows.calibrating.recommendation import concerns

FEWEST_PAIRS = 10  # with fewer, a check says more about chance than about the factor
_MATTERS = np.log(1.05)
_DOMINANT = 0.5  # a pair with this share of the variance outweighs all the others
_ALPHA = 0.01  # as for a fit's own checks


def _influence(catches: Catches, fit: CappedFit, own_share: float) -> Outcome:
    """How much the level would change without the pair that moves it most."""
    dfbeta = own_share * fit.pair_scores[:, 0] / fit.slope[0, 0]
    pair = int(np.argmax(np.abs(dfbeta)))
    change = abs(dfbeta[pair])
    ok = bool(change < _MATTERS or change**2 < _DOMINANT * dfbeta @ dfbeta)
    advice = "" if ok else ", more than all the other pairs together. Check its records"
    name = f"{catches.pair} {listing([catches.labels[pair]])}"
    return Outcome(np.exp(change), ok, f"Leaving out {name} changes rho most: {np.exp(change):.3g}-fold{advice}.")


def _residual_test(catches: Catches, fit: CappedFit, values: pd.Series) -> Outcome:
    """The score test by pair of adding a column to log ρ: its levels, or a line and a bend in its ranks.

    With z the added columns less their regression on the fitted ones, and s each pair's Σ z·residual,
    the statistic is (Σs)' (Σss')⁻¹ (Σs), which is χ².
    """
    if catches.strata is not None:
        return Outcome(np.nan, True, "Unpaired hauls have no residuals to test.")
    if values.dtype.kind in "iufM" and values.nunique() > 2:
        rank = values.rank(pct=True).fillna(0.5).to_numpy(float) - 0.5
        added = np.column_stack([rank, rank**2])
    else:
        codes = columns.factorize(values)[0]
        if codes.max() >= catches.pairs.max() / 2:
            return Outcome(np.nan, True, f"{values.name!r} has too many levels for so few pairs. Group them.")
        added = (codes[:, None] == np.arange(max(codes.max(), 0) + 1)) * 1.0

    share = special.expit(fit.columns @ fit.coefficients)
    root_weight = np.sqrt(fit.row_weights * share * (1 - share))[:, None]
    added = added - fit.columns @ np.linalg.lstsq(fit.columns * root_weight, added * root_weight)[0]
    residual = fit.row_residuals
    scores = sum_by(catches.pairs, added * residual[:, None])
    directions, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    directions = directions[:, sizes > 1e-8 * np.linalg.norm(residual)]
    if not directions.size:
        return Outcome(np.nan, True, f"{values.name!r} adds nothing to the factor's own terms.")

    pvalue = float(special.chdtrc(directions.shape[1], (directions.sum(axis=0) ** 2).sum()))
    if pvalue >= _ALPHA:
        return Outcome(pvalue, True, "")
    message = (
        f"The factor seems to depend on {values.name!r} (p = {pvalue:.2g}), so one factor may not suit every survey. "
        "It can be added to the formula as a term."
    )
    return Outcome(pvalue, False, message)


def check(
    catches: Catches, fit: CappedFit, log_rho: Array, borrowed: float, against: Sequence[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The uncapped catches' balance, one pair's influence, and a test of each column in ``against``; and concerns."""
    outcomes = catches.balances(log_rho)
    outcomes["influence"] = _influence(catches, fit, 1 - borrowed)
    tests = {name: _residual_test(catches, fit, catches.frame[name]) for name in against if name in catches.frame}
    return checks.table(outcomes, tests), concerns(outcomes, tests)
