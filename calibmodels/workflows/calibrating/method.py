"""From the candidates to a verdict. One rule serves throughout: keep a part only as far as it exceeds its noise.

A part's *signal* is its mean square over the fish, divided by its jackknife variance. Its true size is about
signal - 1 of that variance, so using it removes more error than it adds if the signal is over 2, and the best share
of it to keep is 1 - 1/signal.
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
from calibmodels.inference.prediction import critical_value
from calibmodels.workflows.calibrating.candidates import Candidates, Curve
from calibmodels.workflows.calibrating.catches import Catches
from calibmodels.workflows.calibrating.factor import BY_LENGTH, CONSTANT, FAILED, NO_CORRECTION, TOO_FEW, Band, Factor

_WORTH_IT = 2.0  # see above
_BIAS_LEVEL = 0.05  # the unbiased estimate is so noisy that only a significant difference is followed
_FEWEST_PAIRS, _FEWEST_EACH = 10, 2  # with a catch, and with one by each vessel: with fewer no interval holds
_RANK = 1e-8  # loadings smaller than this share of the largest are rounding


def _signal(part: Curve, weights: Array) -> float:
    return float(weights @ part.value**2 / max((weights @ part.moves**2).sum(), 1e-300))


def _kept(part: Curve, weights: Array) -> float:
    return 1 - 1 / signal if (signal := _signal(part, weights)) > _WORTH_IT else 0.0


def _followed(part: Curve, weights: Array) -> float:
    """The share of a difference from the unbiased estimate to follow: none until it is significant, then up to all."""
    moves = np.sqrt(weights @ part.moves**2)
    cut = critical_value(_BIAS_LEVEL, satterthwaite(moves, np.array(moves @ moves))) ** 2
    return max(1 - cut / max(_signal(part, weights), 1e-300), 0.0)


def _band(fit: Fit, candidates: Candidates, weights: Array | None = None) -> Band:
    """A fit's own estimate and interval on the grid, or for its weighted mean."""
    rows, grid = fit.new_rows(candidates.exog()), candidates.grid
    (link, loadings, _), moves = fit.loadings(rows), fit.jackknife(rows)
    if weights is not None:
        grid, link, loadings, moves = np.zeros(1), weights[None] @ link, weights[None] @ loadings, weights[None] @ moves
    left, sizes, _ = np.linalg.svd(loadings, full_matrices=False)
    loadings = (left * sizes)[:, sizes >= _RANK * sizes[0]]
    return Band(grid, link, link, loadings, satterthwaite(moves, (loadings**2).sum(axis=1)))


def _verdict(steady: Curve, weights: Array) -> tuple[str, Curve, list[str]]:
    """What a steady curve supports, the curve with the rest shrunk away, and the reasons."""
    level, by_length = steady.level(weights), np.ptp(steady.value) > _RANK
    shape = _kept(steady - level, weights) if by_length else 0.0
    found = level + (steady - level) * shape
    signal = _signal(found, weights)
    if signal <= _WORTH_IT or (shape and _signal(steady, weights) <= _WORTH_IT):
        reason = "The vessels' difference is within its noise: correcting would add more error than it removes."
        return NO_CORRECTION, found * 0, [reason]
    reasons = [f"When no pair may dominate, the vessels differ by {np.sqrt(signal):.1f} standard errors."]
    if by_length:
        size = np.sqrt(_signal(steady - level, weights))
        reasons.append(
            f"The change with length is {size:.1f} standard errors, {'and is kept' if shape else 'too little to keep'}."
        )
    return BY_LENGTH if shape else CONSTANT, found * _kept(found, weights), reasons


def _for_index(candidates: Candidates) -> Factor | None:
    if (unbiased := candidates.unbiased()) is None:
        return None
    names = candidates.steady(unbiased == "ratio") or candidates.steady(False) or [unbiased]
    steady = sum(map(candidates.curve, names[1:]), candidates.curve(names[0])) * (1 / len(names))
    weights = candidates.weights(tempered=True)
    verdict, found, reasons = _verdict(steady, weights)
    bias, fish = candidates.curve(unbiased) - steady, candidates.weights(tempered=False)
    level = bias.level(fish)
    shares = _followed(level, fish), _followed(bias - level, fish) if unbiased == "ratio" else 0.0
    found = found + level * shares[0] + (bias - level) * shares[1]
    if any(shares) and _signal(Curve(found.value, steady.moves), weights) > _WORTH_IT:
        names, reasons = [*names, unbiased], reasons * (verdict != NO_CORRECTION)
        verdict = BY_LENGTH if shares[1] or verdict == BY_LENGTH else CONSTANT
        reasons.append(
            "The large catches, which make an index, differ significantly from the rest, and the factor follows them."
        )
    link = (steady if verdict == NO_CORRECTION else found).value
    first = candidates.catches.raised[0]
    overall = np.log(first.sum() / (first @ np.exp(-np.interp(candidates.catches.lengths, candidates.grid, link))))
    whole = _band(candidates.fits["ratio of totals"].record, candidates, fish)
    curve = replace(_band(candidates.fits[unbiased].record, candidates), link=link)
    return Factor(
        0, verdict, " + ".join(dict.fromkeys(names)), reasons, curve, replace(whole, link=np.array([overall]))
    )


