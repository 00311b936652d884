"""Predictions averaged over models.

Model m has the Akaike weight w_m, and gives log ρ = y_m with the covariance V_m, which is by pair. The average is

    y = Σ w_m y_m,    V = Σ w_m (V_m + (y_m - y)(y_m - y)')

These are the mean and covariance of the mixture of the models' estimates, so V allows for the choice among them.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calibmodels.calibration.factors import Calibration
from calibmodels.common.arrays import Array
from calibmodels.common.errors import FitWarning, InputError, check_choice, muted, plural, warn
from calibmodels.common.plain import decode, encode
from calibmodels.common.saving import Saved, State, restore
from calibmodels.inference.by_pair.checks import small_errors
from calibmodels.inference.by_pair.choice import choose_errors
from calibmodels.inference.comparison import aictab, check_same_data
from calibmodels.inference.fit import Fit
from calibmodels.inference.new_rows import OF_RHO, NewRows
from calibmodels.inference.prediction import Prediction
from calibmodels.plots.fits import draw_fits
from calibmodels.results.tabulating import tabulate_fits

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _check_same_factor(fits: Mapping[Any, Fit]) -> None:
    """Refuse fits whose ρ are not estimates of the same thing."""
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if fit.design.vessels != first.design.vessels:
            raise InputError(f"{first_name!r} and {name!r} differ in their vessels or their order. Refit them alike.")
        check_same_data(first, fit, in_order=True)
        if not np.allclose(fit.design.offset, first.design.offset):
            raise InputError(
                f"{first_name!r} and {name!r} differ in their effort, sampling or offset, so their factors are in "
                "different units. Refit them alike."
            )


class Average(Saved, kind="Average"):
    """Several fits' predictions, averaged on the log scale, as ``fits.average()`` returns them.

    Attributes
    ----------
    weights : Series
        Each model's Akaike weight, the largest first.
    """

    def __init__(self, results: Mapping[Any, Any], criterion: str, cov_type: str | None) -> None:
        with muted():  # of the ranking's doubts about pairs, which the errors here allow for
            weights = aictab(results, criterion=criterion)["weight"]
        if weights.isna().any():
            raise InputError(f"There are too few rows for any model's {criterion}. Use criterion='aic'.")
        _check_same_factor({name: result.record for name, result in results.items()})
        self._results = dict(results)
        self._options = {"criterion": criterion, "cov_type": cov_type}
        self._weights = weights
        self._fits = [choose_errors(results[name].record, cov_type) for name in weights.index]
        for name, fit in zip(weights.index, self._fits, strict=True):
            for finding in fit.solution.findings:
                if finding not in results[name].record.solution.findings:
                    warn(f"{name!r}: {finding.message}", FitWarning)
            has_repeats = fit.pairs.max() + 1 < len(fit.pairs)
            if has_repeats and not (fit.has_influence or fit.errors.chosen):
                warn(
                    f"{name!r} keeps the model's own errors, which may be too small. Errors by pair need more than "
                    "five pairs, and a built-in model or a cm.PairedLikelihood.",
                    FitWarning,
                )

    def _state(self) -> State:
        results = [result.__getstate__() for result in self._results.values()]
        return {"keys": encode(list(self._results)), "results": results, **self._options}

    @classmethod
    def _from_state(cls, state: State) -> "Average":
        results = dict(zip(decode(state["keys"]), map(restore, state["results"]), strict=True))
        with muted():
            return cls(results, state["criterion"], state["cov_type"])

    @property
    def weights(self) -> pd.Series:
        """Each model's Akaike weight, the largest first."""
        return pd.Series(self._weights, copy=True)

    def _warn_of_small_errors(self) -> None:
        for note in small_errors(self._fits[0]):
            warn(note, FitWarning)

    def _prediction(self, exog: Any, which: str) -> Prediction:
        check_choice("which", which, OF_RHO)
        predictions = []
        for fit in self._fits:
            df = fit.pairs.max() if fit.errors.use_t else None
            predictions.append(fit.prediction(fit.new_rows(exog, which), which, df))

        weights = self._weights.to_numpy()
        links = np.array([prediction.link for prediction in predictions])  # (models, rows)
        variances = np.array([prediction.link_se**2 for prediction in predictions])
        link = weights @ links
        variance = weights.clip(min=np.finfo(float).tiny) @ (variances + (links - link) ** 2)  # 0 × ∞ is undefined

        # The models' variances come from the same pairs, so averaging them adds no degrees of freedom.
        inverse_df = np.zeros_like(link)
        for weight, prediction in zip(weights, predictions, strict=True):
            if prediction.df is not None:
                inverse_df += weight / prediction.df
        with np.errstate(divide="ignore", over="ignore"):
            df_by_row = 1 / inverse_df if inverse_df.any() else None
        return Prediction(which, link, np.sqrt(variance), predictions[0].row_labels, df_by_row)

    def get_prediction(self, exog: Any = None, which: str = "rho") -> Prediction:
        """The average, with an interval that allows for the choice of model and for the pairs.

        Parameters
        ----------
        exog : data frame or dict, optional
            The columns of every model's fixed terms; by default, the fitted rows.
        which : {"rho", "log_rho", "proportion"}
        """
        self._warn_of_small_errors()
        return self._prediction(exog, which)

    def predict(self, exog: Any = None, *, which: str = "rho") -> pd.Series:
        """The average alone. The arguments are those of ``get_prediction``."""
        prediction = self._prediction(exog, which)
        return pd.Series(prediction.predicted, prediction.row_labels, name=which)

    def _loadings(self, rows_by_fit: Sequence[NewRows]) -> tuple[Array, Array, Array]:
        """On the first fit's rows: y, L such that LL' = V, and the rows that some model does not determine."""
        wanted = rows_by_fit[0].rows
        undetermined = np.zeros(len(wanted), bool)
        links, roots = [], []
        for fit, rows in zip(self._fits, rows_by_fit, strict=True):
            link, root, unbounded = fit.loadings(rows)
            at = pd.Index(rows.rows).get_indexer(wanted)  # -1 where this model lacks the row
            undetermined |= (at < 0) | unbounded[at]
            links.append(link[at])
            roots.append(root[at])

        weights = self._weights.to_numpy()
        average = weights @ np.array(links)
        loadings = [
            np.sqrt(weight) * np.column_stack([root, link - average])
            for weight, link, root in zip(weights, links, roots, strict=True)
        ]
        return average, np.hstack(loadings), undetermined

    def calibration(self, grid: Any = None, *, between: Sequence[Any] | None = None) -> Calibration:
        """The averaged factors as a table that converts catches. The arguments are those of a fit's ``calibration``."""
        self._warn_of_small_errors()
        how = "errors by pair" if self._fits[0].errors.cov_type == "jackknife" else ""
        return tabulate_fits(self._fits, self._label, grid, False, self._loadings, how, between)

    def plot(
        self,
        x: str | None = None,
        *,
        which: str = "rho",
        by: str | Sequence[str] | None = None,
        points: bool | str = True,
        bins: int | None = None,
        log: bool | None = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> "Figure":
        """Draw the average with its band, as a fit's ``plot`` does. The points are those of the best model."""
        check_choice("which", which, ("rho", "proportion"))
        lines = {"": self.get_prediction}
        return draw_fits(
            self._fits, lines, x, which=which, by=by, points=points, bins=bins, log=log, alpha=alpha, ax=ax
        )

    @property
    def _label(self) -> str:
        shares = ", ".join(f"{name} {weight:.2f}" for name, weight in self._weights.items())
        return f"Average of {plural(len(self._fits), 'model')} by {self._options['criterion']} weight ({shares})"

    def __repr__(self) -> str:
        return f"<{self._label}>"
