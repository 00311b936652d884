# %% [markdown]
# # Lesson 5. The same tools outside fisheries
#
# Any two counts that split a total will do. These real data ship with statsmodels, which has them from Jeff Gill's
# *Generalized Linear Models: A Unified Approach*. For 303 school districts in California in 1998, they give the
# pupils above and below the national median in a mathematics test. ρ is now the odds of being above.

# %%
import numpy as np
import statsmodels.api as sm

import calibmodels as cm

districts = sm.datasets.star98.load_pandas().data.rename(columns={"NABOVE": "above", "NBELOW": "below"})
districts = districts.assign(low_income=districts["LOWINC"] / 10, district=np.arange(len(districts)))
formula = "above | below ~ low_income + PTRATIO"

binomial = cm.binomial(formula, districts).fit()
print(binomial.summary())

# %% [markdown]
# `low_income` is the share of pupils from poor families, in tens of percent, and `PTRATIO` is pupils per teacher.
# The errors are tiny, because the model takes every pupil for an independent trial. But pupils in one district
# share much that we have not measured, just as fish in one tow do.

# %%
statistic, _, df = binomial.pearson_test()
print(f"Pearson's statistic is {statistic / df:.0f} times its degrees of freedom")

fits = {
    "binomial": binomial,
    "robust": cm.binomial(formula, districts).fit(cov_type="HC0"),
    "quasi-binomial": cm.quasibinomial(formula, districts).fit(),
    "beta-binomial": cm.betabinomial(formula, districts).fit(),
    "random effect": cm.binomial(formula + " + (1 | district)", districts).fit(),
}
for name, fit in fits.items():
    print(f"{name:15} PTRATIO {fit.params['PTRATIO']:8.4f} ± {fit.bse['PTRATIO']:.4f}")

# %% [markdown]
# The first three have one estimate, in which the largest districts dominate. The last two give the districts
# nearly equal weight. Quantile residuals should be standard normal if a model is right.

# %%
for name in ("binomial", "beta-binomial"):
    print(name, "residuals have a standard deviation of", fits[name].resid_quantile(rng=1).std().round(2))
cm.plots.residuals(fits["beta-binomial"], rng=1).savefig("lesson5_residuals.png")

# %% [markdown]
# ## Exercises
#
# 1. By what factor do the odds change with ten more points of low income? Give an interval.
# 2. Is that effect a straight line on the log-odds scale?
# 3. Do small districts vary more, beyond what their size explains?
#
# ## Answers
#
# 1. Take the exponential of the coefficient and of its limits. It is an association between districts, and does
#    not show what would happen if one of them changed.

# %%
beta = fits["beta-binomial"]
print(np.exp([beta.params["low_income"], *beta.conf_int().loc["low_income"]]).round(3))

# %% [markdown]
# 2. No. The line is a smooth whose variance is 0, so the test is on a boundary, and the table says so.

# %%
smooth = cm.betabinomial("above | below ~ s(low_income) + PTRATIO", districts).fit()
print(cm.anova(beta, smooth))
smooth.plot(points=False).savefig("lesson5_smooth.png")

# %% [markdown]
# 3. Give φ a formula. The coefficient is positive: larger districts keep closer to the regression.

# %%
sized = cm.betabinomial(formula, districts, dispersion="~ log(above + below)").fit()
print(sized.params.filter(like="phi"), sized.compare_lr_test(beta), sep="\n")
