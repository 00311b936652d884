"""Signs that an unused column holds raising factors or sampled fractions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.checks.records import ROUNDING
from calibmodels.checks.vocabulary import is_named
from calibmodels.common.arrays import Array

#: Twice the gain in log-likelihood at which raising has plainly brought a pair's catches together: p < 0.005.
_CONVINCING = 8.0
_FEWEST_SUBSAMPLED = 10  # nobody subsamples so as to measure fewer fish than this
_LARGEST_FACTOR = 1e5  # larger numbers are labels or dates
_ROWS_PER_SUBSAMPLE = 3  # with fewer, a second value in a haul describes the row and not a second subsample
_CLEARLY_RAISED = 1.5  # a typical subsample is a half or less; factors nearer 1 may be ratios of effort
_WHOLE_SHARE = 1 / 4  # small catches are measured whole, and at least this share of hauls is small
_FEWEST_HAULS = 5  # of each kind, for a test by ranks to be able to reach _CONVINCING
_FEWEST_PAIRS = 8  # for two variances to be compared
_EFFORT_SPREAD = 0.4  # swept areas are fractions too, but their log ratio in a pair has a far smaller deviation


def subsampling_option(values: Array) -> str | None:
    """``"raising"`` or ``"sampled"``, if the values are in that option's range and are not all 1."""
    low = np.fmin.reduce(values, initial=np.inf)
    high = np.fmax.reduce(values, initial=-np.inf)
    if 0 < low < 1 and high <= 1:
        return "sampled"
    if low >= 1 and 1 < high < _LARGEST_FACTOR:
        return "raising"
    return None


@dataclass(frozen=True)
class _Hauls:
    """What each haul would hold if the column were of raising factors. Hauls 2i and 2i + 1 may be partners."""

    measured: Array
    raised: Array
    fished: Array
    raising: Array
    whole: Array  # measured whole
    subsampled: Array

    @classmethod
    def of(cls, haul: Array, measured: Array, raising: Array) -> "_Hauls":
        even_count = 2 * (int(haul.max(initial=0)) // 2 + 1)
        total = np.bincount(haul, measured, even_count)
        raised = np.bincount(haul, measured * raising, even_count)
        fished = total > 0
        by_haul = np.divide(raised, total, out=np.full(even_count, np.nan), where=fished)
        return cls(total, raised, fished, by_haul, np.abs(by_haul - 1) < ROUNDING, by_haul > 1 + ROUNDING)


def _steady_within_hauls(haul: Array, raising: Array, hauls_fished: int) -> bool:
    """Whether a haul has one value, or two among many rows."""
    subsamples = len(pd.DataFrame({"haul": haul, "raising": raising}).drop_duplicates())
    return subsamples <= max(hauls_fished, min(2 * hauls_fished, len(haul) / _ROWS_PER_SUBSAMPLE))


def _has_a_spike_at_one(hauls: _Hauls, raising: Array, option: str) -> bool:
    """Whether it is exactly 1 in many hauls and far from it in the rest, but is no code 1, 2, 3 and no total."""
    distinct, times = np.unique(raising, return_counts=True)
    is_code = option == "raising" and not (distinct % 1).any() and 2 * len(distinct) > distinct[-1]
    if is_code or np.median(hauls.raising[hauls.subsampled]) < _CLEARLY_RAISED:
        return False
    many_whole = hauls.whole.sum() >= max(hauls.fished.sum() * _WHOLE_SHARE, 2)
    one_is_common = times[0] >= times.max() / 2
    is_total = np.allclose(hauls.raising[hauls.fished], hauls.measured[hauls.fished])
    return bool(many_whole and one_is_common and not is_total)


def _mostly_above(first: Array, second: Array) -> bool:
    """Whether the first values plainly exceed the second, by Mann and Whitney's test."""
    m, n = len(first), len(second)
    ranks = pd.Series(np.concatenate([first, second])).rank().to_numpy()
    excess = ranks[:m].sum() - m * (m + n + 1) / 2
    variance = m * n * (m + n + 1) / 12
    return bool(excess > np.sqrt(_CONVINCING * variance))


def _raises_only_large_catches(hauls: _Hauls) -> bool:
    """Whether it departs from 1 just where the catch is large."""
    one_vessel_has_both = any(hauls.whole[side::2].any() and hauls.subsampled[side::2].any() for side in (0, 1))
    if not one_vessel_has_both or min(hauls.whole.sum(), hauls.subsampled.sum()) < _FEWEST_HAULS:
        return False
    small_subsampled_catch = np.quantile(hauls.raised[hauls.subsampled], 0.1)
    large_whole_catch = np.quantile(hauls.measured[hauls.whole], 0.75)
    if small_subsampled_catch < max(large_whole_catch, _FEWEST_SUBSAMPLED):
        return False
    return _mostly_above(hauls.measured[hauls.subsampled], hauls.measured[hauls.whole])


def _brings_partners_together(hauls: _Hauls) -> bool:
    """Whether raising makes the log ratio of a pair's catches plainly less variable."""
    both = hauls.fished[::2] & hauls.fished[1::2]
    if both.sum() < _FEWEST_PAIRS:
        return False
    before = np.log(hauls.measured[::2][both] / hauls.measured[1::2][both])
    after = np.log(hauls.raised[::2][both] / hauls.raised[1::2][both])
    likelihood_ratio = both.sum() * np.log((before.var() + ROUNDING) / (after.var() + ROUNDING))
    return bool(likelihood_ratio > _CONVINCING and (after - before).std() > _EFFORT_SPREAD)


def forgotten_subsampling(
    names: Sequence[Any], values: Array, measured: Array, haul: Array, paired: bool
) -> str | None:
    """The option that some unused values seem to be meant for: ``"raising"``, ``"sampled"`` or None.

    The arrays have an entry for each record of fish. If ``paired``, hauls 2i and 2i + 1 are partners.
    """
    option = subsampling_option(values)
    if option is None or any(is_named(option, name) for name in names):
        return option

    known = ~np.isnan(values) & (measured > 0)
    raising = values[known] if option == "raising" else 1 / values[known]
    if not paired and (raising < 1 + ROUNDING).sum() < 2:
        return None  # without partners, every sign needs some hauls that were measured whole

    hauls = _Hauls.of(haul[known], measured[known], raising)
    if not hauls.subsampled.any() or not _steady_within_hauls(haul[known], raising, int(hauls.fished.sum())):
        return None
    partners_differ = (np.abs(hauls.raising[::2] - hauls.raising[1::2]) > ROUNDING).any()
    if paired and not partners_differ:
        return None  # it describes the station

    if _has_a_spike_at_one(hauls, raising, option) or _raises_only_large_catches(hauls):
        return option
    if paired and (hauls.whole.any() or option == "sampled") and _brings_partners_together(hauls):
        return option
    return None
