"""Signs in a table that something was forgotten: subsampling, a second species, a code for "not measured".

A column's name is one sign and what its values do is another. Either is enough, and clean data show neither.
"""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural, warn


def _named(pattern: str, name: Any) -> bool:
    """Whether a name matches, once ``SubFactor`` and ``sub.factor`` are both ``sub factor``."""
    words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))).lower()
    return re.search(pattern, words) is not None


_SUBSAMPLING = {"raising": r"rais|(sub|sampl\w*) ?fac|expan|expf|\b[rs]f\b", "sampled": r"samp|frac"}
_SPECIES = r"^(species|spec|sp|spp|svspp|taxon|taxa)( ?(code|id|name))?$|aphia|(scientific|sci|common|latin) ?name"
_SEX = r"sex|gender"
#: What divides one species' catch, and so may be added up.
_PARTS = _SEX + r"|matur|stage|\bage|\bcat|class|size|grade|len|sampl|basket|shell"
#: Twice the gain in log-likelihood at which raising has plainly brought a pair's catches together: p < 0.005.
_CONVINCING = 8.0
_FEWEST_SUBSAMPLED = 10  # nobody subsamples so as to measure fewer fish than this
_ROUNDING = 1e-9  # factors that differ by less are the same
_LARGEST_FACTOR = 1e5  # larger numbers are labels or dates
_ROWS_PER_SUBSAMPLE = 3  # with fewer, a second value in a haul describes the row and not a second subsample
_CLEARLY_RAISED = 1.5  # a typical subsample is a half or less; factors nearer 1 may be ratios of effort
_WHOLE_SHARE = 1 / 4  # small catches are measured whole, and at least this share of hauls is small
_FEWEST_HAULS = 5  # of each kind, for a test by ranks to be able to reach _CONVINCING
_FEWEST_PAIRS = 8  # for two variances to be compared
_EFFORT_SPREAD = 0.4  # swept areas are fractions too, but their log ratio in a pair has a far smaller deviation
_EVEN_GAPS, _EVEN_SHARE = 5, 0.7  # sizes have more steps than this, mostly alike; species' codes are scattered
_REPEATS_LEFT = 1 / 3  # a column of species explains most of the rows that repeat
_HAULS_PER_SPECIES = 1.5  # a species turns up in haul after haul, whereas a haul's or a fish's own number does not
_CODES = (-9999, -999, -99, -9, -1, 99, 999, 9999, 99999)  # usual for "not measured"
_FEWEST_VALUES = 4  # fewer have no range to stand apart from
_CODE_RANGES, _CODE_STEPS, _CODE_GAPS = 0.25, 10, 3  # how far above the rest a code must be, lest it be a big fish
_WILD = 10.0  # a value this many ranges away from the rest is no tail of theirs


def raising_factors(values: pd.Series) -> Array:
    """Raising factors, which are 1 or more."""
    found = columns.numbers(values)
    remedy = "A raising factor is caught ÷ measured, so 1 or more. For fractions use sampled=."
    columns.refuse(values, found < 1 - _ROUNDING, "impossible raising factor", remedy)
    return found.clip(min=1)


def is_pair(name: Any) -> bool:
    """Whether a column is named as pairs usually are."""
    return str(name).lower() in ("station", "pair", "haul", "tow", "set")


def is_haul(name: Any) -> bool:
    """Whether a column is named as hauls are, as in ``haul_id`` or ``TowNo``."""
    return _named(r"^(haul|tow|set|fleet|string)( ?(id|no|nr|num|number|code))?$", name)


def is_species(name: Any) -> bool:
    """Whether a column is named as species are."""
    return _named(_SPECIES, name)


def is_subsampling(name: Any) -> bool:
    """Whether a column is named as fractions or raising factors are."""
    return any(_named(pattern, name) for pattern in _SUBSAMPLING.values())


def is_key(name: Any, values: pd.Series) -> bool:
    """Whether a column plainly labels rows, and is no amount to be added up."""
    named = _named(_SEX, name) or is_species(name) or is_subsampling(name) or is_pair(name)
    return named or values.dtype.kind not in "iuf"


def subsampling_option(values: Array) -> str | None:
    """``"raising"`` or ``"sampled"``, if the values are in that option's range and are not all 1."""
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    return "sampled" if 0 < low < 1 and high <= 1 else "raising" if low >= 1 and 1 < high < _LARGEST_FACTOR else None


def _mostly_above(first: Array, second: Array) -> bool:
    """Whether the first values plainly exceed the second, by Mann and Whitney's test."""
    ranks, (m, n) = pd.Series(np.concatenate([first, second])).rank().to_numpy(), (len(first), len(second))
    return bool(ranks[:m].sum() - m * (m + n + 1) / 2 > np.sqrt(_CONVINCING * m * n * (m + n + 1) / 12))


