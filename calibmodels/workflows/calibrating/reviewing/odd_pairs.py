"""The pairs in which one vessel caught too much or too little of everything, as when a net is torn.

For species s in pair p, y is the log of the first vessel's catch over what the factor expects from the second's. It is
the mean of that for numbers and that for weights, where both vessels have them, so that no species counts twice.

    y = μ_s + u_p + e,    Var(e) = σ²_s + the variance of a small catch

μ is there because a factor converts a mean catch, and a typical tow has another ratio. u is the luck that the species
of one tow share. A species that only one vessel caught has no true ratio, and counts for little. A pair's log ratio m
is the mean of y - μ, weighted by w = 1 / Var(e), and

    z = (m - the median m) / √(τ² + κ / Σw)

τ² is the variance of the shared luck, and κ ≥ 1 allows for more of it in poor tows. Both are fitted to the pairs by
Huber's robust scale, which a few bad pairs do not inflate. The p-value is Student's, for the error of that scale, with
Bonferroni's allowance for the number of pairs.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from statsmodels.stats.multitest import multipletests

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, warn
from calibmodels.fitting.capping import cap_weights, pair_sizes
from calibmodels.workflows.calibrating.catches import EXPOSURES, Catches
from calibmodels.workflows.calibrating.reviewing.overruled import Overruled
from calibmodels.workflows.calibrating.reviewing.trial import Trial
from calibmodels.workflows.calibrating.tables import Key

_ALPHA = 0.05
_FEWEST_PAIRS = 5  # with fewer there is no telling what is usual
_SWEEPS = 10  # of estimating the species' and the pairs' figures in turn
_FAILED_TOW_VARIANCE = 2.0  # of y, in a pair that has no species in common, where the zeros are all that there is
_TYPICAL_PAIRS = 5  # a species' σ² is averaged with that of all species, which counts as this many pairs
_LEAST_VARIANCE = 0.01  # of σ², so that no species decides alone
_CENTRE_VARIANCE = 0.5  # of μ among species
# These two were chosen by how often a torn net was found in real trials.
_ZERO_VARIANCE = 10.0  # of y, where one vessel caught none
_COUNTING = 0.2  # of the binomial variance of a log ratio; most of it lies in the zeros
_HUBER = 2.0  # standard deviations, beyond which a value counts as if it were there
_HUBER_MEAN_SQUARE = stats.chi2.cdf(_HUBER**2, 3) + _HUBER**2 * stats.chi2.sf(_HUBER**2, 1)  # of a normal, so clipped
_SCALE_EFFICIENCY = 0.6  # the degrees of freedom of the robust scale, for each pair
_NAMED = 3  # species in ``moves``


def log_factors(trial: Trial) -> dict[Key, Array]:
    """log ρ on every row. A species without a factor takes the median of those with one."""
    levels = [result.overall().link[0] for result in trial.factors.values() if result.is_usable]
    typical = np.median(levels) if levels else 0.0
    log_rho = {}
    for key, catches in trial.catches.items():
        result, terms = trial.factors[key], trial.analysis.terms
        if result.is_usable:
            log_rho[key] = result.applied(catches.lengths, None if terms is None else terms.matrix(catches.frame))
        else:
            log_rho[key] = np.full(len(catches.frame), typical)
    return log_rho


def _log_ratios(catches: Catches, log_rho: Array, measure: str) -> tuple[Array, Array, Array]:
    """For each of one measure's pairs: y, whether both vessels caught any, and the variance of counting or NaN."""
    exposures = catches.frame[list(EXPOSURES)].to_numpy(float).T
    share = special.expit(log_rho + np.log(exposures[0] / exposures[1]))
    first, second = (np.bincount(catches.pairs, amounts) for amounts in catches.measured)
    total = first + second
    expected = np.bincount(catches.pairs, share * catches.measured.sum(axis=0)) / total  # the first vessel's share

    # Where one vessel caught none, a small catch of this species is added, and shared as expected.
    by_both = (first > 0) & (second > 0)
    added = np.where(by_both, 0, np.quantile(total, 0.1))
    y = np.log((first + added * expected) / (second + added * (1 - expected))) - special.logit(expected)

    are_counts = measure != "biomass" and np.mean(total % 1 == 0) > 1 / 2
    counting = _COUNTING / (total * expected * (1 - expected)) if are_counts else np.full(len(y), np.nan)
    return y, by_both, counting


def cells_of(trial: Trial, log_rho: Mapping[Key, Array]) -> pd.DataFrame:
    """A row for each species in each pair that caught it: their codes, ``y``, and the variance of a ``small`` catch."""
    codes = {species: code for code, species in enumerate(dict.fromkeys(species for species, _ in trial.catches))}
    blocks = []
    for (species, measure), catches in trial.catches.items():
        keys = np.tile([codes[species], 0, measure == "biomass"], (len(catches.labels), 1))
        keys[catches.pairs, 1] = trial.pairs[species, measure]
        blocks.append(np.column_stack([keys, *_log_ratios(catches, log_rho[species, measure], measure)]))
    rows = pd.DataFrame(np.vstack(blocks), columns=["species", "pair", "is_weight", "y", "by_both", "counting"])

    cell = ["species", "pair"]
    rows["any_by_both"] = rows.groupby(cell)["by_both"].transform("max")
    rows["y"] = rows["y"].where(rows["by_both"] == rows["any_by_both"])
    cells = rows.groupby([*cell, "is_weight"]).mean().groupby(cell).mean().reset_index()
    of_zero = np.where(cells.groupby("pair")["any_by_both"].transform("max"), _ZERO_VARIANCE, _FAILED_TOW_VARIANCE)
    cells["small"] = cells["counting"].fillna(0) + np.where(cells["any_by_both"], 0, of_zero)
    return cells.astype(dict.fromkeys(cell, int))


