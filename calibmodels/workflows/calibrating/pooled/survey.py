"""The steps of the pooled method, for every species and measure together."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from calibmodels.common import columns
from calibmodels.common.arrays import Array, weighted_quantiles
from calibmodels.common.errors import InputError
from calibmodels.common.parallel import reason, run_all
from calibmodels.workflows.calibrating.catches import Catches
from calibmodels.workflows.calibrating.pooled.capped_fit import CappedFit, fit_capped
from calibmodels.workflows.calibrating.pooled.common import Common, Posterior, estimate_common
from calibmodels.workflows.calibrating.pooled.deciding import (
    description_probabilities,
    description_shares,
    log_evidence,
)
from calibmodels.workflows.calibrating.pooled.describing import Describer, Species
from calibmodels.workflows.calibrating.pooled.evidence import cap_sd, evidence_of, typical_dispersion
from calibmodels.workflows.calibrating.pooled.layout import Layout
from calibmodels.workflows.calibrating.recommendation import FAILED, Recommendation, failed, too_few
from calibmodels.workflows.calibrating.tables import Item, Key
from calibmodels.workflows.calibrating.terms import PairTerms

_UNLIKE_GEARS = 6  # a typical ratio beyond this is too far from 1 for priors about 1
_PAIRS_FOR_OFFSET = 10
_FEWEST_IN_POOL = 20  # species, for a common distribution of their own to be worth having


@dataclass(frozen=True)
class Learnt:
    """What all the species together have taught.

    Attributes
    ----------
    dispersions : by measure, the typical dispersion between hauls.
    cap_sd : τ.
    offset : that of the layout.
    pool_of : for each species, the number of the pool within which it borrows.
    outlying : the species that are far from the rest of their pool.
    commons, shares : for each pool, its common distribution and how common each description is.
    """

    dispersions: dict[str, float]
    cap_sd: float
    offset: float
    pool_of: dict[Any, int]
    outlying: list[Any]
    commons: list[Common]
    shares: list[Array]

    def as_plain(self) -> dict[str, Any]:
        """Its figures, for saving."""
        return asdict(self)

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Learnt":
        """The inverse of ``as_plain``."""
        return cls(**{**plain, "commons": [Common(**figures) for figures in plain["commons"]]})


@dataclass(frozen=True)
class _Job:
    """The capped fit of one species in one measure, or why there is none. In a survey, no error stops the others."""

    layout: Layout
    in_survey: bool

    def __call__(self, task: tuple[Catches, str, Array]) -> CappedFit | str:
        catches, measure, term_columns = task
        try:
            fit = fit_capped(catches, measure, self.layout, term_columns)
        except Exception as error:
            if self.in_survey or isinstance(error, InputError):
                return reason(error)
            raise
        is_finite = np.isfinite(fit.pair_scores).all() and np.isfinite(fit.dispersion)
        return fit if is_finite else "Its catches are too large or too small to compute with."


def _numbered_alike(everyone: Sequence[Catches]) -> list[Array]:
    """For each measure of one species, a number for each of its pairs that is the same in all of them."""
    numbers: dict[Any, int] = {}
    numbered = []
    for catches in everyone:
        keys = [columns.as_key(label) for label in catches.labels]
        if len(set(keys)) < len(keys):  # so the spelling matters
            keys = catches.labels
        numbered.append(np.array([numbers.setdefault(key, len(numbers)) for key in keys]))
    return numbered


def _offset(items: Mapping[Key, Item]) -> float:
    """The log of the vessels' typical ratio if that is far from 1, as between unlike gears; and otherwise 0."""
    log_ratios, weights = [], []
    for item in items.values():
        if item.catches is None:
            continue
        first, second = (totals[totals > 0] for totals in item.catches.totals)
        if len(first) and len(second):
            log_ratios.append(np.log(np.median(first) * len(first) / (np.median(second) * len(second))))
            weights.append(min(len(first), len(second)))
    if sum(weights) < _PAIRS_FOR_OFFSET:
        return 0.0
    typical = float(weighted_quantiles(np.array(log_ratios), np.array(weights), 0.5))
    return typical if abs(typical) > np.log(_UNLIKE_GEARS) else 0.0


def _fit_all(
    items: Mapping[Key, Item], layout: Layout, terms: PairTerms | None, n_jobs: int | None, progress: bool
) -> dict[Key, CappedFit | str]:
    tasks = {}
    for (species, measure), item in items.items():
        if item.catches is not None and item.catches.pairs_with_catch:
            term_columns = terms.matrix(item.catches.frame) if terms else np.zeros((len(item.catches.pairs), 0))
            tasks[species, measure] = item.catches, measure, term_columns
    job = _Job(layout, in_survey=any(species is not None for species, _ in items))
    done = run_all(job, list(tasks.values()), n_jobs, progress, "fit")
    if len(done) < len(tasks):
        raise KeyboardInterrupt  # part of a survey would give every species another factor
    return {key: done[i] for i, key in enumerate(tasks)}


