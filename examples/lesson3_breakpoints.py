# %% [markdown]
# # Lesson 3. Breakpoints, profile likelihood, and a test whose χ² fails
#
# In these simulated flounder catches the factor falls in a straight line from 20 cm to 28 cm, and is level
# after that. Suppose that we know the first point and must estimate the second, x2.

# %%
import warnings

import numpy as np
from scipy import stats

import calibmodels as cm

tows = cm.datasets.simulated_yellowtail()
fit = cm.betabinomial("bigelow | albatross ~ seg(length, 20)", tows).fit()
print(fit.summary())
fit.plot().savefig("lesson3_curve.png")

# %% [markdown]
# To *profile* x2, fix it, maximize over the other parameters, and repeat. The values whose log-likelihood is
# within 1.92 of the best (half of 3.84, the 95% point of χ² on 1 df) are a 95% interval.

# %%
for x2 in (26, 28, 30, 32, 34):
    fixed = cm.betabinomial(f"bigelow | albatross ~ seg(length, 20, {x2})", tows).fit()
    print(x2, round(fixed.llf - fit.llf, 2))
cm.plots.profile(fit, "seg_x2").savefig("lesson3_profile.png")

# %% [markdown]
# The profile has a kink at every observed length, because there a class of fish moves from the slope to the
# level. A standard error measures the curvature at the top, and a kink has none. The profile interval needs
# no curvature.
#
# Is there a slope at all? The constant model is nested in this one, with two parameters fewer, so χ² on 2 df
# looks right. But if there is no slope, x2 means nothing, and the theory behind χ² does not apply. Look at
# the statistic when the constant model is true.

# %%
lengths = np.tile(np.arange(15, 45), 10)
level = cm.simulate.conditional(np.full(len(lengths), 10), rho=2, length=lengths, rng=1)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", cm.FitWarning)  # it rightly says that these data show no curve
    constant, broken = (cm.binomial(f"a | b ~ {rhs}", level).fit() for rhs in ("1", "seg(length, 15)"))
print(cm.anova(constant, broken))

test = cm.bootstrap_lr_test(broken, constant, nrep=300, rng=2, progress=False)
print(f"Simulated 95% point: {np.quantile(test.null, 0.95):.2f}; χ² has {stats.chi2.isf(0.05, [1, 2]).round(2)}")
print(f"Simulated median: {np.median(test.null):.2f}; χ² has {stats.chi2.median([1, 2]).round(2)}")

# %% [markdown]
# The fit tries every breakpoint and keeps the best, so the statistic is the largest of many correlated χ² on
# 1 df. Here that happens to come near χ² on 2 df. But it depends on the lengths in the data: with only two
# classes above the first point, there is much less to choose from.

# %%
few = level[level["length"].isin([15, 25, 35])]
with warnings.catch_warnings():
    warnings.simplefilter("ignore", cm.FitWarning)
    fits = [cm.binomial(f"a | b ~ {rhs}", few).fit() for rhs in ("1", "seg(length, 15)")]
null = cm.bootstrap_lr_test(*fits, nrep=1000, rng=3, progress=False).null
print(f"Median {np.median(null):.2f}; χ² on 2 df would reject {np.mean(null > 5.99):.1%} of true nulls, not 5%")

# %% [markdown]
# No one χ² serves for every design, so the null distribution has to be simulated.
#
# ## Exercises
#
# 1. Test whether x2 = 28. Is χ² right for that?
# 2. Someone looks at the figure, picks the best x2, fixes it, and tests the slope on 1 df. How often do they
#    reject a true null at "5%"?
# 3. Does the interval for x2 change if length is in millimetres?
#
# ## Answers
#
# 1. χ² is about right here: the slope exists under both models, so x2 keeps its meaning. The test rejects exactly
#    when 28 is outside the profile interval. Here 28 is outside it, although it is the truth: a 95%
#    interval misses in one study in twenty.

# %%
print(fit.compare_lr_test(cm.betabinomial("bigelow | albatross ~ seg(length, 20, 28)", tows).fit()))

# %% [markdown]
# 2. Choosing by eye is still estimating. Their statistic is the one that we simulated, so they would reject about
#    20% of true nulls, not 5%.

# %%
print(np.mean(test.null > stats.chi2.isf(0.05, 1)))

# %% [markdown]
# 3. It is just ten times as large. A profile interval does not depend on the scale of its parameter.

# %%
in_mm = cm.betabinomial("bigelow | albatross ~ seg(10 * length, 200)", tows).fit()
print(*(one.conf_int(cols="seg_x2", method="profile") for one in (fit, in_mm)), sep="\n")
