"""The ratio R of the new method's catch to the old one's, from the n years when both ran.

A ratio's error is kept as its *influence*: one term u_t for each overlapping year, with Var(R) = Σ u_t². The inner
product of two ratios' influences is their covariance, which sums over classes and pairs of years need.

References
----------
Salz et al. (2012), MRFSS/MRIP Calibration Workshop: Ad-hoc Working Group Report, formulas A to C.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from calibmodels.calibration.recreational.series import History, Names, Overlap, Years
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, plural, warn
from calibmodels.common.keys import show_row

_SHORT_OVERLAP = 15  # years; the report advises against a trend on its eight
_STEEPEST = 50.0  # change of log R per standard deviation of the covariate; a steeper trend counts as infinite


@dataclass(frozen=True)
class Ratios:
    """By row of the history: R, its ``influence`` by overlapping year, and the ratio of the methods' variances."""

    ratio: Array
    influence: Array
    ratio_of_variances: Array


def _ratio_of_means(years: Years, covariance: str) -> tuple[float, Array]:
    """R = Σ new / Σ old (formula A), and u_t = √(n / (n - 1)) (new_t - R old_t) / Σ old, which gives formula C."""
    n = len(years)
    old_total = years.old.sum()
    ratio = years.new.sum() / old_total
    influence = (years.new - ratio * years.old) / old_total * np.sqrt(n / (n - 1))
    if covariance == "sample":
        return ratio, influence

    # The report divides the covariance by n, not n - 1. The excess belongs to no year, so it is spread evenly.
    excess = 2 * ratio * np.cov(years.new, years.old)[0, 1] / old_total**2
    variance = max(influence @ influence + excess, 0)
    return ratio, np.full(n, np.sqrt(variance / n))


def _trend_params(new: Array, old: Array, z: Array) -> Array:
    """The α and β of log R = α + β z that solve Σ (new - R old) = 0 and Σ z (new - R old) = 0.

    The first equation gives α from β. The second then says that z has the same mean whether it is weighted by R old
    or by new. Both hold a year without an old catch as well as any.
    """
    log_old = np.log(old[old > 0])
    z_of_old = z[old > 0]

    def imbalance(slope: float) -> float:
        weights = special.softmax(log_old + slope * z_of_old)  # R old / Σ R old
        return weights @ z_of_old - np.average(z, weights=new)

    if not imbalance(-_STEEPEST) < 0 < imbalance(_STEEPEST):
        raise InputError("the methods' catches lie in different years, so the trend is infinite. Pool classes.")
    slope = optimize.brentq(imbalance, -_STEEPEST, _STEEPEST)
    intercept = np.log(new.sum()) - special.logsumexp(log_old + slope * z_of_old)
    return np.array([intercept, slope])


def _trended_ratio(years: Years, wanted: Array) -> tuple[Array, Array]:
    """R at the ``wanted`` values of the covariate, and its influence from the estimating equations' sandwich.

    With x = (1, z) and μ = R old, u_t = √(n / (n - 2)) R x' (Σ μ_s x_s x_s')⁻¹ x_t (new_t - μ_t).
    """
    n = len(years)
    if n < 4 or np.ptp(years.covariate) == 0 or (years.new > 0).sum() < 3:
        raise InputError("a trend needs at least four overlapping years with a catch, and a covariate that varies.")

    def design_matrix(covariate: Array) -> Array:
        z = (covariate - years.covariate.mean()) / years.covariate.std()
        return np.column_stack([np.ones(len(z)), z])

    x = design_matrix(years.covariate)
    x_wanted = design_matrix(wanted)
    params = _trend_params(years.new, years.old, z=x[:, 1])
    ratio = np.exp(x_wanted @ params)

    expected = years.old * np.exp(x @ params)
    information = (x.T * expected) @ x
    scores = x.T * (years.new - expected)  # (2, years)
    influence_on_log = x_wanted @ np.linalg.solve(information, scores)
    return ratio, ratio[:, None] * influence_on_log * np.sqrt(n / (n - 2))


def _in_order_of_ratio(years: Years) -> Years:
    """The years that had a catch, from the lowest new / old to the highest."""
    years = years.take((years.new > 0) | (years.old > 0))  # 0 / 0 is no ratio, whether its rows are absent or zero
    angle = np.arctan2(years.new, years.old)  # rises with the ratio, and is finite where old is 0
    return years.take(np.argsort(angle, kind="stable"))


def _trimmed(years: Years, trim: int) -> Years:
    """The years, which are in the order of their ratios, without ``trim`` at each end."""
    kept = years.take(slice(trim, len(years) - trim))
    if len(years) - 2 * trim < 2 or not kept.old.any():
        raise InputError(
            f"a ratio needs two overlapping years or more, with some catch by the old method; {len(years)} "
            f"had a catch and {2 * trim} are trimmed. Pool classes, or trim less."
        )
    return kept


def _winsorized(influence: Array, trim: int) -> Array:
    """The influence of all the years, a trimmed one counting as the nearest that was kept (Yuen's variance).

    The kept years alone vary too little, since they were chosen for being alike.
    """
    padded = np.pad(np.atleast_2d(influence), [(0, 0), (trim, trim)], mode="edge")
    return padded - padded.mean(axis=1, keepdims=True)


def _ratio_of_variances(years: Years, old_column: str) -> float:
    """Σ Var(new) / Σ Var(old), which puts an old variance on the new method's scale."""
    if not years.old_variance.any():
        raise InputError(f"{old_column!r} is 0 throughout the overlap, so it has no ratio. Leave variance= out.")
    return years.new_variance.sum() / years.old_variance.sum()


def estimate_ratios(overlap: Overlap, history: History, names: Names, covariance: str, trim: int) -> Ratios:
    """The ratio for each row of the history, from the overlapping years of its class."""
    row_count = len(history.rows)
    ratio = np.ones(row_count)
    ratio_of_variances = np.ones(row_count)
    influence = np.zeros((row_count, overlap.figures.code.max() + 1))
    fewest_years = _SHORT_OVERLAP

    for code in np.unique(history.class_of_row):
        in_overlap = overlap.class_of_row == code
        in_history = history.class_of_row == code
        years = _in_order_of_ratio(overlap.figures.take(in_overlap).summed())
        fewest_years = min(fewest_years, len(years))
        try:
            kept = _trimmed(years, trim)
            if names.trend:
                ratio[in_history], of_kept_years = _trended_ratio(kept, history.covariate[in_history])
            else:
                ratio[in_history], of_kept_years = _ratio_of_means(kept, covariance)
        except InputError as error:
            which = show_row(overlap.rows, names.classes, in_overlap) or "the overlap"
            raise InputError(f"For {which}, {error}") from None

        places = np.ix_(in_history, years.code)
        if covariance == "sample":
            influence[places] = _winsorized(of_kept_years, trim)
        else:  # the report gives a trimmed year no part in the error
            influence[places] = np.pad(of_kept_years, trim)
        if names.variances:
            ratio_of_variances[in_history] = _ratio_of_variances(kept, names.variances[1])

    if names.trend and fewest_years < _SHORT_OVERLAP:
        span = plural(fewest_years, "overlapping year")
        warn(f"A trend from {span} is unreliable, above all far from them. Prefer one ratio.")
    return Ratios(ratio, influence, ratio_of_variances)
