"""The review panel's protocol: describe the pairs, check by length, and choose an estimator.

References
----------
Miller et al. (2010), NEFSC Ref. Doc. 10-05; Brooks et al. (2010), TRAC Ref. Doc. 2010/08, which
summarizes the panel's rule.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from calibmodels.checks.vocabulary import is_named
from calibmodels.common import columns
from calibmodels.common.errors import InputError, check_alpha, muted, plural, suggest, warn
from calibmodels.common.keys import as_list, find_rows
from calibmodels.common.meaning import read_meaning, unmeasured_catches
from calibmodels.common.noted_table import NotedTable
from calibmodels.formula.design import catch_names
from calibmodels.formula.roles import assign_roles, pair_option
from calibmodels.formula.totals import PAIR, Totals, left_side, pair_totals
from calibmodels.models.betabinomial import BetaBinomial
from calibmodels.models.gamma_weight import GammaWeight
from calibmodels.models.ratio import Ratio

_USABLE = 30  # (+,+) pairs
_RELIABLE = 51
_VERDICTS = {"none": "no factor", "caution": "use with caution", "reliable": "reliable"}
_NONE = dict.fromkeys(("rho", "se", "ci_lower", "ci_upper"), np.nan)


def _constant(
    build: Callable[..., Any], totals: Totals, rows: pd.DataFrame, alpha: float
) -> tuple[dict[str, float], str]:
    """One estimator's constant ρ with its error and limits, or NaN and the reason."""
    try:
        with muted():
            fit = build(f"{totals.left} ~ 1", rows, **totals.options).fit()
    except InputError as error:
        return _NONE, str(error)
    prediction = fit.get_prediction(rows.iloc[:1])
    if not np.isfinite(prediction.se[0]) or not fit.record.solution.usable:
        return _NONE, fit.record.solution.failure
    return dict(
        zip(_NONE, [prediction.predicted[0], prediction.se[0], *prediction.conf_int(alpha)[0]], strict=True)
    ), ""


def _with_empty_pairs(totals: Totals, by: list[str], data: pd.DataFrame, selected: bool) -> pd.DataFrame:
    """The totals with zeros for each species in each pair that has no row of it, as ``pair_catches`` gives none."""
    frame = totals.frame
    made = data.attrs
    if PAIR not in frame.columns:
        return frame
    caught = frame[list(totals.catches)].to_numpy().any(axis=1)
    if caught.all() and not selected and (seen := frame[PAIR].nunique()) < made.get("pairs", 0):
        warn(
            f"These rows have {seen:,} of the {made['pairs']:,} pairs that were fished, and none without a catch. If "
            "the others caught nothing, the tallies and means need them: pair with length=None or fill='all'."
        )
    meaning = read_meaning(data)
    within = [name for name in by if name in meaning.by or is_named("species", name)]
    if not within or any(data[name].hasnans for name in totals.catches if name in data.columns):
        return frame
    grid = frame[[PAIR, *(name for name in by if name not in within)]].drop_duplicates()
    frame = grid.merge(frame[within].drop_duplicates(), "cross").merge(frame, "left", [PAIR, *by])
    unknown = unmeasured_catches(data, meaning)  # caught, though they have no rows
    if len(unknown) and set(within) == set(meaning.by):
        unknown, roles = assign_roles(unknown, {"groups": list(meaning.pair)})
        unknown = unknown.assign(**{PAIR: unknown[roles["groups"][0]]})
        frame = frame[find_rows(frame, unknown, [*within, PAIR]) < 0]
    return frame.fillna(dict.fromkeys(totals.catches, 0) | dict.fromkeys(totals.options.get("effort", ()), 1))


