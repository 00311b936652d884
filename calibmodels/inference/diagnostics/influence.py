"""Each pair's leverage and Cook's distance.

In the terms of ``by_pair.influence``, pair g has the information L_g, and d_g is its dfbeta by one step. Among the
coefficients, whose covariance is V and whose effective number is p,

    leverage           h_g = trace(L_g)
    Cook's distance    D_g = d_g' V⁻¹ d_g / p

If a pair is one row of a binomial, these are a generalized linear model's hat value h and r²h / (p · scale · (1 - h)²),
where r is the Pearson residual.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from calibmodels.common.arrays import Array, row_dot
from calibmodels.common.errors import InputError
from calibmodels.common.saving import Saved
from calibmodels.inference.by_pair.covariance import Robust
from calibmodels.inference.by_pair.influence import Influence
from calibmodels.inference.fit import Fit
from calibmodels.inference.standard_errors import pair_labels, pairs_or_rows

_ALONE = 1 - 1e-6  # a pair with this share of the information in some direction is all that determines it


@dataclass(frozen=True)
class PairInfluence(Saved, kind="PairInfluence"):
    """How much each pair moves a fit, under the names of statsmodels' ``GLMInfluence``. Arrays have a row per pair.

    Attributes
    ----------
    row_labels : Index
        The pairs, or the data's rows where the model has no pairs.
    hat_matrix_diag : array
        The leverage: how many coefficients' worth of the information a pair holds.
    cooks_distance : (array, array)
        Cook's distance, and its tail area in an F distribution. That area is a yardstick, and not a test.
    d_params, dfbetas : array
        Each parameter less its estimate without the pair, by one Newton step; and that over its standard error.
        These and Cook's distance are NaN for a pair that alone determines some coefficient.
    """

    row_labels: pd.Index
    param_names: list[str]
    hat_matrix_diag: Array
    cooks_d: Array
    cooks_tail: Array
    d_params: Array
    dfbetas: Array

    @property
    def cooks_distance(self) -> tuple[Array, Array]:
        """Cook's distance, and its tail area."""
        return self.cooks_d, self.cooks_tail

    def summary_frame(self) -> pd.DataFrame:
        """A column of ``dfbetas`` for each parameter, such as ``dfb_Intercept``, then ``cooks_d`` and ``hat_diag``."""
        table = pd.DataFrame(self.dfbetas, self.row_labels, self.param_names).add_prefix("dfb_")
        return table.assign(cooks_d=self.cooks_d, hat_diag=self.hat_matrix_diag)

    def __repr__(self) -> str:
        return f"<Influence of {len(self.row_labels):,} pairs; see summary_frame()>"


def _leverages(influence: Influence) -> tuple[Array, Array]:
    """Each pair's trace(L_g), and whether it alone determines some combination of the coefficients."""
    design = influence.design[..., : influence.n_coefficients]
    weighted = influence.weighted_design
    leverages = np.bincount(influence.pairs, row_dot(design, weighted).sum(axis=0))
    is_alone = np.zeros(len(leverages), bool)
    for pair in np.flatnonzero(leverages > _ALONE):
        rows = influence.pairs == pair
        information = np.einsum("knd,kne->de", design[:, rows], weighted[:, rows])
        is_alone[pair] = np.linalg.eigvals(information).real.max() > _ALONE
    return leverages, is_alone


def _covariance(fit: Fit) -> Array:
    """V: the covariance that the fit reports, among the coefficients' directions."""
    influence = fit.influence
    first_set = slice(influence.n_coefficients)
    if fit.errors.cov_type == "nonrobust":
        return fit.errors.scale * np.eye(influence.n_coefficients)
    cov_type = "HC0" if fit.errors.cov_type == "HC0" else "cluster"  # a ratio's delta method is a sandwich too
    robust = fit.robust or Robust.of(influence, cov_type, fit.errors.fallback_scale)
    root = robust.root[first_set]
    return root @ root.T


def pair_influence(fit: Fit, bse: Array, df_resid: float) -> PairInfluence:
    """The measures of a fit whose parameters have the standard errors ``bse``."""
    if fit.errors.clusters is None:
        pairs_or_rows(fit.design)  # says so if the pairs are in doubt
    if not (fit.solution.usable and fit.bread.any()):
        raise InputError(f"Influence needs a fit that converged. {fit.solution.failure}")
    if fit.pairs.max() == 0:
        raise InputError("Influence is the change without one pair, so it needs at least two. Check groups=.")
    influence = fit.influence
    leverages, is_alone = _leverages(influence)
    dfbeta = influence.one_step_dfbeta / influence.sensitivity
    dfbeta[is_alone] = np.nan

    # A smooth's coefficients count for less than one each, by the prior's share of their information.
    effective_number = influence.n_coefficients - (influence.prior_loadings**2).sum()
    of_coefficients = dfbeta[:, : influence.n_coefficients]
    precision = np.linalg.pinv(_covariance(fit), hermitian=True)
    distances = row_dot(of_coefficients @ precision, of_coefficients) / effective_number

    d_params = dfbeta @ (fit.jacobian @ influence.theta_loadings[:, : influence.n_moved]).T
    with np.errstate(divide="ignore", invalid="ignore"):
        dfbetas = d_params / bse
    tails = stats.f.sf(distances, effective_number, df_resid)
    labels = pair_labels(fit.design, fit.pairs)
    return PairInfluence(labels, list(fit.problem.names), leverages, distances, tails, d_params, dfbetas)
