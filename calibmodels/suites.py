"""The papers' sets of models, as ``{name: model}`` for ``cm.fit_all``.

Each takes the two catches as ``"a | b"``, the data, and the options of the models: ``groups``, ``effort``,
``sampled``, ``raising``, ``offset``, ``subset`` and ``missing``. A model that the data do not allow stays in
the set, and ``fit_all`` reports why.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.errors import InputError, muted, suggest, warn
from calibmodels.common.keys import as_list
from calibmodels.formula.roles import CommonRows, assign_roles, pair_option
from calibmodels.formula.rows import subset_mask
from calibmodels.formula.totals import Totals, left_side, pair_totals, quoted
from calibmodels.models.betabinomial import BetaBinomial
from calibmodels.models.binomial import Binomial
from calibmodels.models.gamma_weight import GammaWeight
from calibmodels.workflows.batch import Unbuilt

__all__ = ["curves", "hierarchical", "smoothers", "stations", "weights"]

_PHI_DEGREES = range(3)
_REPORT_PHI_DEGREES = range(7)  # the skate report's Table 3 has up to 7 parameters of length


def _build(builders: Mapping[str, Callable[[], Any]]) -> dict[str, Any]:
    models: dict[str, Any] = {}
    with muted():
        for name, builder in builders.items():
            try:
                models[name] = builder()
            except InputError as error:
                models[name] = Unbuilt(error)
    built = [model for model in models.values() if not isinstance(model, Unbuilt)]
    if not built:  # then the fault is in the input, not in a model
        raise next(iter(models.values())).error
    for note in dict.fromkeys(note for model in built for note in model.design.notes):
        warn(note)
    return models


def _on_common_rows(data: Any, length: str, *others: str) -> tuple[CommonRows, str]:
    """Data that give models the same rows whichever of these columns they use, and their spelling of ``length``."""
    frame = columns.as_frame(data)
    length = columns.spelt(frame, length)
    required = [length, *others]
    for name in required:
        columns.column(frame, name)
    return CommonRows(frame, required), length


def _by_station(
    catches: str, data: Any, season: str, site_specific: Any, options: dict[str, Any], *, whole: bool = True
) -> tuple[Totals, dict[int, str]]:
    """The stations' totals, and the terms that give 1, 2 and 3 parameters."""
    frame = columns.as_frame(data)
    season = columns.spelt(frame, season)
    totals = pair_totals(catches, frame, [season], options, whole=whole)
    levels = totals.frame[season].unique().tolist()
    if site_specific not in levels:
        raise InputError(
            f"No row has {season!r} equal to {site_specific!r}. Give site_specific= the level that marks the "
            f"stations outside the surveys. {suggest(site_specific, levels)}"
        )
    return totals, {1: "1", 2: f"I({quoted(season)} == {site_specific!r})", 3: quoted(season)}


def stations(
    catches: str, data: Any, *, season: str = "season", site_specific: Any = "site-specific", **options: Any
) -> dict[str, Any]:
    """The nine beta-binomial models of station totals in Miller et al. (2010), Table 3.

    In ``"Mi,j"``, ρ has i parameters and φ has j: 1 is constant, 2 differs between survey and site-specific
    stations, and 3 also differs between the surveys' seasons. ``fit_all(...).lr_tests()`` tests them along
    their nesting.

    Parameters
    ----------
    catches : str
        ``"a | b"``.
    data : data frame
        One row per station, or several with ``groups=``, which are then summed.
    season : str
        The column with each survey's season, and one more level for the other stations.
    site_specific : str
        That level.

    Examples
    --------
    >>> list(cm.suites.stations("bigelow | albatross", cm.datasets.simulated_cod(), groups="station"))
    ['M1,1', 'M2,1', 'M1,2', 'M2,2', 'M3,1', 'M1,3', 'M3,2', 'M2,3', 'M3,3']
    """
    totals, terms = _by_station(catches, data, season, site_specific, options)
    model = partial(BetaBinomial.from_formula, data=totals.frame, **totals.options)
    sizes = [(1, 1), (2, 1), (1, 2), (2, 2), (3, 1), (1, 3), (3, 2), (2, 3), (3, 3)]
    return _build({f"M{i},{j}": partial(model, f"{totals.left} ~ {terms[i]}", dispersion=terms[j]) for i, j in sizes})