def _pair_means(cells: pd.DataFrame) -> tuple[Array, Array]:
    """Each pair's m, and the variance 1 / Σw that it would have if the species shared no luck."""
    species, pair, y, small = (cells[name].to_numpy() for name in ("species", "pair", "y", "small"))
    centre, spread = np.zeros(species.max() + 1), np.ones(species.max() + 1)  # μ and σ²
    luck = np.zeros(pair.max() + 1)  # u
    for _ in range(_SWEEPS):
        weight = 1 / (spread[species] + small)
        centre = np.bincount(species, weight * (y - luck[pair])) / (np.bincount(species, weight) + 1 / _CENTRE_VARIANCE)
        departure = y - centre[species]
        variance = 1 / np.bincount(pair, weight)
        mean = np.bincount(pair, weight * departure) * variance
        shared = max(float(np.mean(mean**2 - variance)), 0.0)
        luck = mean * shared / (shared + variance)

        # σ² by the method of moments. A small catch says little about it.
        unexplained = (departure - luck[pair]) ** 2 + (variance * shared / (shared + variance))[pair] - small
        information = (spread[species] * weight) ** 2
        typical = information @ unexplained / information.sum()
        squares = np.bincount(species, information * unexplained) + _TYPICAL_PAIRS * typical
        spread = np.maximum(squares / (np.bincount(species, information) + _TYPICAL_PAIRS), _LEAST_VARIANCE)
    return mean, variance


def _whole_variance(departure: Array, variance: Array) -> Array:
    """τ² + κ / Σw, from each pair's m less the median, and its 1 / Σw."""

    def loss(parameters: Array) -> float:
        """Minus twice the normal log-likelihood, in which a z beyond the bound pulls on the scale as one at it does."""
        whole = parameters[0] + parameters[1] * variance
        squares = departure**2 / whole
        beyond = _HUBER**2 * np.log(np.maximum(squares / _HUBER**2, 1))
        return float(np.mean(np.minimum(squares, _HUBER**2) + beyond + _HUBER_MEAN_SQUARE * np.log(whole)))

    shared, inflation = optimize.minimize(loss, [np.median(departure**2), 1], bounds=[(0, None), (1, None)]).x
    return shared + inflation * variance


def ranked(cells: pd.DataFrame) -> pd.DataFrame:
    """The figures of each pair, by its code, the oddest first."""
    mean, variance = _pair_means(cells)
    departure = mean - np.median(mean)
    z, pvalue = np.full((2, len(mean)), np.nan)
    if len(mean) >= _FEWEST_PAIRS:
        z = departure / np.sqrt(_whole_variance(departure, variance))
        pvalue = multipletests(2 * stats.t.sf(np.abs(z), _SCALE_EFFICIENCY * (len(z) - 1)), method="bonferroni")[1]
    table = pd.DataFrame({"species": np.bincount(cells["pair"]), "ratio": np.exp(departure), "z": z, "pvalue": pvalue})
    return table.assign(flagged=pvalue < _ALPHA).take(np.lexsort([-np.abs(departure), -np.abs(z)]))


def _shifts(catches: Catches, log_rho: Array) -> Array:
    """About how far each pair moves log ρ: the log ratio of the capped totals, less the same without that pair."""
    share = special.expit(log_rho)
    weights = cap_weights(pair_sizes(catches.raised, share, catches.pairs))
    both = weights * np.array([np.bincount(catches.pairs, side) for side in catches.raised * [1 - share, share]])
    totals = both.sum(axis=1, keepdims=True) + both.mean()  # with one more average pair, so that neither is ever 0
    lost = np.log1p(-both / totals)
    return lost[1] - lost[0]


def _most_moved(trial: Trial, log_rho: Mapping[Key, Array], names: Mapping[Any, str]) -> list[str]:
    """For each pair, the species whose factors it moves by the most standard errors, in any measure."""
    everyone = list(dict.fromkeys(species for species, _ in trial.catches))
    moved = np.zeros((len(trial.labels), len(everyone)))
    column_of = {species: column for column, species in enumerate(everyone)}
    for (species, measure), catches in trial.catches.items():
        result = trial.factors[species, measure]
        if species is None or not result.is_usable or isinstance(result, Overruled):
            continue
        own_share = 1 - result.figures().get("borrowed", 0.0)
        shifts = (
            np.abs(_shifts(catches, log_rho[species, measure])) * own_share / result.overall().link_se[0].clip(1e-8)
        )
        np.maximum.at(moved[:, column_of[species]], trial.pairs[species, measure], shifts[catches.pairs])

    shown = [names.get(species, str(species)) for species in everyone]
    most = np.argsort(-moved, axis=1, kind="stable")[:, :_NAMED]
    return [" | ".join(shown[column] for column in row if moved[pair, column]) for pair, row in enumerate(most)]


def rank_pairs(trial: Trial, names: Mapping[Any, str]) -> pd.DataFrame:
    """The table of ``study.pairs``."""
    if trial.is_unpaired:
        raise InputError("These hauls are unpaired, so there are no pairs to compare. See the study's checks instead.")
    if not trial.catches:
        raise InputError("The study has no catches, so there are no pairs to compare. See the reasons in its table.")
    log_rho = log_factors(trial)
    cells = cells_of(trial, log_rho)
    if cells["pair"].is_unique:
        warn(
            "No pair has more than one species, so a bad tow cannot be told from a patchy catch. To see all that each "
            "pair caught, use a study of all the species, made with by= and groups=."
        )

    table = ranked(cells)
    table["moves"] = np.array(_most_moved(trial, log_rho, names), object)[table.index]
    return table.set_axis(pd.Index(trial.labels, name=trial.pair_column, tupleize_cols=False).take(table.index))
