"""Comparing fits: likelihood-ratio and F tests, and tables of information criteria."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from calibmodels.common.errors import FitWarning, InputError, UnavailableError, check_choice, listing, warn
from calibmodels.common.noted_table import NotedTable
from calibmodels.families.binomial import QuasiBinomialFamily
from calibmodels.inference.by_pair.nested import pvalue_by_pair
from calibmodels.inference.by_pair.overstatement import loses_significance, overstated, remark
from calibmodels.inference.fit import Fit, LikelihoodResult, Result, record_of
from calibmodels.inference.nesting import nesting
from calibmodels.inference.residuals import TestResult, binomial_deviance

_ROUNDING = 1e-7  # a likelihood ratio below this is 0 but for the optimizer's tolerance
_SHORTFALL = 1e-3  # and one this far below 0 is more than that tolerance explains


def check_same_data(first: Fit, second: Fit, *, in_order: bool) -> None:
    """Refuse fits whose likelihoods are not of the same observations."""
    one, other = first.problem, second.problem
    if one.family.describes != other.family.describes:
        raise InputError(
            f"These likelihoods are of different data: one is of {one.family.describes}, the other of "
            f"{other.family.describes}. Compare models of one kind."
        )
    if np.array_equal(one.observed, other.observed):
        return
    if one.observed.shape == other.observed.shape:
        ordered = [rows[:, np.lexsort(rows)] for rows in (np.sort(one.observed, 0), np.sort(other.observed, 0))]
        if np.array_equal(ordered[0], ordered[1]):
            if not in_order:
                return
            raise InputError("The fits have their rows, or their vessels, in a different order. Refit them alike.")
    raise InputError(
        f"The fits use different rows ({one.observed.shape[1]:,} and {other.observed.shape[1]:,}), so their "
        "likelihoods cannot be compared. Fit both to the same data and subset, having dropped the rows with "
        "a missing value in any column that either uses."
    )


def _same_fixed_terms(first: Fit, second: Fit) -> bool:
    """Whether the means have the same coefficients on the same scale, on which a REML likelihood depends."""
    first_means = first.problem.predictors[: first.problem.family.means]
    second_means = second.problem.predictors[: second.problem.family.means]
    for one, other in zip(first_means, second_means, strict=False):
        if sorted(one.names) != sorted(other.names):
            return False
        if not np.isclose(np.linalg.slogdet(one.whitening.root)[1], np.linalg.slogdet(other.whitening.root)[1]):
            return False
    return True


def check_same_restriction(first: Fit, second: Fit) -> None:
    """Refuse REML likelihoods unless both integrate over the same coefficients."""
    if first.integration.reml != second.integration.reml:
        raise InputError(
            "One fit is by REML and the other is not, so their likelihoods differ in kind. Refit them alike."
        )
    if first.integration.reml and not _same_fixed_terms(first, second):
        raise InputError("REML likelihoods do not compare between different fixed terms. Refit both without reml=True.")


def _extra_parameters(full: Fit, restricted: Fit) -> int:
    check_same_data(full, restricted, in_order=True)
    check_same_restriction(full, restricted)
    df = len(full.params) - len(restricted.params)
    if df <= 0:
        raise InputError(
            f"The models are not nested this way round: the restricted one has {len(restricted.params)} parameters "
            f"and the full one {len(full.params)}. Call full.compare_lr_test(restricted), or use cm.aictab."
        )
    return df


def _doubts(full: Fit, restricted: Fit, vanishing: tuple[str, ...], statistic: float) -> list[str]:
    doubts = []
    if vanishing:
        doubts.append(
            f"chi2 is the wrong reference: {listing(vanishing, 3)} has no meaning in the smaller model, so this "
            "p-value does not hold; "
            "use cm.bootstrap_lr_test"
        )
    if not (full.solution.converged and restricted.solution.converged):
        doubts.append("a fit did not converge")
    if restricted.problem.random and full.integration.name != restricted.integration.name:
        doubts.append("the fits use different integration methods")
    if statistic < -_SHORTFALL:
        doubts.append("the larger model fits worse, so it is not at its maximum; refit it with other start_params")
    if {full.errors.cov_type, restricted.errors.cov_type} != {"nonrobust"}:
        doubts.append("the test ignores robust errors; use wald_test, or pvalue_by_pair in cm.anova")
    return doubts


@dataclass(frozen=True)
class Comparison:
    """A test between nested fits, with remarks on how it was made and reasons to doubt it."""

    test: TestResult
    full: Fit
    restricted: Fit
    boundaries: int
    flaws: list[str]

    @cached_property
    def pvalue_by_pair(self) -> float:
        """The p-value that allows for correlation within pairs."""
        return pvalue_by_pair(self.full, self.restricted, self.test.statistic, self.boundaries)

    @property
    def _of_variation(self) -> bool:
        """Whether it is the very variation among rows or pairs that is tested."""
        same_terms = len({fit.problem.spans[0].stop for fit in (self.full, self.restricted)}) == 1
        return bool(self.boundaries) and same_terms

    @property
    def overstated(self) -> bool:
        """Whether the test is significant only because it takes a pair's rows as independent."""
        return not self._of_variation and loses_significance(self.test.pvalue, self.pvalue_by_pair)

    def remarks_by_pair(self, pvalue: float) -> list[str]:
        """What a user is told of the pairs beside ``pvalue``, which is this test's by χ² or by simulation."""
        if self._of_variation or not overstated(self.full, pvalue, self.pvalue_by_pair):
            return []
        return [remark(self.pvalue_by_pair)]

    @property
    def doubts(self) -> list[str]:
        """What a user is warned of."""
        return self.flaws + self.remarks_by_pair(self.test.pvalue)

    @property
    def note(self) -> str:
        """The doubts and any remark, for a table."""
        remarks = []
        if self.boundaries:
            df = int(self.test.df)
            remarks.append(
                "null on the boundary (such as a variance of 0), which the p-value allows for with a "
                f"chi-bar-squared mixture of {df - self.boundaries} to {df} df"
            )
        return "; ".join(remarks + self.doubts)


