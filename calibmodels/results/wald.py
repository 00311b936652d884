"""Labelled estimates, their covariance and Wald tests."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults, Model
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from calibmodels.common.arrays import Array
from calibmodels.common.errors import FitWarning, InputError, UnavailableError, listing, suggest, warn
from calibmodels.common.keys import as_list
from calibmodels.common.saving import Saved, State
from calibmodels.inference.by_pair.overstatement import may_be_overstated, overstated
from calibmodels.inference.by_pair.wald import varies_by_pair, wald_pvalue_by_pair
from calibmodels.inference.constraints import linear_constraints
from calibmodels.inference.fit import Fit
from calibmodels.inference.prediction import critical_value
from calibmodels.inference.terms.multiplicity import corrected
from calibmodels.inference.terms.pairwise import level_differences
from calibmodels.results.copying import Copied
from calibmodels.results.state import fit_state

_MOST_SHOWN = 6


class WaldResults(Copied, Saved, LikelihoodModelResults):
    """statsmodels' result interface over the record of a fit.

    A parameter on a boundary or a kink, or one that the data do not determine, has NaN for its error.
    That spoils only the contrasts which involve it.
    """

    def __init__(self, model: Model, record: Fit) -> None:
        solution = record.solution
        errors = record.errors
        self.model = model
        self.record = record
        self.endog = model.endog
        self.exog = model.exog
        self.k_constant = model.k_constant
        self.nobs = len(model.endog)
        self.df_model = model.df_model
        self.df_resid = model.df_resid
        self.converged = solution.converged
        backend = record.integration.runs_in(record.problem)
        self.mle_retvals = {"converged": solution.converged, "iterations": solution.iterations, "backend": backend}
        self.cov_type = errors.cov_type
        self.scale = errors.scale
        self.cov_kwds: dict[str, Any] = {}
        self.use_t = errors.use_t
        self.df_resid_inference = self.df_resid if errors.clusters is None else int(errors.clusters.max())
        self._cache: dict[str, Any] = {}  # statsmodels' cached attributes

    def __getstate__(self) -> State:
        return self.model.__getstate__() | {"fit": fit_state(self.record, self.use_t)}

    @cached_property
    def _labels(self) -> pd.Index:
        return pd.Index(self.record.problem.names)

    @cached_property
    def _tested(self) -> Array:
        """The parameters that a Wald test against 0 suits: linear coefficients, and each curve's log ratio."""
        is_tested = np.zeros(len(self._labels), bool)
        for block in self.record.problem.blocks:
            if block.proportional:
                is_tested[block.at] = True
            elif block.kind == "curve" and block.coordinates.tested:
                is_tested[block.at.start] = True
        return is_tested

    def _positions(self, cols: Any) -> list[int]:
        """The places of parameters that are chosen by name, position, slice or mask; by default all."""
        names = self.record.problem.names
        if cols is None or isinstance(cols, slice):
            return pd.Series(range(len(names)), self._labels)[cols or slice(None)].tolist()
        chosen = np.atleast_1d(np.asarray(cols, object)).tolist()
        if flags := [col for col in chosen if isinstance(col, bool | np.bool_)]:
            if not len(flags) == len(chosen) == len(names):
                raise InputError(f"A mask of parameters needs one True or False for each of {listing(names, 20)}.")
            return np.flatnonzero(np.array(flags)).tolist()
        for col in chosen:
            if not (-len(names) <= col < len(names) if isinstance(col, int | np.integer) else col in names):
                raise InputError(f"There is no parameter {col!r}. {suggest(col, names)}")
        return [names.index(col) if isinstance(col, str) else int(col) % len(names) for col in chosen]

    @property
    def _df(self) -> float | None:
        return self.df_resid_inference if self.use_t else None

    def _no_error(self, contrasts: Array) -> Array:
        pinned = (contrasts[:, self.record.solution.pinned] != 0).any(axis=1)
        return pinned | self.record.solution.undetermined(contrasts @ self.record.jacobian)

    def _covariance(self, left: Array, right: Array) -> Array:
        cov = left @ self.record.cov @ right.T
        cov[self._no_error(left)] = np.nan
        cov[:, self._no_error(right)] = np.nan
        return cov

    @cached_property
    def params(self) -> pd.Series:
        """Every estimated parameter."""
        return pd.Series(self.record.params, self._labels, copy=True)

    @cached_property
    def bse(self) -> pd.Series:
        """Standard errors."""
        variances = np.where(self._no_error(np.eye(len(self.record.cov))), np.nan, np.diag(self.record.cov).clip(min=0))
        return pd.Series(np.sqrt(variances), self._labels)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against 0.

        They are NaN for standard deviations, correlations and the shapes of curves, where that test does not hold.
        There is a warning if they ignore a correlation within pairs that the data show.
        """
        for note in self._pvalue_notes:
            warn(note, FitWarning)
        return self._pvalues

    @property
    def _pvalues(self) -> pd.Series:
        t = self.tvalues.abs().where(self._tested)
        one_tail = special.ndtr(-t) if self._df is None else special.stdtr(self._df, -t)
        return 2 * one_tail

    @property
    def pvalues_by_pair(self) -> pd.Series:
        """The same tests, allowing for correlation within pairs. They are NaN unless pairs have several rows."""
        return pd.Series(self._pvalues_by_pair, self._labels, copy=True)

    @cached_property
    def _pvalues_by_pair(self) -> Array:
        identity = np.eye(len(self._labels))
        pvalues = np.full(len(self._labels), np.nan)
        for j in np.flatnonzero(self._tested):
            pvalues[j] = self._by_pair(identity[[j]], np.zeros(1))
        return pvalues

    def _by_pair(self, contrasts: Array, null: Array) -> float:
        return np.nan if self._no_error(contrasts).any() else wald_pvalue_by_pair(self.record, contrasts, null)

    @property
    def _ignores_pairs(self) -> bool:
        return self.record.errors.assume_independent_rows and self.record.rows_repeat

    def _overstatements(self, names: Any, hypotheses: Any, pvalues: Any, by_pair: Any) -> list[str]:
        """A note that gives the p-value by pair of each test which overstates its evidence; or none."""
        if not self._ignores_pairs:
            return []
        flagged = []
        for name, contrasts, pvalue, pvalue_by_pair in zip(
            names, hypotheses, np.ravel(pvalues), np.ravel(by_pair), strict=True
        ):
            design_effect = pvalue_by_pair > pvalue and varies_by_pair(self.record, np.atleast_2d(contrasts))
            if overstated(self.record, pvalue, pvalue_by_pair, design_effect=design_effect):
                flagged.append((name, pvalue_by_pair))
        if not flagged:
            return []
        flagged.sort(key=lambda test: -test[1])  # the weakest evidence first
        shown = ", ".join(f"{pvalue_by_pair:.2g} for {name}" for name, pvalue_by_pair in flagged[:_MOST_SHOWN])
        more = f", and is larger for {len(flagged) - _MOST_SHOWN} more" if len(flagged) > _MOST_SHOWN else ""
        return [
            "Rows within a pair are correlated: errors by pair give less evidence than the p-values shown. "
            f"Instead, by pair p = {shown}{more}. Trust that, or use fit(cov_type='jackknife')."
        ]

    @property
    def _pvalue_notes(self) -> list[str]:
        if not self._ignores_pairs:
            return []
        pvalues = self._pvalues
        if not any(may_be_overstated(self.record, pvalue) for pvalue in pvalues):
            return []
        return self._overstatements(self._labels, np.eye(len(self._labels)), pvalues, self._pvalues_by_pair)

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The covariance without the scale."""
        return self.cov_params() / self.scale

    def cov_params(
        self, r_matrix: Any = None, column: Any = None, scale: Any = None, cov_p: Any = None, other: Any = None
    ) -> Any:
        """The covariance of the parameters, of some ``column``s of them, or of ``r_matrix @ params``."""
        if column is not None and (r_matrix is not None or other is not None):
            raise InputError("cov_params takes column=, or else r_matrix= and other=, but not both.")
        if other is not None and r_matrix is None:
            raise InputError("cov_params takes other= only with r_matrix=.")
        if cov_p is not None:
            return super().cov_params(r_matrix, column, scale, np.asarray(cov_p), other)
        rescaling = 1 if scale is None else scale / self.scale
        if r_matrix is not None:
            left = np.atleast_2d(np.asarray(r_matrix, float))
            right = left if other is None else np.atleast_2d(np.asarray(other, float))
            return rescaling * self._covariance(left, right)
        identity = np.eye(len(self._labels))
        cov = pd.DataFrame(rescaling * self._covariance(identity, identity), self._labels, self._labels)
        if column is None:
            return cov
        at = self._positions(column)
        return cov.iloc[at[0], at[0]] if np.isscalar(column) else cov.iloc[at, at]

    def _wald_limits(self, alpha: float) -> Array:
        half_width = critical_value(alpha, self._df) * self.bse.to_numpy()
        limits = self.params.to_numpy()[:, None] + np.outer(half_width, [-1, 1])
        fit = self.record
        for block in fit.problem.of_kind("linear"):
            if not block.proportional:  # on the logit scale, so that the limits stay in range
                at = block.at.start
                with np.errstate(all="ignore"):
                    ends = fit.solution.theta[at] + np.array([-1, 1]) * half_width[at] / fit.jacobian[at, at]
                    limits[at] = block.coordinates.to_params(ends)
        return limits

    def conf_int(self, alpha: float = 0.05, cols: Any = None, *, method: str = "wald") -> pd.DataFrame:
        """Wald intervals, in columns 0 and 1, of the parameters that ``cols`` names or numbers."""
        if method != "wald":
            self.record.problem.family.require_distribution()
        return pd.DataFrame(self._wald_limits(alpha), self._labels).iloc[self._positions(cols)]

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> ContrastResults:
        """Test each linear hypothesis, such as ``"season[T.spring] = 0"``.

        The outcome's ``pvalue_by_pair`` allows for correlation within pairs, and there is a warning if that matters.
        """
        contrasts, null = linear_constraints(r_matrix, self.record.problem.names)
        effect = contrasts @ self.params.to_numpy()
        sd = np.sqrt(np.diag(self.cov_params(contrasts, cov_p=cov_p)))
        shared = {"effect": effect, "sd": sd, "df_denom": self.df_resid_inference}
        if self.use_t if use_t is None else use_t:
            test = ContrastResults(t=(effect - null) / sd, **shared)
        else:
            test = ContrastResults(statistic=(effect - null) / sd, distribution="norm", **shared)
        by_pair = [self._by_pair(contrasts[[i]], null[[i]]) for i in range(len(null))]
        test.pvalue_by_pair = np.reshape(by_pair, np.shape(test.pvalue))
        if cov_p is None:  # a covariance of the user's own may allow for the pairs
            names = [f"c{i}" for i in range(len(null))]  # as the outcome prints them
            for note in self._overstatements(names, contrasts, test.pvalue, by_pair):
                warn(note, FitWarning)
        return test

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly. ``pvalue_by_pair`` and the warning are as for ``t_test``."""
        contrasts, null = linear_constraints(r_matrix, self.record.problem.names)
        test = self._joint_test(contrasts, null, cov_p, invcov, use_f, df_constraints, scalar)
        test.pvalue_by_pair = self._by_pair(contrasts, null)
        if cov_p is None and invcov is None:
            for note in self._overstatements(["the hypothesis"], [contrasts], test.pvalue, test.pvalue_by_pair):
                warn(note, FitWarning)
        return test

    def _joint_test(
        self, contrasts: Array, null: Array, cov_p: Any, invcov: Any, use_f: Any, df_constraints: Any, scalar: bool
    ) -> ContrastResults:
        effect = contrasts @ self.params.to_numpy()
        cov = self.cov_params(contrasts, cov_p=cov_p)
        df = len(effect)
        if invcov is None:
            if np.isnan(cov).any():
                raise InputError(
                    "The hypothesis involves a parameter with no standard error "
                    f"({listing(self._labels[self.bse.isna()])}). Use compare_lr_test or conf_int(method='profile')."
                )
            # Invert the correlations, so that units do not decide the rank.
            se = np.sqrt(np.diag(cov)).clip(min=1e-300)
            se_products = np.outer(se, se)
            correlation = cov / se_products
            invcov = np.linalg.pinv(correlation, 1e-13) / se_products
            df = int(np.linalg.matrix_rank(correlation, 1e-13))
        df = df_constraints or df
        statistic = float((effect - null) @ invcov @ (effect - null))
        value: Any = statistic if scalar else np.array([[statistic]])
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=value / df, df_denom=self.df_resid_inference, df_num=df)
        return ContrastResults(chi2=value, df_denom=df, statistic=value, distribution="chi2", distargs=(df,))

    def wald_test_terms(
        self, skip_single: bool = False, extra_constraints: Any = None, combine_terms: Any = None, scalar: bool = True
    ) -> WaldTestResults:
        """Test each term's coefficients jointly.

        For a curve the test is of its log ratios, given its shape. Smooths and random terms are left out, since
        a variance of 0 is on its boundary; test those with ``compare_lr_test``. The table is statsmodels'.
        ``pvalue_by_pair`` and the warning are as for ``t_test``.
        """
        hypotheses = self._term_hypotheses(skip_single, combine_terms)
        hypotheses += extra_constraints or []
        rows, matrices, by_pair = [], [], []
        for _, hypothesis in hypotheses:
            contrasts, null = linear_constraints(hypothesis, self.record.problem.names)
            matrices.append(contrasts)
            by_pair.append(self._by_pair(contrasts, null))
            if self._no_error(contrasts).any():
                rows.append((np.nan, np.nan, int(np.linalg.matrix_rank(contrasts))))
            else:
                test = self._joint_test(
                    contrasts, null, cov_p=None, invcov=None, use_f=None, df_constraints=None, scalar=scalar
                )
                df = test.df_num if self.use_t else test.df_denom  # statsmodels keeps χ²'s in df_denom
                rows.append((test.statistic, np.asarray(test.pvalue).item(), int(df)))
        table = pd.DataFrame(rows, [name for name, _ in hypotheses], ["statistic", "pvalue", "df_constraint"])
        if self.use_t:
            table["df_denom"] = self.df_resid_inference
        tests = WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)
        tests.pvalue_by_pair = pd.Series(by_pair, table.index, name="pvalue_by_pair")
        for note in self._overstatements(table.index, matrices, table["pvalue"], by_pair):
            warn(note, FitWarning)
        return tests

    def _term_hypotheses(self, skip_single: bool, combine_terms: Any) -> list[tuple[str, Array]]:
        """The name and contrasts of each fixed term, and then of each combination of terms."""
        problem = self.record.problem
        random_terms = {random.term for random in problem.random}
        positions: dict[str, list[int]] = {}
        for j in np.flatnonzero(self._tested).tolist():
            if problem.terms[j] not in random_terms:
                positions.setdefault(problem.terms[j], []).append(j)

        identity = np.eye(len(self._labels))
        fewest_coefficients = 2 if skip_single else 1
        hypotheses = [(term, identity[at]) for term, at in positions.items() if len(at) >= fewest_coefficients]
        for part in combine_terms or ():
            combined = [j for term, at in positions.items() if part in term for j in at]
            if not combined:
                raise InputError(f"combine_terms has {part!r}, which is part of no term. {suggest(part, positions)}")
            hypotheses.append((part, identity[combined]))
        return hypotheses

    def initialize(self, *args: Any, **kwargs: Any) -> None:
        """Not offered."""
        raise UnavailableError(
            "A result's errors and predictions belong to its own estimates. For other values use "
            "model.predict(params), or model.fit(start_params=params, maxiter=0)."
        )

    def t_test_pairwise(
        self, term_name: str, method: str | list[str] = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> MultiCompResult:
        """Test each two levels of a categorical on the log scale, as in statsmodels.

        ``method`` is one or more of those of ``multipletests``. Where a pair has several rows, the outcome's
        ``result_frame`` also has ``pvalue_by_pair`` and its adjustments. ``contrast`` allows for interactions too.
        """
        contrasts, labels, coding = level_differences(self.record, term_name, factor_labels)
        test = self.t_test(contrasts)
        table = test.summary_frame(xname=labels)
        families = {"": np.ravel(test.pvalue)}
        if self.record.rows_repeat:
            families["_by_pair"] = np.ravel(test.pvalue_by_pair)
        for suffix, pvalues in families.items():
            if suffix:
                table[f"pvalue{suffix}"] = pvalues
            for name in as_list(method):
                table[f"pvalue{suffix}-{name}"] = adjusted = corrected(pvalues, name, alpha)
                table[f"reject{suffix}-{name}"] = adjusted <= alpha
        return MultiCompResult(
            result_frame=table, contrasts=contrasts, term=term_name, contrast_labels=labels, term_encoding_matrix=coding
        )