def _fish_weights(catches: str, data: Any, by: list[str], options: dict[str, Any]) -> pd.DataFrame:
    """Each vessel's total weight over its total number in each cell, both raised row by row."""
    frame = columns.as_frame(data)
    frame, roles = assign_roles(frame, {"groups": pair_option(frame, options.get("groups"))})
    of_weights = [name for name in catch_names(left_side(catches) + " ~ 1") if name in frame.columns]
    frame = frame.fillna(dict.fromkeys(of_weights, 0))  # a haul that was not weighed is left out below, for its vessel
    with muted():  # these are the rows of the tallies, which have had their warnings
        rows = pair_totals(catches, frame, [*by, *roles.get("groups", ())], options | {"groups": False}, whole=False)
    weights = rows.standardized(rows.frame)
    numbers = replace(rows, catches=rows.options["counts"]).standardized(rows.frame)
    cells = [rows.frame[name] for name in by] or [np.full(len(rows.frame), "all")]
    mean_weights = {}
    for vessel, weight, number in zip(rows.vessels, weights, numbers, strict=True):
        if (partial := (weight > 0) != (number > 0)).any():
            warn(
                f"{vessel!r} has {plural(int(partial.sum()), 'row')} with fish but no weight, or a weight but no "
                "fish. Its mean fish weight leaves them out."
            )
        sums = pd.DataFrame({"weight": weight * ~partial, "number": number * ~partial}).groupby(cells, observed=True)
        mean_weights[f"fish_weight_{vessel}"] = sums["weight"].sum() / sums["number"].sum()
    return pd.DataFrame(mean_weights)


def describe_pairs(catches: str, data: Any, *, by: str | Sequence[str] = (), **options: Any) -> pd.DataFrame:
    """Tally the pairs, as in Miller et al. (2010), Tables 14 to 19 and 40 to 43.

    Parameters
    ----------
    catches : str
        ``"a | b"``: counts or weights.
    data : data frame
        One row per pair, or several with ``groups=``, which are then summed. Include the pairs where
        neither vessel caught any; a species with no row in a pair counts as not caught there.
    by : str or list of str, optional
        Columns to tally by, such as species or season.
    **options
        ``groups``, ``effort``, ``sampled`` and ``subset``, as for the models. If the catches are weights,
        ``counts=(a, b)`` names the columns with their numbers of fish.

    Returns
    -------
    DataFrame
        ``pairs``; the tallies ``(+,+)``, ``(+,0)``, ``(0,+)`` and ``(0,0)``, first vessel first; each vessel's mean
        catch per unit of effort, raised for subsampling; and Kendall's ``tau`` with its ``pvalue``, which are
        NaN where a vessel's catch never varies. ``counts`` adds ``fish_weight_<vessel>``, the vessel's total weight
        over its total number, both per unit of effort and raised.

    Examples
    --------
    >>> cm.describe_pairs("bigelow | albatross", cm.datasets.simulated_cod(), groups="station")["pairs"].item()
    636
    """
    names = as_list(by)
    totals = pair_totals(catches, data, names, options, whole=False)
    frame = _with_empty_pairs(totals, names, columns.as_frame(data), "subset" in options)

    def tally(rows: pd.DataFrame) -> dict[str, Any]:
        a, b = totals.standardized(rows)
        row: dict[str, Any] = {"pairs": len(rows)}
        row["(+,+)"] = ((a != 0) & (b != 0)).sum()
        row["(+,0)"] = ((a != 0) & (b == 0)).sum()
        row["(0,+)"] = ((a == 0) & (b != 0)).sum()
        row["(0,0)"] = ((a == 0) & (b == 0)).sum()
        for vessel, catch in zip(totals.vessels, (a, b), strict=True):
            row[f"mean_{vessel}"] = catch.mean()
        both_vary = np.ptp(a) > 0 and np.ptp(b) > 0 and len(a) > 2
        row["tau"], row["pvalue"] = stats.kendalltau(a, b) if both_vary else (np.nan, np.nan)
        return row

    if names:
        cells = frame.groupby(names, observed=True)
        table = pd.DataFrame([tally(rows) for _, rows in cells], cells.size().index)
    else:
        table = pd.DataFrame([tally(frame)], ["all"])
    return table.join(_fish_weights(catches, data, names, options)) if "counts" in totals.options else table


