"""Figures of residuals and of a profile likelihood."""

from typing import Any

import numpy as np
from scipy import special

from calibmodels.common.arrays import Seed
from calibmodels.common.errors import InputError
from calibmodels.inference.fit import LikelihoodResult, Result, record_of
from calibmodels.inference.prediction import critical_value
from calibmodels.plots.style import GUIDE, Figure, dots, look, marked, panels, plain_numbers, text


def residuals(result: LikelihoodResult, *, rng: Seed = None, ax: Any = None) -> Figure:
    """Randomized quantile residuals against the fitted share, the total and normal quantiles.

    Parameters
    ----------
    result : a fit with a distribution
    rng : int or Generator, optional
    ax : three Axes, optional

    Examples
    --------
    >>> fit = cm.betabinomial("bigelow | albatross ~ length", cm.datasets.simulated_cod()).fit()
    >>> len(cm.plots.residuals(fit, rng=1).axes)
    3
    """
    design = record_of(result, "residuals").design
    values = result.resid_quantile(rng=rng).to_numpy()
    figure, axes = panels(ax, 3, share=False)
    if len(axes) < 3:
        raise InputError("The residual figure has three panels. Pass three axes, or none.")
    known = ~np.isnan(values)
    values = values[known]
    fitted = result.fittedvalues.to_numpy()[known]
    total = design.observed[:2, known].sum(axis=0)
    normal = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
    reach = max(1.2 * np.quantile(np.abs(values), 0.99), 1.1 * normal[-1], 3)
    shown = [(fitted, values), (total, values), (normal, np.sort(values))]
    names = [f"fitted share of {design.vessels[0]}", " + ".join(design.vessels), "normal quantile"]
    for axis, (x, y), name in zip(axes, shown, names, strict=False):
        far = np.abs(y) > reach
        axis.plot(x[~far], y[~far], **dots(len(y)))
        axis.plot(x[far], np.sign(y[far]) * reach, "x", color=look(1)["color"], markersize=4, label="off the scale")
        axis.set(xlabel=text(name), ylim=(-1.06 * reach, 1.06 * reach))
    for axis in axes[:2]:
        axis.axhline(0, **GUIDE)
    axes[0].set_ylabel("quantile residual")
    axes[1].set_xscale("log" if total.min() > 0 else "symlog")
    plain_numbers(axes[1].xaxis)
    axes[2].axline((0, 0), slope=1, **GUIDE)
    if np.abs(values).max() > reach:
        axes[2].legend(frameon=False, fontsize="small", loc="upper left")
    return marked(figure, design.simulated, ax)


def profile(result: Result, name: str, *, alpha: float = 0.05, ax: Any = None) -> Figure:
    """The profile likelihood of one parameter, with its interval. A breakpoint's covers its whole range.

    Parameters
    ----------
    result : a fit
    name : str
        One of ``result.params.index``.

    Examples
    --------
    >>> fit = cm.binomial("bigelow | albatross ~ seg(length, 20)", cm.datasets.simulated_cod()).fit()
    >>> cm.plots.profile(fit, "seg_x2").axes[0].get_xlabel()
    'seg_x2'
    """
    fit = record_of(result, "profile")
    limits = result.conf_int(alpha, [name], method="profile")
    df = result.df_resid_inference if result.use_t else None
    cutoff = critical_value(alpha, df) ** 2 / 2  # the drop in log-likelihood at the interval's ends
    scale = fit.errors.scale
    values, heights = fit.profiles[fit.problem.names.index(limits.index[0])].curve(2 * cutoff * scale)
    title = f"{' | '.join(fit.design.catches)}, {100 * (1 - alpha):g}% interval"
    drops = (heights - heights.max()) / scale
    ends = limits.to_numpy()[0]
    figure, (axis, *_) = panels(ax)
    axis.plot(values, drops, **look(0))
    axis.axhline(-cutoff, **GUIDE)
    for limit in ends[np.isfinite(ends)]:
        axis.axvline(limit, linestyle="--", **GUIDE)
    if drops.min() < -10 * cutoff:  # the whole range of a breakpoint, without flattening its peak
        axis.set_yscale("symlog", linthresh=10, linscale=2)
        plain_numbers(axis.yaxis)
    axis.set_ylim(top=0.3 * cutoff)
    axis.set(xlabel=text(name), ylabel="log-likelihood below the maximum")
    axis.set_title(text(f"{title}: {ends[0]:.4g} to {ends[1]:.4g}"), fontsize="medium")
    return marked(figure, fit.design.simulated, ax)
