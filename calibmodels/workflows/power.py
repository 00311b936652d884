"""Planning a study: power, the smallest detectable change, and the number of pairs needed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from calibmodels.common import columns
from calibmodels.common.arrays import Array, Seed
from calibmodels.common.errors import InputError, check_alpha, check_choice, check_whole, muted
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.problem import Problem
from calibmodels.inference.by_pair.choice import choose_errors
from calibmodels.inference.fit import Fit
from calibmodels.inference.resampling import Pairs, Parametric, entropy_of, replicate
from calibmodels.models.binomial import Binomial
from calibmodels.results.paired import PairedResults

_MOST_PAIRS = 100_000  # far beyond any study


@dataclass(frozen=True)
class _Pilot:
    """A study's rows and true parameters. ``mean`` picks the mean log ρ over its rows out of ``theta``."""

    problem: Problem
    theta: Array
    integration: Integration
    pairs: int
    se: float
    lost_df: int
    moves: Array | None = None  # with errors by pair, how far each pair moves that mean

    @property
    def mean(self) -> Array:
        basis = self.problem.predictors[0].basis
        return np.pad(basis.mean(axis=1), (0, len(self.theta) - len(basis)))

    def critical(self, pairs: float, alpha: float) -> float:
        return float(stats.t.isf(alpha / 2, max(pairs - self.lost_df, 1)))

    def normal_power(self, log_rho: float, pairs: float, alpha: float) -> float:
        shift, df = abs(log_rho) / self.se * np.sqrt(pairs / self.pairs), max(pairs - self.lost_df, 1)
        with np.errstate(invalid="ignore"):  # SciPy 1.13 raises this flag in the far tail, with the right value
            return float(stats.nct.sf(self.critical(pairs, alpha), df, [min(shift, 30), -min(shift, 5)]).sum())


def _from_totals(totals: Any, sigma2: float | None) -> _Pilot:
    if sigma2 is None or not 0 <= sigma2 < np.inf:
        raise InputError(
            "With pilot totals, give sigma2=, the variance of log rho between pairs: 0.1 is low, 0.9 high."
        )
    if np.ndim(totals) != 1:
        raise InputError("pilot must be a fitted model, or both vessels' total catch at each pair.")
    total = columns.counts(columns.complete(pd.Series(np.asarray(totals), name="pilot")))
    if (total > 0).sum() < 3:
        raise InputError("The pilot needs at least three pairs with a catch.")
    # Only the totals are used; the split is drawn afresh in every replicate.
    with muted():
        model = Binomial.from_formula(
            "a | b ~ (1 | pair)", {"a": total, "b": 0, "pair": range(len(total))}, groups="pair"
        )
    se = float((1 / (sigma2 + 4 / total[total > 0])).sum() ** -0.5)
    return _Pilot(model.problem, np.array([0, np.sqrt(sigma2)]), Integration("quadrature", 11), len(model.endog), se, 1)


def _from_result(fit: Fit, sigma2: float | None) -> _Pilot:
    problem = fit.paired()
    smooth = any(term.grouping is None for term in problem.random)
    if (
        sigma2 is not None
        or smooth
        or problem.predictors[0].curves
        or not (problem.has_constant and fit.solution.converged)
    ):
        raise InputError(
            "Power from a fit needs a converged model with an intercept, linear terms and any group effects, and no "
            "sigma2=. For curves and smooths, use cm.simulation_study."
        )
    assert problem.pairs is not None
    lost = max(sum(term.structure.sds for term in problem.random), 1)
    pilot = _Pilot(problem, fit.solution.theta, fit.integration, int(problem.pairs.max()) + 1, 1.0, lost)
    se = float(np.sqrt(pilot.mean @ fit.solution.cov @ pilot.mean))
    if fit.robust is None or fit.errors.cov_type != "jackknife":
        return replace(pilot, se=se)
    moves = fit.robust.contributions @ (pilot.mean @ fit.influence.theta_loadings)
    return replace(pilot, se=se, pairs=len(moves), moves=moves * se / np.linalg.norm(moves))


@dataclass(frozen=True)
class _Statistic:
    """One simulated study's t statistic, signed so that the true direction is positive."""

    pilot: _Pilot
    log_rho: float
    pairs: int

    def __call__(self, rng: np.random.Generator) -> float | str:
        pilot, mean = self.pilot, self.pilot.mean
        if pilot.moves is not None:  # the model does not describe the pairs, so their own effects are drawn
            drawn = rng.choice(pilot.moves, self.pairs) * np.copysign(pilot.pairs, self.log_rho)
            return float((abs(self.log_rho) + drawn.mean()) / (drawn.std(ddof=1) or np.nan) * np.sqrt(self.pairs))
        problem = pilot.problem if self.pairs == pilot.pairs else Pairs(pilot.problem, count=self.pairs)(rng)
        truth = pilot.theta + (self.log_rho - mean @ pilot.theta) * mean
        solution = pilot.integration.solve(Parametric(problem, truth)(rng))
        if solution.undetermined(mean) or not solution.usable:
            return solution.failure
        return float(np.copysign(1, self.log_rho) * (mean @ solution.theta) / np.sqrt(mean @ solution.cov @ mean))