def likelihood_ratio(larger: LikelihoodResult, smaller: LikelihoodResult) -> Comparison:
    """The likelihood-ratio test.

    With m parameters on their boundary the reference is the mixture of χ² on df - m, ..., df degrees of
    freedom with binomial weights (Self and Liang 1987), which is exact for m = 1.
    """
    full, restricted = record_of(larger, "compare_lr_test"), record_of(smaller, "compare_lr_test")
    statistic = 2 * (larger.llf - smaller.llf)
    df = _extra_parameters(full, restricted)
    nested = nesting(restricted.problem, full.problem)
    doubts = _doubts(full, restricted, nested.vanishing, statistic)
    statistic = statistic if statistic > _ROUNDING else 0.0
    m = min(nested.boundaries, df)
    weights = special.binom(m, np.arange(m + 1)) / 2**m
    # χ² on no degrees of freedom is a point mass at 0.
    tails = [special.chdtrc(k, statistic) if k else float(statistic == 0) for k in range(df - m, df + 1)]
    pvalue = float(weights @ tails)
    return Comparison(TestResult(float(statistic), pvalue, df), full, restricted, m, doubts)


def is_quasi(fit: Fit) -> bool:
    """Whether it is a quasi-binomial fit."""
    return isinstance(fit.problem.family, QuasiBinomialFamily)


