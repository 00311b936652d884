"""Planning a trial: power, the smallest detectable change, and the number of pairs needed."""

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

_FEWEST_PAIRS = 3
_MOST_PAIRS = 100_000  # far beyond any trial


@dataclass(frozen=True)
class _Pilot:
    """A pilot trial's rows and true parameters. What is tested is the mean of log ρ over those rows.

    ``se`` is that mean's standard error with the pilot's number of ``pairs``, and its t test has ``lost_df`` fewer
    degrees of freedom than pairs. With errors by pair, ``dfbeta`` is each pair's effect on it, and Σ dfbeta² = se².
    """

    problem: Problem
    theta: Array
    integration: Integration
    pairs: int
    se: float
    lost_df: int
    dfbeta: Array | None = None

    @property
    def mean(self) -> Array:
        """c such that c'theta is the mean of log ρ."""
        basis = self.problem.predictors[0].basis
        return np.pad(basis.mean(axis=1), (0, len(self.theta) - len(basis)))

    def df(self, pairs: float) -> float:
        return max(pairs - self.lost_df, 1)

    def critical(self, pairs: float, alpha: float) -> float:
        return float(stats.t.isf(alpha / 2, self.df(pairs)))

    def normal_power(self, log_rho: float, pairs: float, alpha: float) -> float:
        """P(|t| > critical), for a noncentral t whose standard error falls as 1 / √pairs."""
        noncentrality = abs(log_rho) / self.se * np.sqrt(pairs / self.pairs)
        both_tails = [min(noncentrality, 30), -min(noncentrality, 5)]
        with np.errstate(invalid="ignore"):  # SciPy 1.13 raises this flag in the far tail, with the right value
            return float(stats.nct.sf(self.critical(pairs, alpha), self.df(pairs), both_tails).sum())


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
    variances = sigma2 + 4 / total[total > 0]  # of each pair's log ratio, when ρ is near 1
    se = float((1 / variances).sum() ** -0.5)  # of their weighted mean
    theta = np.array([0, np.sqrt(sigma2)])
    return _Pilot(model.problem, theta, Integration("quadrature", 11), pairs=len(model.endog), se=se, lost_df=1)


def _from_result(fit: Fit, sigma2: float | None) -> _Pilot:
    problem = fit.paired()
    is_linear = not problem.predictors[0].curves and all(term.grouping is not None for term in problem.random)
    if sigma2 is not None or not (is_linear and problem.has_constant and fit.solution.converged):
        raise InputError(
            "Power from a fit needs a converged model with an intercept, linear terms and any group effects, and no "
            "sigma2=. For curves and smooths, use cm.simulation_study."
        )
    assert problem.pairs is not None
    lost_df = max(sum(term.structure.sds for term in problem.random), 1)
    pilot = _Pilot(problem, fit.solution.theta, fit.integration, int(problem.pairs.max()) + 1, se=1.0, lost_df=lost_df)
    se = float(np.sqrt(pilot.mean @ fit.solution.cov @ pilot.mean))
    if fit.robust is None or fit.errors.cov_type != "jackknife":
        return replace(pilot, se=se)
    dfbeta = fit.robust.contributions @ (pilot.mean @ fit.influence.theta_loadings)
    return replace(pilot, se=se, pairs=len(dfbeta), dfbeta=dfbeta * se / np.linalg.norm(dfbeta))


@dataclass(frozen=True)
class _Statistic:
    """One simulated trial's t statistic, signed so that the true direction is positive."""

    pilot: _Pilot
    log_rho: float
    pairs: int

    def __call__(self, rng: np.random.Generator) -> float | str:
        if self.pilot.dfbeta is not None:
            return self._from_dfbeta(self.pilot.dfbeta, rng)
        return self._from_model(rng)

    def _from_dfbeta(self, dfbeta: Array, rng: np.random.Generator) -> float:
        """The model does not describe the pairs, so resample their pseudo-values, G·dfbeta, and take their t test."""
        deviations = rng.choice(dfbeta, self.pairs) * np.copysign(self.pilot.pairs, self.log_rho)
        estimate = abs(self.log_rho) + deviations.mean()
        sd = deviations.std(ddof=1) or np.nan
        return float(estimate / sd * np.sqrt(self.pairs))

    def _from_model(self, rng: np.random.Generator) -> float | str:
        """Draw catches from the pilot's model with its mean log ρ shifted, and refit it."""
        pilot = self.pilot
        mean = pilot.mean
        problem = pilot.problem if self.pairs == pilot.pairs else Pairs(pilot.problem, count=self.pairs)(rng)
        truth = pilot.theta + (self.log_rho - mean @ pilot.theta) * mean
        solution = pilot.integration.solve(Parametric(problem, truth)(rng))
        if solution.undetermined(mean) or not solution.usable:
            return solution.failure
        estimate = mean @ solution.theta
        se = np.sqrt(mean @ solution.cov @ mean)
        return float(np.copysign(1, self.log_rho) * estimate / se)


