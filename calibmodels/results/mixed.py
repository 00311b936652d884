"""Results with smooths or random effects."""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import linalg
from statsmodels.base.model import Model

from calibmodels.common.arrays import Array, row_dot
from calibmodels.common.errors import UnavailableError
from calibmodels.fitting.random_effects.variance import Autoregressive
from calibmodels.inference.fit import Fit
from calibmodels.inference.new_rows import effects_of
from calibmodels.inference.prediction import critical_value
from calibmodels.results.likelihood import LikelihoodResults


class MixedResults(LikelihoodResults):
    """A fit whose likelihood is marginal over smooths and random effects.

    Fitted values and residuals are conditional on the effects' modes.

    Examples
    --------
    >>> tows = cm.datasets.simulated_cod()
    >>> fit = cm.binomial("bigelow | albatross ~ s(length) + (1 | station)", tows).fit()
    >>> list(fit.params.index)
    ['Intercept', 's(length)_linear', 'sd_s(length)', 'sd_station[Intercept]']
    >>> fit.random_effects["station"].shape
    (145, 1)
    """

    def __init__(self, model: Model, record: Fit) -> None:
        super().__init__(model, record)
        # Cadigan and Dowden's degrees of freedom: groups less random terms, for the coarsest grouping.
        df_by_grouping: dict[str, int] = {}
        for term in self.record.problem.random:
            if term.grouping:
                df_by_grouping[term.grouping] = df_by_grouping.get(term.grouping, term.count) - term.structure.sds
        if record.errors.clusters is None:
            self.df_resid_inference = max(min(df_by_grouping.values(), default=self.df_resid), 1)

    @cached_property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """The conditional modes: for each grouping, a frame with a row per level and a column per effect."""
        by_grouping: dict[str, list[pd.DataFrame]] = {}
        for effect, term, place in zip(
            effects_of(self.record.design), self.record.problem.random, self.record.problem.layout.places, strict=True
        ):
            if effect.groups is None:
                continue
            levels = pd.MultiIndex.from_tuples(
                effect.groups.levels, names=[v.expression.name for v in effect.groups.variables]
            )
            index = levels if levels.nlevels > 1 else levels.get_level_values(0)
            modes = self.record.mixed.effects[place]
            if isinstance(term.structure, Autoregressive):
                at, column = np.unique(term.structure.positions[term.levels, term.slots[:, 0]], return_inverse=True)
                wide = np.full((len(index), len(at)), np.nan)
                wide[term.levels, column] = modes[term.levels, term.slots[:, 0]]
                frame = pd.DataFrame(wide, index, [f"{effect.labels[0]}[{x:.10g}]" for x in at])
            elif effect.structure == "shared":
                frame = pd.DataFrame(modes, index, [f"{effect.labels[0]}[{j}]" for j in range(modes.shape[1])])
            else:
                frame = pd.DataFrame(modes, index, list(effect.labels))
            prefix = f"{self.record.problem.family.predictors[term.predictor]}_" if term.predictor else ""
            by_grouping.setdefault(effect.groups.name, []).append(frame.add_prefix(prefix))
        return {grouping: pd.concat(frames, axis=1) for grouping, frames in by_grouping.items()}

    @cached_property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of one level's effects, for every grouping. A curve or ``ar1`` has one variance."""
        blocks = [np.zeros((0, 0))]
        labels = []
        for term, block in zip(self.record.problem.random, self.record.problem.of_kind("variance"), strict=True):
            if term.grouping:
                sds = term.structure.sds
                params = self.params.to_numpy()[block.at]  # that many standard deviations, and then the correlations
                correlation = np.eye(sds)
                above = np.triu_indices(sds, 1)
                correlation[above] = correlation.T[above] = params[sds:][: len(above[0])]
                blocks.append(correlation * np.outer(params[:sds], params[:sds]))
                labels += [name.replace("sd_", "", 1) for name in block.names[:sds]]
        return pd.DataFrame(linalg.block_diag(*blocks)[: len(labels), : len(labels)], labels, labels)

    @cached_property
    def edf_terms(self) -> pd.Series:
        """Effective degrees of freedom by term: the trace of the influence matrix, split among them."""
        point = self.record.mixed
        problem = self.record.problem
        n_fixed = problem.spans[-1].stop

        # Each effect has a prior variance of 1, and counts for 1 less its posterior variance. That is its variance
        # given the fixed parameters, plus what their errors add.
        by_fixed = point.mode.arrow.solve(point.scale.times(point.pull, transpose=True))
        eigenvalues, eigenvectors = np.linalg.eigh(point.information[:n_fixed, :n_fixed])
        determined = eigenvalues > 1e-7
        loadings = by_fixed @ (eigenvectors[:, determined] / np.sqrt(eigenvalues[determined]))
        edf_of_effects = 1 - point.mode.arrow.variances() - row_dot(loadings, loadings)

        sizes = [1.0] * n_fixed + [max(edf_of_effects[place].sum(), 0) for place in problem.layout.places]
        terms = problem.terms[:n_fixed] + [term.term for term in problem.random]
        return pd.Series(sizes, name="edf").groupby(np.array(terms), sort=False).sum()

    @property
    def _conditional_llf(self) -> float:
        return float(self.record.mixed.mode.rows.value.sum() + self.record.problem.constants.sum())

    def _wald_limits(self, alpha: float) -> Array:
        """Standard deviations on the log scale and correlations on Fisher's, so that both stay in range."""
        limits = super()._wald_limits(alpha)
        params = self.params.to_numpy()
        margins = np.outer(critical_value(alpha, self._df) * self.bse.to_numpy(), [-1, 1])
        for block in self.record.problem.of_kind("variance"):
            for j, (low, high) in enumerate(block.coordinates.bounds, block.at.start):
                with np.errstate(all="ignore"):
                    if np.isinf(high):
                        limits[j] = params[j] * np.exp(margins[j] / params[j])
                    else:
                        centre, half = (high + low) / 2, (high - low) / 2
                        r = (params[j] - centre) / half
                        limits[j] = centre + half * np.tanh(np.arctanh(r) + margins[j] / half / (1 - r**2))
        return limits

    def _measures(self) -> list[tuple[str, str]]:
        method = {"laplace": "Laplace", "pql": "PQL"}.get(self.record.integration.name)
        measures = [
            *super()._measures(),
            ("Integration", method or f"{getattr(self.record.objective, 'points', 0)}-point AGHQ"),
        ]
        if (
            hasattr(self, "llf")
            and np.isfinite(self.llf)
            and any(effect.structure == "shared" for effect in effects_of(self.record.design))
        ):
            measures += [("Effective Df", f"{self.edf:.2f}"), ("Conditional AICc", f"{self.caicc:.3f}")]
        return measures

    def _facts(self) -> list[tuple[str, str]]:
        levels = {term.grouping: term.count for term in self.record.problem.random if term.grouping}
        facts = [fact for fact in super()._facts() if not (levels and fact[0] == "No. Groups")]
        return facts[:1] + [(f"Levels of {name}", f"{count:,}") for name, count in levels.items()] + facts[1:]


def _no_likelihood(*args: Any, **kwargs: Any) -> NoReturn:
    """Not available: PQL maximizes no likelihood."""
    raise UnavailableError(
        "A PQL fit has no likelihood, so no AIC, likelihood-ratio test or profile interval. Use Wald tests, or "
        "fit with integration='laplace' or 'quadrature'."
    )


class PseudoResults(MixedResults):
    """A restricted pseudo-likelihood fit."""

    llf = llnull = _conditional_llf = hessv = property(_no_likelihood)  # type: ignore[assignment]

    def conf_int(self, alpha: float = 0.05, cols: Any = None, *, method: str = "wald") -> pd.DataFrame:
        """Wald intervals, in columns 0 and 1."""
        return _no_likelihood() if method == "profile" else super().conf_int(alpha, cols, method=method)