def weights(
    catches: str,
    data: Any,
    *,
    counts: Any,
    season: str = "season",
    site_specific: Any = "site-specific",
    **options: Any,
) -> dict[str, Any]:
    """The three gamma models of mean fish weight in Miller et al. (2010), Table 4.

    ``"M1"`` differs by vessel, ``"M2"`` also by station type and ``"M3"`` also by season, with 4, 8 and 12
    parameters.

    Parameters
    ----------
    catches : str
        The two haul weights, ``"a_kg | b_kg"``.
    counts : pair of str
        The columns with each haul's number of fish.
    data, season, site_specific
        As for ``stations``.

    Examples
    --------
    >>> tows = cm.datasets.simulated_cod()
    >>> tows = tows.eval("new_kg = bigelow * length ** 3 / 1e5").eval("old_kg = albatross * length ** 3 / 1e5")
    >>> models = cm.suites.weights("new_kg | old_kg", tows, counts=("bigelow", "albatross"), groups="station")
    >>> [model.nparams for model in models.values()]
    [4, 8, 12]
    """
    totals, terms = _by_station(catches, data, season, site_specific, options | {"counts": counts}, whole=False)
    model = partial(GammaWeight.from_formula, data=totals.frame, **totals.options)
    return _build({f"M{i}": partial(model, f"{totals.left} ~ {term}") for i, term in terms.items()})