def _at_one_length(totals: Totals, rows: pd.DataFrame, min_pairs: int, alpha: float) -> dict[str, Any]:
    """Both estimators' factors for the rows of one length class, and any reason to doubt them."""
    pairs = totals.both_caught(rows)
    vessel_caught = rows[list(totals.catches)].to_numpy().any(axis=0)
    flags = []
    if not vessel_caught.any():
        flags.append("nothing caught")
    elif not vessel_caught.all():
        flags.append("caught by one vessel only")
    elif pairs < min_pairs:
        flags.append(f"only {plural(pairs, '(+,+) pair')}")

    row: dict[str, Any] = {"pairs": pairs}
    for label, model in (("ratio", Ratio), ("betabinomial", BetaBinomial)):
        estimate = _NONE
        if vessel_caught.all():
            estimate, failure = _constant(model.from_formula, totals, rows, alpha)
            if failure:
                flags.append(f"{label}: {failure}")
        row[label] = estimate["rho"]
        row[f"{label}_se"] = estimate["se"]
        row[f"{label}_lower"] = estimate["ci_lower"]
        row[f"{label}_upper"] = estimate["ci_upper"]
    row["ratio_over_betabinomial"] = row["ratio"] / row["betabinomial"]
    row["flag"] = "; ".join(flags)
    return row


def factors_at_length(
    catches: str,
    data: Any,
    *,
    length: str = "length",
    season: str | None = None,
    min_pairs: int = 5,
    alpha: float = 0.05,
    **options: Any,
) -> pd.DataFrame:
    """A separate factor for each length class, with the two checks of Brooks et al. (2010).

    Where the ratio and beta-binomial estimates agree, the class has enough data. Where the seasons'
    estimates agree, they can be pooled. ``cm.plots.factors_at_length`` draws the table.

    Parameters
    ----------
    catches : str
        ``"a | b"``.
    data : data frame
    length : str
        The column of length classes; see ``cm.bin_lengths``.
    season : str, optional
        A column whose levels get their own rows, after the pooled ones, which are called ``"all"``.
    min_pairs : int
        A class with fewer (+,+) pairs is flagged.
    **options
        ``groups``, ``effort``, ``sampled`` and ``subset``, as for the models.

    Returns
    -------
    DataFrame
        A row per season and class, with ``pairs`` (the (+,+) ones); ``ratio`` and ``betabinomial``, each with
        ``_se``, ``_lower`` and ``_upper``; ``ratio_over_betabinomial``; ``over_<season>``, this row's beta-binomial
        estimate over that season's; and ``flag``, which says why a row is doubtful or empty.

    Examples
    --------
    >>> table = cm.factors_at_length("bigelow | albatross", cm.datasets.simulated_cod()).set_index("length")
    >>> table.loc[35, "flag"], table.loc[107, "flag"]
    ('', 'nothing caught')
    """
    check_alpha(alpha)
    data = columns.as_frame(data)
    length = columns.spelt(data, length)
    totals = pair_totals(catches, data, [length, *([season] if season else [])], options)
    seasons = dict(iter(totals.frame.groupby(season, observed=True))) if season else {}
    if "all" in seasons:
        raise InputError(f"{season!r} has a level 'all', which is the name of the pooled rows. Rename that level.")
    records = []
    for name, members in ({"all": totals.frame} | seasons).items():
        for size, rows in members.groupby(length, observed=True):
            labels = {season: name, length: size} if season else {length: size}
            records.append(labels | _at_one_length(totals, rows, min_pairs, alpha))
    table = pd.DataFrame(records)
    for name in seasons:
        in_season = table[table[season] == name].set_index(length)["betabinomial"]
        at_same_length = in_season.reindex(table[length]).to_numpy()
        table.insert(table.shape[1] - 1, f"over_{name}", table["betabinomial"] / at_same_length)
    table.attrs |= {"vessels": totals.vessels, "simulated": totals.frame.attrs["simulated"]}
    return table


def _choose(totals: Totals, rows: pd.DataFrame) -> tuple[str, dict[str, float], str]:
    """The estimator, its estimate and the reason, for rows that have enough pairs."""
    if "counts" in totals.options:
        estimate, failure = _constant(GammaWeight.from_formula, totals, rows, 0.05)
        return ("none", estimate, failure) if failure else ("gamma", estimate, "Mean weight is from the gamma model.")
    ratio, _ = _constant(Ratio.from_formula, totals, rows, 0.05)
    beta, failure = _constant(BetaBinomial.from_formula, totals, rows, 0.05)
    if failure:
        return "ratio", ratio, f"The beta-binomial gave no estimate, so the ratio is used. {failure}"
    above = beta["rho"] > ratio["ci_upper"]
    comparison = (
        f"The beta-binomial estimate, {beta['rho']:.3f}, is {'above' if above else 'not above'} the ratio's upper "
        f"95% limit, {ratio['ci_upper']:.3f}."
    )
    return ("ratio", ratio, comparison) if above else ("beta-binomial", beta, comparison)


