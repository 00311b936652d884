"""Figures of the raw pairs."""

from typing import Any

import numpy as np
from scipy import special, stats

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_alpha
from calibmodels.families.betabinomial import BetaBinomialFamily
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.problem import Problem
from calibmodels.formula.totals import pair_totals
from calibmodels.plots.style import GUIDE, Figure, dots, look, marked, panels, plain_numbers, text


def catches(catches: str, data: Any, *, ax: Any = None, **options: Any) -> Figure:
    """One vessel's catch against the other's, per unit of effort and raised for subsampling.

    Parameters
    ----------
    catches, data, **options
        As for ``cm.describe_pairs``.

    Examples
    --------
    >>> cm.plots.catches("bigelow | albatross", cm.datasets.simulated_cod(), groups="station").axes[0].get_xlabel()
    'albatross'
    """
    totals = pair_totals(catches, data, [], options, whole=False)
    first, second = totals.standardized(totals.frame)
    unit = ", per unit of effort" if options.get("effort") is not None and options["effort"] is not False else ""
    ylabel, xlabel = (text(name + unit) for name in totals.catches)
    figure, (axis, *_) = panels(ax)
    # The scales are logarithmic, but show 0.
    caught = np.concatenate([first, second])
    caught = caught[caught > 0] if caught.any() else np.ones(1)
    smallest = 10 ** np.floor(np.log10(np.quantile(caught, 0.01)))
    top = 2 * caught.max()
    line = np.append(0, np.geomspace(smallest / 100, top, 300))
    axis.plot(second, first, **dots(len(first)))
    axis.plot(line, line, label="equal catches", **GUIDE)
    if first.any() and second.any():
        ratio = first.sum() / second.sum()
        line = np.geomspace(smallest * max(1, 1 / ratio), top * max(1, 1 / ratio))  # where both axes are logarithmic
        axis.plot(line, ratio * line, label=f"ratio of totals, {ratio:.2f}", **look(1))
    for scale in (axis.set_xscale, axis.set_yscale):
        scale("symlog", linthresh=smallest, linscale=0.5)
    decades = np.arange(np.log10(smallest), np.log10(top))
    ticks = np.append(0, 10 ** decades[:: 1 + len(decades) // 6])
    axis.set(xticks=ticks, yticks=ticks)
    limits = (-0.3 * smallest, top)
    axis.set(xlim=limits, ylim=limits, xlabel=xlabel, ylabel=ylabel, box_aspect=1)
    plain_numbers(axis.xaxis, axis.yaxis)
    axis.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return marked(figure, totals.frame.attrs["simulated"], ax)


def _envelopes(log_rho: float, log_phi: float, sizes: Array, alpha: float) -> dict[str, Array]:
    """Each model's lower and upper limits of the first vessel's share, at these totals."""
    p = special.expit(np.clip(log_rho, -20, 20))
    phi = np.exp(np.clip(log_phi, -10, 20))
    tails = np.array([[alpha / 2], [1 - alpha / 2]])
    # Averaging binomials over the beta's quantiles costs the same for any total.
    mixture = stats.beta.ppf((np.arange(400) + 0.5) / 400, p * phi, (1 - p) * phi)
    limits = np.zeros((2, len(sizes)))
    for i, size in enumerate(sizes):
        counts = np.unique(np.linspace(0, size, 500).round())
        below = stats.binom.cdf(counts[:, None], size, mixture).mean(axis=1)
        limits[:, i] = counts[np.searchsorted(below, tails[:, 0]).clip(max=len(counts) - 1)] / size
    return {"beta-binomial": limits, "binomial": stats.binom.ppf(tails, sizes, p) / sizes}


def proportions(catches: str, data: Any, *, alpha: float = 0.05, ax: Any = None, **options: Any) -> Figure:
    """The first vessel's share of each pair against the total, with binomial and beta-binomial envelopes.

    Both envelopes surround the constant beta-binomial fit. Shares are shifted to equal effort and sampling.

    Parameters
    ----------
    catches, data, **options
        As for ``cm.describe_pairs``.
    alpha : float
        The share of pairs that should lie outside an envelope if its model is right.

    Examples
    --------
    >>> figure = cm.plots.proportions("bigelow | albatross", cm.datasets.simulated_cod(), groups="station")
    >>> figure.axes[0].get_ylabel()
    'share of bigelow'
    """
    check_alpha(alpha)
    totals = pair_totals(catches, data, [], options)
    frame = totals.frame[totals.frame[list(totals.catches)].any(axis=1)]
    if frame.empty:
        raise InputError("Neither vessel caught anything, so there are no shares to draw.")
    observed = frame[list(totals.catches)].to_numpy(float).T
    first, second = observed
    offsets = np.zeros(observed.shape)  # of log ρ and of log φ
    if "effort" in totals.options:
        first_exposure, second_exposure = frame[list(totals.options["effort"])].to_numpy().T
        offsets[0] = np.log(first_exposure / second_exposure)
    log_rho, log_phi = Integration().solve(Problem.constant(BetaBinomialFamily(), observed, offsets)).theta
    share = first / (first + second * np.exp(offsets[0]))
    sizes = np.unique(np.geomspace(1, (first + second).max(), 40).round())
    figure, (axis, *_) = panels(ax)
    axis.plot(first + second, share, **dots(len(share)))
    for i, (name, (lower, upper)) in enumerate(_envelopes(log_rho, log_phi, sizes, alpha).items()):
        axis.plot(sizes, lower, label=f"{name}, {100 * (1 - alpha):g}%", **look(i))
        axis.plot(sizes, upper, **look(i))
    a, b = totals.vessels
    axis.set(xscale="log", ylim=(-0.03, 1.03), xlabel=text(f"fish measured, {a} + {b}"), ylabel=text(f"share of {a}"))
    plain_numbers(axis.xaxis)
    axis.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return marked(figure, totals.frame.attrs["simulated"], ax)