def _for_pair(candidates: Candidates) -> Factor | None:
    if (name := candidates.typical()) is None:
        return None
    fit, weights, steady = candidates.fits[name].record, candidates.weights(tempered=True), candidates.curve(name)
    verdict, _, reasons = _verdict(steady, weights)
    return Factor(0, verdict, fit.label, reasons, _band(fit, candidates), _band(fit, candidates, weights))


def _fit_of_interval(factor: Factor, candidates: Candidates) -> Fit:
    """The fit that gives the interval of the factor to apply, and so the error that a conversion carries."""
    names = ["mixed", "ratio", "ratio of totals"] if factor.verdict == BY_LENGTH else ["mixed", "ratio of totals"]
    return next(candidates.fits[name].record for name in names if name in candidates.fits)


def _checks(factor: Factor, candidates: Candidates, against: Sequence[str]) -> pd.DataFrame:
    """The balance of the factor that would be applied, the influence on its interval, and a steady fit's residuals."""
    fit, catches = list(candidates.fits.values())[-1].record, candidates.catches
    if not fit.has_influence or factor.curve is None:
        return pd.DataFrame()
    log_rho = np.interp(catches.lengths, candidates.grid, factor.applied())
    found = checks.balances(
        catches.raised,
        catches.pairs,
        log_rho,
        catches.lengths if catches.length else None,
        catches.names,
        catches.strata,
    )
    found["influence"] = checks.influence(_fit_of_interval(factor, candidates))
    return checks.table(found, {name: checks.residual_test(fit, catches.frame[name]) for name in against})


def recommend(catches: Catches, target: str, against: Sequence[str]) -> Factor:
    """One species' factor."""
    pairs, each = int(catches.totals.any(axis=0).sum()), (catches.totals > 0).sum(axis=1)
    candidates = Candidates(catches)
    possible = each.min() >= _FEWEST_EACH and pairs > _FEWEST_EACH
    factor = (_for_index if target == "index" else _for_pair)(candidates) if possible else None
    failures = [f"The {name} model was left out. {why}" for name, why in candidates.failures.items()]
    if factor is None or pairs < _FEWEST_PAIRS:
        few = f"Only {plural(pairs, 'pair')} had a catch, and {_FEWEST_PAIRS} are needed."
        if pairs >= _FEWEST_PAIRS:
            vessel = catches.names[int(np.argmin(each))]
            few = "No model could be fitted." if possible else f"{vessel} had a catch in {plural(each.min(), 'pair')}."
        factor = replace(
            factor or Factor(0, "", "", []),
            verdict=FAILED if possible and pairs >= _FEWEST_PAIRS else TOO_FEW,
            reasons=[few],
        )
    elif catches.length and candidates.low == candidates.high:
        factor.reasons.append("Nearly all the fish are of one length, so the factor is a constant.")
    if factor.verdict == CONSTANT and (row := factor.summary())["ci_lower"] < 1 < row["ci_upper"]:
        factor.reasons.append("The interval holds 1 all the same, since a few large catches decide an index.")
    rivals = {name: candidates.curve(name).value for name in candidates.fits}
    factor = replace(factor, pairs=pairs, held=(float(candidates.low), float(candidates.high)), rows=catches.frame)
    table = _checks(factor, candidates, against) if factor.is_usable else pd.DataFrame()
    doubts = [] if table.empty else table["message"][~table["ok"] & ~table.index.str.startswith("balance_")].tolist()
    states = {name: fit.__getstate__() for name, fit in candidates.fits.items()}
    reasons = factor.reasons + failures + doubts
    return replace(factor, reasons=reasons, checks=table, rivals=pd.DataFrame(rivals, candidates.grid), states=states)