def _species_with_evidence(
    items: Mapping[Key, Item], fits: Mapping[Key, CappedFit], dispersions: Mapping[str, float], tau: float
) -> dict[Any, Species]:
    fits_of: dict[Any, dict[str, CappedFit]] = defaultdict(dict)
    catches_of: dict[Any, dict[str, Any]] = defaultdict(dict)
    for (code, measure), fit in fits.items():
        fits_of[code][measure] = fit
        catches_of[code][measure] = items[code, measure].catches
    everyone = {}
    for code, by_measure in fits_of.items():
        pairs = _numbered_alike(list(catches_of[code].values()))
        evidence = evidence_of(list(by_measure.values()), pairs, [dispersions[name] for name in by_measure], tau)
        everyone[code] = Species(catches_of[code], by_measure, evidence)
    return everyone


def _pools(everyone: Mapping[Any, Species], groups: Mapping[Any, Any]) -> list[list[Any]]:
    """The species of each pool. Within a group, those that were never measured are kept apart if there are enough.

    A survey measures its fish, and only counts or weighs most other animals, which a trawl catches quite differently.
    """
    members: dict[Any, list[Any]] = defaultdict(list)
    for code in everyone:
        members[groups.get(code)].append(code)
    pools = []
    for codes in members.values():
        measured = [code for code in codes if everyone[code].has_lengths]
        unmeasured = [code for code in codes if not everyone[code].has_lengths]
        pools += [measured, unmeasured] if min(len(measured), len(unmeasured)) >= _FEWEST_IN_POOL else [codes]
    return pools


def _stacked(everyone: Mapping[Any, Species], codes: Sequence[Any]) -> tuple[Array, Array]:
    """Λ and h of some species."""
    evidence = [everyone[code].evidence for code in codes]
    return np.array([one.precision for one in evidence]), np.array([one.shift for one in evidence])


def _learn(
    items: Mapping[Key, Item], fits: Mapping[Key, CappedFit], layout: Layout, groups: Mapping[Any, Any]
) -> tuple[Learnt, dict[Any, Species]]:
    """What the species teach together, and each one's evidence."""
    dispersions = {}
    for measure in layout.measures:
        dispersions[measure] = typical_dispersion([fit for key, fit in fits.items() if key[1] == measure])
    tau = cap_sd(list(fits.values()))
    everyone = _species_with_evidence(items, fits, dispersions, tau)

    pool_of: dict[Any, int] = {}
    outliers, commons, shares = [], [], []
    for pool, codes in enumerate(_pools(everyone, groups)):
        precision, shift = _stacked(everyone, codes)
        pool_of |= dict.fromkeys(codes, pool)
        common, outlying = estimate_common(precision, shift, layout.prior_sd)
        outliers += [code for code, is_outlying in zip(codes, outlying, strict=True) if is_outlying]
        commons.append(common)
        shares.append(description_shares(log_evidence(common, precision, shift, outlying, layout), layout))
    return Learnt(dispersions, tau, layout.offset, pool_of, outliers, commons, shares), everyone


def _describers(
    everyone: Mapping[Any, Species], learnt: Learnt, layout: Layout, terms: PairTerms | None
) -> dict[Any, Describer]:
    """Each species with its posterior."""
    describers = {}
    for pool, (common, shares) in enumerate(zip(learnt.commons, learnt.shares, strict=True)):
        codes = [code for code in everyone if learnt.pool_of[code] == pool]
        if not codes:
            continue
        precision, shift = _stacked(everyone, codes)
        outlying = np.array([code in learnt.outlying for code in codes])
        posterior = Posterior.of(common, precision, shift, outlying)
        probabilities = description_probabilities(log_evidence(common, precision, shift, outlying, layout), shares)
        for i, (code, theta, cov) in enumerate(zip(codes, posterior.mean, posterior.whole_cov, strict=True)):
            describers[code] = Describer(everyone[code], layout, posterior, i, theta, cov, probabilities[i], terms)
    return describers


def analyse_pooled(
    items: Mapping[Key, Item],
    length: str | None,
    terms: PairTerms | None,
    groups: Mapping[Any, Any],
    against: Sequence[str],
    known: Learnt | None,
    n_jobs: int | None,
    progress: bool,
) -> tuple[dict[Key, Recommendation], Learnt]:
    """Each item's result, and what was learnt from all of them.

    ``groups`` has the group within which each species borrows. If these are only some of a survey's species, what
    was learnt from the whole survey is ``known``, and is kept.
    """
    measures = tuple(dict.fromkeys(measure for _, measure in items))
    offset = _offset(items) if known is None else known.offset
    layout = Layout(measures, length is not None, len(terms.names) if terms else 0, offset)
    outcomes = _fit_all(items, layout, terms, n_jobs, progress)
    fits = {key: fit for key, fit in outcomes.items() if isinstance(fit, CappedFit)}

    if known is None:
        learnt, everyone = _learn(items, fits, layout, groups)
    else:
        learnt, everyone = known, _species_with_evidence(items, fits, known.dispersions, known.cap_sd)
    describers = _describers(everyone, learnt, layout, terms)

    results: dict[Key, Recommendation] = {}
    for (code, measure), item in items.items():
        outcome = outcomes.get((code, measure))
        if isinstance(outcome, str):
            result = failed(outcome)
        elif code in describers and not (item.settled and item.settled.verdict == FAILED):
            result = describers[code].result(measure, length, against)
        else:
            result = item.settled or too_few("No pair had a catch in this measure.")
        results[code, measure] = replace(result, reasons=result.reasons + item.notes) if item.notes else result
    return results, learnt