def forgotten_subsampling(
    names: Sequence[Any], values: Array, measured: Array, haul: Array, paired: bool
) -> str | None:
    """The option that some unused values seem to be meant for.

    The arrays have an entry for each record of fish. If ``paired``, hauls 2i and 2i + 1 are partners.
    """
    if (option := subsampling_option(values)) is None:
        return None
    if any(_named(_SUBSAMPLING[option], name) for name in names):
        return option
    known = ~np.isnan(values) & (measured > 0)
    factors, measured, haul = values[known] ** (1 if option == "raising" else -1), measured[known], haul[known]
    if not paired and (factors < 1 + _ROUNDING).sum() < 2:
        return None  # without partners, every sign needs some hauls that were measured whole
    size = 2 * (int(haul.max(initial=0)) // 2 + 1)
    counted, raised = np.bincount(haul, measured, size), np.bincount(haul, measured * factors, size)
    fished = counted > 0
    subsamples = len(pd.unique(haul + 1j * factors))
    if not fished.any() or subsamples > max(fished.sum(), min(2 * fished.sum(), len(haul) / _ROWS_PER_SUBSAMPLE)):
        return None  # it is not steady within hauls
    by_haul = np.divide(raised, counted, out=np.full(size, np.nan), where=fished)
    whole, partly = np.abs(by_haul - 1) < _ROUNDING, by_haul > 1 + _ROUNDING
    if not partly.any() or (paired and not (np.abs(by_haul[::2] - by_haul[1::2]) > _ROUNDING).any()):
        return None  # it describes the station
    distinct, times = np.unique(factors, return_counts=True)
    code = option == "raising" and not (distinct % 1).any() and 2 * len(distinct) > distinct[-1]
    if not code and np.median(by_haul[partly]) >= _CLEARLY_RAISED:
        spike = whole.sum() >= max(fished.sum() * _WHOLE_SHARE, 2) and times[0] >= times.max() / 2
        if spike and not np.allclose(by_haul[fished], counted[fished]):
            return option  # exactly 1 in many hauls and far from it in the rest, but not a code 1, 2, 3 or a total
    mixed = any(whole[side::2].any() and partly[side::2].any() for side in (0, 1))
    if mixed and min(whole.sum(), partly.sum()) >= _FEWEST_HAULS:
        large = np.quantile(raised[partly], 0.1) >= max(np.quantile(counted[whole], 0.75), _FEWEST_SUBSAMPLED)
        if large and _mostly_above(counted[partly], counted[whole]):
            return option  # it departs from 1 just where the catch is large
    both = fished[::2] & fished[1::2]
    if not paired or both.sum() < _FEWEST_PAIRS or not (whole.any() or option == "sampled"):
        return None
    before, after = (np.log(totals[::2][both] / totals[1::2][both]) for totals in (counted, raised))
    closer = both.sum() * np.log((before.var() + _ROUNDING) / (after.var() + _ROUNDING)) > _CONVINCING
    return option if closer and (after - before).std() > _EFFORT_SPREAD else None


def is_sex(name: Any, values: pd.Series) -> bool:
    """Whether a column tells males from females, by its name or its levels."""
    if _named(_SEX, name):
        return True
    levels = {str(level).strip().lower() for level in pd.unique(values)[:4]}
    return {"m", "f"} <= levels or {"male", "female"} <= levels


def is_flat(values: pd.Series) -> bool:
    """Whether a column holds single values, and not lists or records."""
    return values.ndim == 1 and all(map(pd.api.types.is_hashable, values.iloc[:20]))


def _is_measure(values: pd.Series) -> bool:
    """Whether a column holds sizes or numbers, and not labels: fractions, or many evenly spaced values."""
    if values.dtype.kind not in "iuf":
        return False
    found = values.to_numpy(float, na_value=np.nan)
    distinct = np.unique(found[np.isfinite(found)])
    gaps = np.diff(distinct)
    return bool((distinct % 1).any() or (len(gaps) > _EVEN_GAPS and (gaps == gaps.min()).mean() > _EVEN_SHARE))


def _repeats(codes: Array, values: Any) -> tuple[int, Array]:
    """How many rows repeat another's code and value, and the codes of those combinations."""
    own, levels = pd.factorize(values)
    combined, distinct = pd.factorize(codes * (len(levels) + 1) + own + 1)
    return len(codes) - len(distinct), combined


def mixed_species(
    frame: pd.DataFrame,
    unused: Collection[Any],
    haul: Array | None,
    keys: Sequence[Any] | None,
    rows: Array | None = None,
) -> Any:
    """The unused column, if any, that seems to tell several species apart.

    One species has one row for each ``haul`` and combination of the arrays in ``keys``. Where rows may repeat
    anyway, as with one row per fish, ``keys`` is None. If only some ``rows`` of the frame count, the arrays
    are of those.
    """
    for name in filter(is_species, unused):
        if (
            is_flat(values := frame[name])
            and values.nunique() > 1
            and (rows is None or values.take(rows).nunique() > 1)
        ):
            return name
    if haul is None or keys is None or all(map(is_pair, unused)):
        return None
    repeated, codes = _repeats(haul, haul) if not len(keys) else (1, haul)
    for values in sorted(keys, key=lambda values: values.dtype.kind not in "iuf"):  # numbers are quicker to compare
        repeated, codes = _repeats(codes, values) if repeated else (0, codes)
    if repeated and rows is not None:
        frame = frame[list(unused)].take(rows)
    labels = []
    for name in unused if repeated else ():
        if not is_flat(values := frame[name]):
            continue
        if _named(_PARTS, name) or is_sex(name, values) or is_pair(name):
            repeated, codes = _repeats(codes, values)
        elif not _is_measure(values):
            labels.append(name)
    for name in sorted(labels, key=lambda name: frame[name].nunique()) if repeated else ():
        recurs = len(frame) - _repeats(haul, frame[name])[0] >= _HAULS_PER_SPECIES * frame[name].nunique()
        if recurs and _repeats(codes, frame[name])[0] <= repeated * _REPEATS_LEFT:
            return name
    return None


def species_note(frame: pd.DataFrame, name: Any, remedy: str) -> str:
    """What to say of the column that ``mixed_species`` found."""
    levels = frame[name].dropna().unique().tolist()
    if alike := columns.lookalikes(name, levels):
        remedy = f"{alike[0]} {remedy}"
    return (
        f"The rows seem to hold several species, which {name!r} tells apart ({listing(levels, 3)}), and they would be "
        f"taken as one. {remedy}; to pool them on purpose, drop that column."
    )


def report_species(frame: pd.DataFrame, name: Any, remedy: str) -> None:
    """Before rows are added up: an error if the column is plainly one of species, and otherwise a warning."""
    if str(name).lower() == "species":
        raise InputError(species_note(frame, name, remedy))
    warn(species_note(frame, name, remedy))


def _wild(distinct: Array) -> Array:
    """The few sorted values that stand far from the others, or are a usual code and stand apart from them."""
    rest = distinct
    while len(rest) > _FEWEST_VALUES:
        ordinary = rest[~np.isin(rest, _CODES)]
        if len(ordinary) < _FEWEST_VALUES:
            break
        low, high, step = ordinary[0], ordinary[-1], np.median(np.diff(ordinary))
        # 99 is a possible size too, and 999 is less often one.
        apart = ((rest < 0) & (low > 0) & (low - rest > 2 * step)) | (low - rest > (high - low) / 2)
        tail = max(_CODE_STEPS * step, _CODE_GAPS * (high - ordinary[-2]))
        apart |= rest - high > (high - low) * np.where(rest == 99, 1, _CODE_RANGES) + tail
        apart[0] |= rest[1] - rest[0] > _WILD * (rest[-1] - rest[1])
        apart[-1] |= rest[-1] - rest[-2] > _WILD * (rest[-2] - rest[0])
        if not apart.any():
            break
        rest = rest[~apart]
    return np.setdiff1d(distinct, rest) if len(rest) < len(distinct) < 2 * len(rest) else distinct[:0]


def wild_values(values: pd.Series, level: Array | None = None) -> list[str]:
    """A warning's text if a few of a column's numbers are far from the rest of their ``level``."""
    found = values.to_numpy(float, na_value=np.nan)
    wild = np.zeros(len(found), bool)
    for rows in [slice(None)] if level is None else pd.Series(level).groupby(level).indices.values():
        own = found[rows]
        if len(far := _wild(np.sort(pd.unique(own[np.isfinite(own)])))):
            wild[rows] = np.isin(own, far)
    if not wild.any():
        return []
    first = int(np.argmax(wild))
    rest = found[~wild & (True if level is None else level == level[first])]
    return [
        f"{values.name!r} has {plural(int(wild.sum()), 'value')} far from the rest (first: "
        f"{columns.where(values, first)}, {found[first]:g}; the others run from {np.nanmin(rest):g} to "
        f"{np.nanmax(rest):g}). One such value can bend a whole curve. If it is a code for 'not measured', make it "
        "missing, as with read_table(missing=)."
    ]