def _by_normal_theory(
    pilot: _Pilot, rho: float | None, pairs: int | None, power: float | None, alpha: float
) -> tuple[float, int]:
    """log ρ and the number of pairs, solving for whichever gives the ``power``."""
    n_pairs = pairs or pilot.pairs
    if rho is None:
        assert power is not None
        detectable = optimize.brentq(lambda x: pilot.normal_power(x, n_pairs, alpha) - power, 0, 1e3 * pilot.se)
        return detectable, n_pairs
    log_rho = float(np.log(rho))
    if power is None:
        return log_rho, n_pairs

    def excess_power(n: float) -> float:
        return pilot.normal_power(log_rho, n, alpha) - power

    if excess_power(_MOST_PAIRS) < 0:
        raise InputError(f"rho={rho:g} is so near 1 that it needs over {_MOST_PAIRS:,} pairs. Aim at a larger change.")
    if excess_power(_FEWEST_PAIRS) < 0:
        return log_rho, int(np.ceil(optimize.brentq(excess_power, _FEWEST_PAIRS, _MOST_PAIRS)))
    return log_rho, _FEWEST_PAIRS


def _needed_growth(statistics: Array, critical: float, power: float) -> float:
    """How many times larger the t statistics' mean must be, for a share ``power`` of them to pass ``critical``."""
    shortfall = critical - np.quantile(statistics, 1 - power)
    growth = 1 + shortfall / max(statistics.mean(), 0.5)
    return float(np.clip(growth, 0.5, 2))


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
        The size of the planned trial, in pairs with a catch; by default the pilot's. Other sizes resample it.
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
    trial = _from_totals(pilot, sigma2) if fit is None else _from_result(fit, sigma2)
    has_distribution = fit is None or (fit.errors.cov_type == "nonrobust" and hasattr(pilot, "llf"))
    if method == "simulation" and trial.dfbeta is None and not has_distribution:
        raise InputError("This fit's errors do not come from a distribution to simulate from. Use method='normal'.")
    if pairs:
        pairs = check_whole("pairs", pairs, _FEWEST_PAIRS)
    log_rho, n_pairs = _by_normal_theory(trial, rho, pairs, power, alpha)
    seed = np.random.SeedSequence(entropy_of(rng))
    if method == "normal":
        return _answer(log_rho, n_pairs, trial.normal_power(log_rho, n_pairs, alpha), mcse=0.0, failed=0.0)

    def simulate(log_rho: float, n_pairs: int) -> tuple[Array, float]:
        """The t statistics, with 0 for a failure, and the share that failed."""
        outcomes, failures = replicate(_Statistic(trial, log_rho, n_pairs), nrep, seed, n_jobs, progress)
        statistics = np.concatenate([list(outcomes.values()), np.zeros(len(failures))])
        return statistics, len(failures) / len(statistics)

    if power is None:
        statistics, failed = simulate(log_rho, n_pairs)
        power = float(np.mean(np.abs(statistics) > trial.critical(n_pairs, alpha)))
    else:
        for _ in range(2):  # correct the normal theory's answer: the mean of t is proportional to log ρ · √pairs
            statistics, failed = simulate(log_rho, n_pairs)
            growth = _needed_growth(statistics, trial.critical(n_pairs, alpha), power)
            if rho is None:
                log_rho *= growth
            else:
                n_pairs = max(int(np.ceil(n_pairs * growth**2)), _FEWEST_PAIRS)
    mcse = np.sqrt(power * (1 - power) / len(statistics))
    return _answer(log_rho, n_pairs, power, mcse, failed)


def _answer(log_rho: float, n_pairs: int, power: float, mcse: float, failed: float) -> pd.Series:
    trial = {"rho": np.exp(log_rho), "change": 100 * np.expm1(log_rho), "pairs": n_pairs}
    return pd.Series(trial | {"power": power, "power_mcse": mcse, "failed": failed}, dtype=float)