def f_ratio(larger: Result, smaller: Result, largest: LikelihoodResult) -> Comparison:
    """The F test between quasi-binomial fits, with the scale of ``largest``."""
    full, restricted = record_of(larger, "compare_f_test"), record_of(smaller, "compare_f_test")
    if not (is_quasi(full) and is_quasi(restricted)):
        raise InputError("A quasi-binomial fit has no likelihood. It can be compared only with another, by an F test.")
    df = _extra_parameters(full, restricted)
    full_deviance = binomial_deviance(full.point.eta, full.problem.observed)
    restricted_deviance = binomial_deviance(restricted.point.eta, restricted.problem.observed)
    statistic = (restricted_deviance - full_deviance) / df / largest.record.errors.scale
    doubts = _doubts(full, restricted, nesting(restricted.problem, full.problem).vanishing, statistic)
    statistic = max(float(statistic), 0.0)
    test = TestResult(statistic, float(stats.f.sf(statistic, df, largest.df_resid)), df)
    return Comparison(test, full, restricted, 0, doubts)


def check_criterion(criterion: str) -> None:
    """Refuse an unknown information criterion."""
    check_choice("criterion", criterion, ("aicc", "aic", "bic", "caic", "caicc"))


def aictab(results: Mapping[Any, LikelihoodResult], *, criterion: str = "aicc") -> pd.DataFrame:
    """Rank fits to the same rows by an information criterion.

    Parameters
    ----------
    results : mapping
        Fits by name.
    criterion : {"aicc", "aic", "bic", "caic", "caicc"}
        What to sort by and take weights from. The conditional ones count effective degrees of freedom.

    Returns
    -------
    DataFrame
        Indexed by name, best first, with ``k``, ``llf``, ``aic``, the criterion, its ``delta`` from the
        best, the Akaike ``weight``, ``converged`` and a ``note`` on any fit that did not. There is a warning if
        the best fit's lead over the nearest one nested in it is not significant by pair, though χ² says that it is.

    Examples
    --------
    >>> tows = cm.datasets.simulated_cod()
    >>> fits = {rhs: cm.betabinomial(f"bigelow | albatross ~ {rhs}", tows).fit() for rhs in ("1", "length")}
    >>> cm.aictab(fits).index[0]
    'length'
    """
    check_criterion(criterion)
    if not isinstance(results, Mapping) or not results:
        raise InputError("aictab takes a dict of fits by name: cm.aictab({'constant': fit0, 'by length': fit1}).")
    fits = [record_of(result, "aictab") for result in results.values()]
    rows = []
    for name, fit in results.items():
        try:
            measures = {measure: getattr(fit, measure) for measure in ("llf", "aic", criterion)}
        except UnavailableError as error:
            raise UnavailableError(f"Cannot rank {name!r} by {criterion}. {error}") from None
        check_same_data(fits[0], fit.record, in_order=False)
        check_same_restriction(fits[0], fit.record)
        size = {"edf": fit.edf} if criterion.startswith("c") else {"k": fit.df_modelwc}
        rows.append(size | measures | {"converged": fit.record.solution.converged, "note": fit.record.solution.failure})
    table = pd.DataFrame(rows, index=pd.Index(list(results), name="model", tupleize_cols=False))
    table = table.sort_values(criterion, kind="stable")
    delta = table[criterion] - table[criterion].min()
    weight = np.exp(-delta / 2)
    table.insert(table.columns.get_loc("converged"), "delta", delta)
    table.insert(table.columns.get_loc("converged"), "weight", weight / weight.sum())
    if note := _overstated_lead(results, list(table.index)):
        table.iloc[0, -1] = f"{table.iloc[0, -1]} {note}".strip()
        warn(f"Rows within a pair are correlated, so the ranking favours needless terms. {note}", FitWarning)
    return NotedTable(table)


def _overstated_lead(results: Mapping[Any, LikelihoodResult], ranked: list[Any]) -> str:
    """A note if the best fit's lead over the nearest one nested in it is not significant by pair."""
    best, *rivals = ranked
    for rival in rivals:
        with suppress(InputError):  # not nested
            comparison = likelihood_ratio(results[best], results[rival])
            if not comparison.overstated:
                return ""
            by_pair = comparison.pvalue_by_pair
            return f"{best!r} leads {rival!r} only if rows are independent: by pair p = {by_pair:.2g}."
    return ""
