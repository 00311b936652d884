"""Tables of likelihood-ratio or F tests: between nested fits, or of each term of one fit."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import pandas as pd

from calibmodels.common.errors import InputError, UnavailableError, muted
from calibmodels.common.noted_table import NotedTable
from calibmodels.formula.syntax.rewriting import right_side
from calibmodels.inference.comparison import Comparison, f_ratio, is_quasi, likelihood_ratio
from calibmodels.inference.fit import Fit, LikelihoodResult, record_of
from calibmodels.inference.terms.hypotheses import hypotheses

_BY_ML = "refitted by maximum likelihood, since REML does not compare different fixed terms"
_ALIASED = "the other terms already account for this one, so there is nothing to test"


def anova(*results: LikelihoodResult) -> pd.DataFrame:
    """Test each term of one fit, or each of some nested fits against the next smaller one.

    Parameters
    ----------
    *results
        One fit; or several of the same rows, in any order. Quasi-binomial fits get F tests, the others
        likelihood-ratio tests.

    Returns
    -------
    DataFrame
        With ``k`` (parameters), ``llf`` and ``aic`` (or ``deviance``), ``statistic``, ``df`` and ``pvalue``. Where a
        pair has several rows, ``pvalue_by_pair`` allows for their correlation. ``note`` says where χ² is not the right
        reference.

        Several fits have a row each, smallest first. One fit has a row for each term of each of its formulas. Those
        tests are of type II: a term is dropped from the model that has every term but those which contain it, such as
        its interactions. ``k``, ``llf`` and ``aic`` are of the model without the term.

    Examples
    --------
    >>> tows = cm.datasets.simulated_cod()
    >>> constant = cm.betabinomial("bigelow | albatross ~ 1", tows).fit()
    >>> crossed = cm.betabinomial("bigelow | albatross ~ length * season", tows).fit()
    >>> bool(cm.anova(constant, crossed)["pvalue"].iloc[1] < 0.001)
    True
    >>> list(cm.anova(crossed).index)
    ['length', 'season', 'length:season']
    """
    records = [record_of(result, "anova") for result in results]
    if not results:
        raise InputError("anova takes one fit, to test its terms, or several nested fits, to compare them.")
    quasi = any(map(is_quasi, records))
    has_by_pair = any(record.pairs.max() + 1 < len(record.pairs) for record in records)
    columns = ["k", *_measures(quasi), "statistic", "df", "pvalue", *["pvalue_by_pair"] * has_by_pair, "note"]
    if len(results) == 1:
        labels, rows = _of_terms(results[0], quasi)
        return NotedTable(rows, index=pd.Index(labels, name="term"), columns=columns)
    labels, rows = _of_fits(results, quasi)
    return NotedTable(rows, index=pd.Index(labels, name="model"), columns=columns)


def _measures(quasi: bool) -> tuple[str, ...]:
    return ("deviance",) if quasi else ("llf", "aic")


def _row(result: LikelihoodResult, quasi: bool, comparison: Comparison | None, *remarks: str) -> dict[str, Any]:
    """A fit's size and measures, and a test if there is one."""
    row: dict[str, Any] = {"k": len(result.record.params)}
    row |= {name: getattr(result, name) for name in _measures(quasi)}
    if comparison is not None:
        row |= comparison.test._asdict() | {"pvalue_by_pair": comparison.pvalue_by_pair}
        remarks += (comparison.note,)
    return row | {"note": "; ".join(filter(None, remarks))}


def _compare(larger: LikelihoodResult, smaller: LikelihoodResult, largest: LikelihoodResult, quasi: bool) -> Comparison:
    return f_ratio(larger, smaller, largest) if quasi else likelihood_ratio(larger, smaller)


def _of_fits(results: Sequence[LikelihoodResult], quasi: bool) -> tuple[list[str], list[dict[str, Any]]]:
    fits = sorted(results, key=lambda fit: len(fit.record.params))
    tests = [_compare(larger, smaller, fits[-1], quasi) for smaller, larger in pairwise(fits)]
    rows = [_row(fit, quasi, test) for fit, test in zip(fits, [None, *tests], strict=True)]
    return [fit.record.label for fit in fits], rows


def _of_terms(result: LikelihoodResult, quasi: bool) -> tuple[list[str], list[dict[str, Any]]]:
    if not (quasi or hasattr(result, "llf")):
        raise UnavailableError(_without_likelihood(result.record))
    terms = result.record.design.terms("anova of one fit")
    texts = {name: right_side(side) for name, side in terms.items()}
    reml = result.record.integration.reml
    options: dict[str, Any] = {"reml": False} if reml else {}

    @cache
    def fitted(predictor: str, text: str) -> LikelihoodResult:
        if text == texts[predictor] and not reml:
            return result
        with muted():  # a fit that did not converge is noted in the table
            return result.update(formulas=texts | {predictor: text}, **options)

    labels, rows = [], []
    for predictor, side in terms.items():
        for hypothesis in hypotheses(side):
            labels.append(hypothesis.name if predictor == "rho" else f"{predictor}_{hypothesis.name}")
            remarks = [_BY_ML if reml else "", hypothesis.remark]
            try:
                larger = fitted(predictor, right_side(hypothesis.larger))
                smaller = fitted(predictor, right_side(hypothesis.smaller))
                if len(larger.record.params) == len(smaller.record.params):
                    rows.append(_row(smaller, quasi, None, _ALIASED) | {"df": 0})
                else:
                    rows.append(_row(smaller, quasi, _compare(larger, smaller, result, quasi), *remarks))
            except UnavailableError:  # this kind of model has no such tests
                raise
            except InputError as error:  # the other terms can still be tested
                rows.append({"note": f"not tested. {error}"})
    if not rows:
        raise InputError(
            f"{result.record.label} has no terms to test. To test whether ρ is 1, read the intercept's p-value in "
            "summary(); to compare fits, give anova two or more."
        )
    return labels, rows


def _without_likelihood(fit: Fit) -> str:
    if fit.integration.name == "pql":
        return "A fit by PQL has no likelihood. Use its wald_test_terms(), or fit it without integration='pql'."
    return f"{fit.model} has no likelihood, so its terms have no likelihood-ratio tests. Use its wald_test_terms()."