def _advice(totals: Totals, rows: pd.DataFrame, preface: str) -> dict[str, Any]:
    """The panel's rule for one season, or for all."""
    pairs = totals.both_caught(rows)
    if pairs >= _RELIABLE:
        reliability, band = "reliable", f"over {_RELIABLE - 1}"
    elif pairs >= _USABLE:
        reliability, band = "caution", f"{_USABLE} to {_RELIABLE - 1}"
    else:
        reliability, band = "none", f"under {_USABLE}"
    estimator, estimate, why = _choose(totals, rows) if pairs >= _USABLE else ("none", _NONE, "")
    if estimator == "none":
        reliability = "none"
    reason = f"{preface}{plural(pairs, '(+,+) pair')}, {band}: {_VERDICTS[reliability]}. {why}".strip()
    return {"pairs": pairs, "reliability": reliability, "estimator": estimator, **estimate, "reason": reason}


def recommend(
    catches: str, data: Any, *, season: str | None = None, seasons: Sequence[Any] | None = None, **options: Any
) -> pd.DataFrame:
    """The 2009 review panel's rule for a constant factor.

    With fewer than 30 pairs where both vessels caught the species there is no factor; with 30 to 50, one to
    use with caution; with more, a reliable one. Seasons get their own factors only if each has 30 such pairs.
    The estimator is the beta-binomial, unless that lies above the ratio's upper 95% limit (formed on the log
    scale), and then it is the ratio.

    Parameters
    ----------
    catches : str
        ``"a | b"``. With ``counts=(a, b)`` they are haul weights, and the factor is for mean fish weight.
    data : data frame
        One row per pair, or several with ``groups=``, which are then summed.
    season : str, optional
        The column of seasons.
    seasons : list, optional
        The levels that are surveys; by default all but ``"site-specific"``. Other stations count only towards
        a pooled factor.
    **options
        ``groups``, ``effort``, ``sampled``, ``counts`` and ``subset``, as for the models.

    Returns
    -------
    DataFrame
        One row per season, or one called ``"all"``, with ``pairs``, ``reliability`` (``"none"``, ``"caution"`` or
        ``"reliable"``), ``estimator``, ``rho``, ``se``, ``ci_lower``, ``ci_upper`` and ``reason``.

    Examples
    --------
    >>> advice = cm.recommend("bigelow | albatross", cm.datasets.simulated_cod(), groups="station", season="season")
    >>> advice.loc["all", ["reliability", "estimator"]].tolist()
    ['reliable', 'beta-binomial']
    """
    if seasons is not None and season is None:
        raise InputError("seasons= needs season=, the column that holds them.")
    totals = pair_totals(catches, data, [season] if season else [], options, whole="counts" not in options)
    cells = {"all": totals.frame}
    preface = ""
    if season:
        levels = dict(iter(totals.frame.groupby(season, observed=True)))
        wanted = [level for level in levels if level != "site-specific"] if seasons is None else as_list(seasons)
        for level in wanted:
            if level not in levels:
                raise InputError(f"No row has {season!r} equal to {level!r}. {suggest(level, levels)}")
        short = [f"{level} has {count}" for level in wanted if (count := totals.both_caught(levels[level])) < _USABLE]
        if len(wanted) > 1 and not short:
            cells = {level: levels[level] for level in wanted}
            preface = f"Each season has at least {_USABLE} (+,+) pairs. "
        elif short:
            preface = f"No seasonal factors: each season needs {_USABLE} (+,+) pairs, and {' and '.join(short)}. "
    advice = [_advice(totals, rows, preface) for rows in cells.values()]
    table = NotedTable(advice, pd.Index(list(cells), name=season or "season"))
    table.attrs["vessels"] = totals.vessels
    return table