def _by_normal_theory(
    pilot: _Pilot, rho: float | None, pairs: int | None, power: float | None, alpha: float
) -> tuple[float, int]:
    count = pairs or pilot.pairs
    if rho is None:
        assert power is not None
        return optimize.brentq(lambda x: pilot.normal_power(x, count, alpha) - power, 0, 1e3 * pilot.se), count
    log_rho = float(np.log(rho))
    if power is not None:
        if pilot.normal_power(log_rho, _MOST_PAIRS, alpha) < power:
            raise InputError(
                f"rho={rho:g} is so near 1 that it needs over {_MOST_PAIRS:,} pairs. Aim at a larger change."
            )
        count = 3
        if pilot.normal_power(log_rho, count, alpha) < power:
            count = int(
                np.ceil(optimize.brentq(lambda n: pilot.normal_power(log_rho, n, alpha) - power, 3, _MOST_PAIRS))
            )
    return log_rho, count


def power(
    pilot: Any,
    *,
    rho: float | None = None,
    power: float | None = None,
    pairs: int | None = None,
    sigma2: float | None = None,
    alpha: float = 0.05,
    method: str = "simulation",
    cov_type: str | None = None,
    nrep: int = 1000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.Series:
    """The power of the two-sided t test that ρ = 1, or the ρ or the number of pairs that gives some power.

    Give ``rho`` for the power, ``power`` for the smallest detectable ρ above 1, or both for the pairs needed.

    Parameters
    ----------
    pilot : array_like or result
        Both vessels' total catch at each pair, to be analysed by Cadigan and Dowden's model VM. Or a fit, to be
        analysed by its own model; ρ is then the geometric mean over its rows.
    rho, power : float, optional
    pairs : int, optional
        The size of the planned study, in pairs with a catch; by default the pilot's. Other sizes resample it.
    sigma2 : float
        With totals, the variance of log ρ between pairs.
    alpha : float
    method : {"simulation", "normal"}
        ``"normal"`` is instant, and somewhat hopeful where catches are small. It is the only one for fits without
        a distribution or with sandwich errors.
    cov_type : str, optional
        A fit's errors, as for its ``calibration``: by default the jackknife, if pairs have several rows. The
        simulation then resamples each pair's effect on the estimate.
    nrep, rng, n_jobs, progress
        As for ``result.bootstrap``. Solving for ρ or the pairs takes two rounds of ``nrep``.

    Returns
    -------
    Series
        ``rho``, ``change`` (100(ρ - 1)), ``pairs``, ``power``, its Monte Carlo error ``power_mcse``, and the share of
        replicates that ``failed``, which count as detecting nothing.

    Examples
    --------
    >>> int(cm.power([10, 40, 160] * 10, rho=1.25, power=0.8, sigma2=0.5, method="normal")["pairs"])
    103
    """
    check_alpha(alpha)
    check_choice("method", method, ("simulation", "normal"))
    if (rho is None and power is None) or None not in (rho, power, pairs):
        raise InputError(
            "Give rho= for the power, power= for the detectable change, or both (and no pairs=) for the pairs."
        )
    if (rho is not None and not 0 < rho < np.inf) or (power is not None and not alpha < power < 1):
        raise InputError("rho must be positive, and power must lie between alpha and 1.")
    fit = choose_errors(pilot.record, cov_type) if isinstance(pilot, PairedResults) else None
    study = _from_totals(pilot, sigma2) if fit is None else _from_result(fit, sigma2)
    drawable = fit is None or study.moves is not None or (fit.errors.cov_type == "nonrobust" and hasattr(pilot, "llf"))
    if method == "simulation" and not drawable:
        raise InputError("This fit's errors do not come from a distribution to simulate from. Use method='normal'.")
    log_rho, count = _by_normal_theory(study, rho, pairs and check_whole("pairs", pairs, 3), power, alpha)
    found, mcse, failed = study.normal_power(log_rho, count, alpha), 0.0, 0.0
    seed = np.random.SeedSequence(entropy_of(rng))
    for _ in range(0 if method == "normal" else 1 if power is None else 2):
        outcomes, failures = replicate(_Statistic(study, log_rho, count), nrep, seed, n_jobs, progress)
        statistics, critical = np.array([*outcomes.values(), *[0.0] * len(failures)]), study.critical(count, alpha)
        found = float(np.mean(np.abs(statistics) > critical)) if power is None else power
        mcse, failed = np.sqrt(found * (1 - found) / len(statistics)), len(failures) / len(statistics)
        if power is not None:
            # The statistic's mean grows with log ρ and the root of the pairs: move its quantile to the cut-off.
            factor = np.clip(1 + (critical - np.quantile(statistics, 1 - power)) / max(statistics.mean(), 0.5), 0.5, 2)
            log_rho, count = (
                (log_rho * factor, count) if rho is None else (log_rho, max(int(np.ceil(count * factor**2)), 3))
            )
    values = {"rho": np.exp(log_rho), "change": 100 * np.expm1(log_rho), "pairs": count}
    return pd.Series(values | {"power": found, "power_mcse": mcse, "failed": failed}, dtype=float)
