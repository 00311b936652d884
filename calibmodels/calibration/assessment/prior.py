"""The change in catchability from one vessel to another, as a normal prior on its log.

In each year y that the other vessel fished alone, U_y is the index as caught, and E_y is the same in the reference
vessel's units. That holds for all the fish, and for each age. With g_y the loadings of E_y on the factor's errors:

    log change             d = log(Σ U_y / Σ E_y)
    from the factor        G = Σ g_y / Σ E_y
    from the years         e_y = U_y / Σ U_y - E_y / Σ E_y,   the residuals of a ratio estimator over n years
    covariance             G G' + n / (n - 1) Σ e_y e_y'

The second part is there because d depends on the lengths of the fish, which are sampled and differ between years. It
is 0 for a factor that is a constant, and is left out for a single year.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from calibmodels.calibration.applying.routes import route
from calibmodels.calibration.chain import vessel_name
from calibmodels.calibration.factors import Calibration
from calibmodels.calibration.survey.reading import Survey
from calibmodels.calibration.survey.sampling import Sampling
from calibmodels.common import columns
from calibmodels.common.arrays import Array, divided
from calibmodels.common.errors import InputError, check_alpha, listing, warn


@dataclass(frozen=True)
class CatchabilityPrior:
    """A normal prior on log(q of ``vessel`` ÷ q of ``reference``), from ``SurveyIndex.catchability_prior``.

    Attributes
    ----------
    mean : Series
        For ``"all"`` the fish, and for each age. It is NaN for an age that ``vessel`` did not catch.
    cov : DataFrame
        The covariance of those. It is singular or nearly so, since the ages share the factor's few parameters.
    vessel, reference : str
    years : list
        Those that ``vessel`` fished alone, whose fish the prior is for.
    """

    mean: pd.Series
    cov: pd.DataFrame
    vessel: str
    reference: str
    years: list[object]

    @property
    def sd(self) -> pd.Series:
        """The standard deviation of each log change."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self.mean.index, name="sd")

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The ``mean`` and ``sd`` of the log, and the ``ratio`` of the catchabilities with its limits."""
        check_alpha(alpha)
        ratio = np.exp(self.mean)
        spread = np.exp(special.ndtri(1 - alpha / 2) * self.sd)
        limits = {"ci_lower": ratio / spread, "ci_upper": ratio * spread}
        return pd.DataFrame({"mean": self.mean, "sd": self.sd, "ratio": ratio} | limits)

    def __repr__(self) -> str:
        heading = f"Prior on log(catchability of {self.vessel} / catchability of {self.reference})"
        return f"{heading}\n{self.summary_frame().round(3).to_string()}"


def vessels_by_year(
    survey: Survey, sampling: Sampling, calibrations: dict[str, Calibration], to: str | None
) -> list[list[str]] | None:
    """The vessels that fished in each year, by the names that a calibration and ``to`` give them."""
    if to is None:
        return None
    calibration = next(iter(calibrations.values()))
    way = route(calibration.vessels, calibration.parts, survey.tows, survey.names.vessel, to)
    fished = np.zeros((len(sampling.years), len(way.names)), bool)
    fished[sampling.design.layout.year, way.vessel] = True
    names = [to if name == way.to else name for name in way.names]
    return [[name for name, did_fish in zip(names, of_year, strict=True) if did_fish] for of_year in fished]


def _chosen_vessel(by_year: Sequence[Sequence[str]], reference: str, vessel: str | int | None) -> str:
    others = sorted({name for names in by_year for name in names} - {reference})
    if not others:
        raise InputError(f"Every tow is of {reference}, so the index has no change of vessel.")
    if vessel is None and len(others) == 1:
        return others[0]
    position = -1 if vessel is None else columns.find_levels([vessel_name(vessel)], others)[0]
    if position < 0:
        raise InputError(f"Say which vessel to compare with {reference}, with vessel= one of {listing(others)}.")
    return others[position]


def _years_alone(by_year: Sequence[Sequence[str]], vessel: str, years: pd.Index) -> Array:
    """Which years ``vessel`` fished alone."""
    fished = np.array([vessel in names for names in by_year])
    alone = fished & np.array([len(names) == 1 for names in by_year])
    remedy = f"For a prior from all its tows, make an index of the hauls of {vessel} only."
    if not alone.any():
        raise InputError(f"{vessel} fished no year alone. {remedy}")
    if (fished & ~alone).any():
        warn(f"The prior leaves out {listing(years[fished & ~alone])}, when {vessel} did not fish alone. {remedy}")
    return alone


def _mean_and_covariance(as_caught: Array, converted: Array, loadings: Array) -> tuple[Array, Array]:
    """From U and E by (years, classes), which are NaN where unknown, and g by (years, classes, r)."""
    known = ~np.isnan(converted)
    as_caught = np.where(known, as_caught, 0)
    converted = np.where(known, converted, 0)
    loadings = np.where(known[:, :, None], loadings, 0)
    caught_sum, converted_sum = as_caught.sum(axis=0), converted.sum(axis=0)
    has_fish = converted_sum > 0
    mean = np.log(np.where(has_fish, divided(caught_sum, converted_sum), np.nan))

    from_factor = divided(loadings.sum(axis=0), converted_sum[:, None])  # G
    year_count = (converted > 0).sum(axis=0)
    residuals = divided(as_caught, caught_sum) - divided(converted, converted_sum)  # e
    from_years = residuals * np.sqrt(year_count / (year_count - 1).clip(min=1))
    covariance = from_factor @ from_factor.T + from_years.T @ from_years
    return mean, np.where(np.outer(has_fish, has_fish), covariance, np.nan)


def catchability_prior(
    tables: list[pd.DataFrame],
    loadings: list[Array],
    by_year: Sequence[Sequence[str]],
    reference: str,
    vessel: str | int | None,
) -> CatchabilityPrior:
    """The prior from one species' table by year, perhaps its table at age, and the ``loadings`` of each."""
    years = tables[0].index
    other = _chosen_vessel(by_year, reference, vessel)
    alone = _years_alone(by_year, other, years)

    def by_class(values: list[Array]) -> Array:
        """The tables' rows as (years, classes, ...), in the chosen years."""
        return np.concatenate([part.reshape(len(years), len(part) // len(years), -1) for part in values], axis=1)[alone]

    as_caught, converted, factor_variance = (
        by_class([table[name].to_numpy() for table in tables])[:, :, 0]
        for name in ("uncalibrated", "estimate", "calibration_variance")
    )
    has_fish = converted > 0
    if not has_fish.any():
        raise InputError(f"The index has no converted catch in the years of {other}, so it shows no change.")
    mean, covariance = _mean_and_covariance(as_caught, converted, by_class(loadings))
    if np.isnan(factor_variance[has_fish]).any() or not factor_variance[has_fish].any():
        covariance[:] = np.nan
        warn("The factor has no error, or was fixed. The prior's covariance is therefore NaN: choose one yourself.")

    ages = [age for table in tables[1:] for age in table.index.unique(-1).tolist()]
    labels = pd.Index(["all", *ages], dtype=object, name="age")
    cov = pd.DataFrame(covariance, labels, labels)
    return CatchabilityPrior(pd.Series(mean, labels, name="mean"), cov, other, reference, years[alone].tolist())