def curves(
    catches: str,
    data: Any,
    *,
    length: str = "length",
    x1: float | None = None,
    x2: float | None = None,
    drop_below_x1: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """The beta-binomial curves of Brooks et al. (2010) and the skate report.

    They are ``"constant"``, ``"seg fixed"``, ``"seg estimated"``, ``"logistic"`` and ``"dlogistic"``.

    Parameters
    ----------
    catches : str
        ``"a | b"``.
    data : data frame
    length : str
    x1, x2 : float, optional
        The first breakpoint, and the second where it is fixed. Brooks et al. chose them by eye; the defaults
        are the 10th and 75th percentiles of the fitted rows' lengths.
    drop_below_x1 : bool
        Fit every model to the lengths from ``x1`` up, as in Table 3 of Brooks et al. The defaults of ``x1`` and
        ``x2`` are taken before those rows go.

    Examples
    --------
    >>> list(cm.suites.curves("bigelow | albatross", cm.datasets.simulated_cod(), x1=20, x2=40))
    ['constant', 'seg fixed', 'seg estimated', 'logistic', 'dlogistic']
    """
    rows, length = _on_common_rows(data, length)
    frame = rows.frame
    model: Callable[..., Any] = partial(BetaBinomial.from_formula, data=rows, **options)
    left = left_side(catches)
    x = quoted(length)
    with muted():
        lengths = columns.numbers(model(f"{left} ~ 1").design.column(length))
    start = float(np.quantile(lengths, 0.1, method="lower") if x1 is None else x1)
    end = float(np.quantile(lengths, 0.75, method="higher") if x2 is None else x2)
    if drop_below_x1:
        below = pd.to_numeric(frame[length].astype(object), errors="coerce").to_numpy(float, na_value=np.nan) < start
        model = partial(model, subset=subset_mask(frame, options.get("subset")) & ~below)
    terms = {
        "constant": "1",
        "seg fixed": f"seg({x}, {start:.12g}, {end:.12g})",
        "seg estimated": f"seg({x}, {start:.12g})",
        "logistic": f"logistic({x})",
        "dlogistic": f"dlogistic({x})",
    }
    return _build({name: partial(model, f"{left} ~ {term}") for name, term in terms.items()})


def smoothers(
    catches: str,
    data: Any,
    *,
    length: str = "length",
    degrees: Iterable[int] = range(1, 11),
    dispersion_degrees: Iterable[int] | None = None,
    by: str | Sequence[str] = (),
    dispersion: str = "~ 1",
    k: int = 10,
    complete: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Beta-binomial polynomials and splines, as in Table 3 of the skate report.

    ``"OP(i,j)"`` has orthogonal polynomials of degree i in log ρ and j in log φ. ``"SP"`` has thin-plate splines
    in both, and ``"SP, constant phi"`` in ρ alone. The report ranks them with ``aictab(criterion="caicc")``.

    Parameters
    ----------
    catches : str
        ``"a | b"``.
    data : data frame
    length : str
    degrees, dispersion_degrees : iterable of int
        By default 1 to 10 in log ρ, and 0 to 2 in log φ.
    by : str or list of str, optional
        Categoricals for more splines: ``["season", "region"]`` adds ``"SP(season)"`` and ``"SP(season, region)"``.
    dispersion : str
        Terms of log φ that every model has, such as ``"~ log(sampled_a)"``.
    k : int
        The splines' rank.
    complete : bool
        Add the rest of the report's polynomials: ``"OP(i,j), gamma"`` is each one with ``dispersion_form="gamma"``,
        and the default degrees in log φ run to 6. That makes 140 polynomials instead of 30.

    Examples
    --------
    >>> tows = cm.datasets.simulated_cod()
    >>> list(cm.suites.smoothers("bigelow | albatross", tows, degrees=[1, 2], dispersion_degrees=[0], by="season"))
    ['OP(1,0)', 'OP(2,0)', 'SP, constant phi', 'SP', 'SP(season)']
    """
    categoricals = as_list(by)
    rows, length = _on_common_rows(data, length, *categoricals)
    if complete and "dispersion_form" in options:
        raise InputError("complete=True has both forms of the dispersion. Leave out dispersion_form=.")
    if dispersion_degrees is None:
        dispersion_degrees = _REPORT_PHI_DEGREES if complete else _PHI_DEGREES
    dispersion_degrees = list(dispersion_degrees)
    x = quoted(length)
    spline = f"s({x}, k={k})"

    def polynomial(degree: int) -> str:
        return f"poly({x}, {degree})" if degree else "1"

    terms = {f"OP({i},{j})": (polynomial(i), polynomial(j)) for i in degrees for j in dispersion_degrees}
    also_gamma = list(terms) if complete else []
    terms |= {"SP, constant phi": (spline, "1"), "SP": (spline, spline)}
    for count in range(1, len(categoricals) + 1):
        split = " * ".join([spline, *(f"C({quoted(name)})" for name in categoricals[:count])])
        terms[f"SP({', '.join(categoricals[:count])})"] = split, split
    model = partial(BetaBinomial.from_formula, data=rows, **options)
    left = left_side(catches)
    extra = "" if dispersion.strip("~ ") == "1" else " + " + dispersion.strip("~ ")
    builders = {name: partial(model, f"{left} ~ {rho}", dispersion=phi + extra) for name, (rho, phi) in terms.items()}
    for name in also_gamma:
        builders[f"{name}, gamma"] = partial(builders[name], dispersion_form="gamma")
    return _build(builders)


def hierarchical(
    catches: str, data: Any, *, groups: Any, length: str = "length", k: int = 10, **options: Any
) -> dict[str, Any]:
    """The thirteen binomial and beta-binomial models of Miller (2013), ``"BI0"`` to ``"BB7"``.

    Parameters
    ----------
    catches : str
        ``"a | b"``.
    data : data frame
    groups : str, list of str or True
        The column or columns that name the pair.
    length : str
    k : int
        The rank of the cubic splines.

    Examples
    --------
    >>> models = cm.suites.hierarchical("bigelow | albatross", cm.datasets.simulated_cod(), groups="station")
    >>> models["BB4"].formula
    "bigelow | albatross ~ s(length, k=10, bs='cr') + (1 | station)"
    """
    frame = columns.as_frame(data)
    named = pair_option(frame, groups)
    frame, roles = assign_roles(frame, {"groups": named})
    if not roles:
        raise InputError("These models need groups=, the column that names the pair.")
    groups = roles["groups"][0]
    rows, length = _on_common_rows(frame, length)
    options = options | {"groups": groups}
    left = left_side(catches)
    smooth = f"s({quoted(length)}, k={k}, bs='cr')"
    pair_level = f"(1 | {quoted(groups)})"
    pair_curve = f"({smooth} | {quoted(groups)})"

    def binomial(rho: str) -> Callable[[], Any]:
        return partial(Binomial.from_formula, f"{left} ~ {rho}", rows, **options)

    def betabinomial(rho: str, phi: str) -> Callable[[], Any]:
        return partial(BetaBinomial.from_formula, f"{left} ~ {rho}", rows, dispersion=phi, **options)

    builders = {
        "BI0": binomial("1"),
        "BI1": binomial(pair_level),
        "BI2": binomial(smooth),
        "BI3": binomial(f"{smooth} + {pair_level}"),
        "BI4": binomial(f"{smooth} + {pair_curve}"),
        "BB0": betabinomial("1", phi="1"),
        "BB1": betabinomial(pair_level, phi="1"),
        "BB2": betabinomial(smooth, phi="1"),
        "BB3": betabinomial(smooth, phi=smooth),
        "BB4": betabinomial(f"{smooth} + {pair_level}", phi="1"),
        "BB5": betabinomial(f"{smooth} + {pair_level}", phi=smooth),
        "BB6": betabinomial(f"{smooth} + {pair_curve}", phi="1"),
        "BB7": betabinomial(f"{smooth} + {pair_curve}", phi=smooth),
    }
    return _build(builders)
