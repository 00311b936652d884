# %% [markdown]
# # Lesson 6. Ratio estimators and the delta method
#
# The United States changed its survey of anglers from MRFSS to MRIP. Both ran from 2004 to 2011. These are their
# real estimates of summer flounder landed, in thousands, from the 2012 report of the calibration workshop's working
# group. What would MRIP have said about earlier years?

# %%
import numpy as np

import calibmodels as cm

overlap, history = cm.datasets.summer_flounder()
print(overlap[["year", "mrfss", "mrip"]])

new, old, n = overlap["mrip"], overlap["mrfss"], len(overlap)
ratio = new.mean() / old.mean()
print(f"Ratio of means {ratio:.4f}; mean of ratios {(new / old).mean():.4f}")

# %% [markdown]
# The ratio of means weights each year by its catch, so a small denominator cannot upset it.
#
# It is not linear in the two means, so it has no exact variance. The *delta method* replaces it by its tangent plane.
# With gradient g and covariance matrix V of the means, the variance is about g'Vg.

# %%
gradient = np.array([1 / old.mean(), -new.mean() / old.mean() ** 2])
covariance = np.cov(new, old) / n
print("By hand:", gradient @ covariance @ gradient)

fit = cm.ratio("mrip | mrfss ~ 1", overlap).fit(use_t=True)
print("cm.ratio:", fit.get_prediction().se[0] ** 2)
print(fit.get_prediction().summary_frame().head(1))

# %% [markdown]
# The two series rise and fall together, and that covariance cancels nearly all the variance. So the result is a small
# difference of large numbers. The report divided its variances by n - 1 but its covariance by n. See what that does.

# %%
variances = ("mrip_variance", "mrfss_variance")
for divisor in ("sample", "mrip2012"):
    series = cm.hindcast("mrip | mrfss", overlap, history, variance=variances, covariance=divisor)
    print(divisor, series[["year", "ratio_variance", "estimate", "pse"]].tail(1).to_dict("records"))

# %% [markdown]
# A hindcast is a product of two uncertain numbers, the ratio and the old estimate. Its PSE (the standard error as a
# percentage) includes both.
#
# ## Exercises
#
# 1. Check the delta method against a bootstrap of the eight years.
# 2. What variance do you get if you forget the covariance?
# 3. One year could be pulling the ratio. Leave out the highest and the lowest yearly ratio.
# 4. Find the standard error of 1/R by the delta method.
#
# ## Answers
#
# 1. They are close, even with only eight years.

# %%
print(fit.bootstrap(1000, rng=1, progress=False).get_prediction().se[0], fit.get_prediction().se[0])

# %% [markdown]
# 2. Over two hundred times too much. Pairing is what makes a calibration study precise.

# %%
print(gradient**2 @ np.diag(covariance))

# %% [markdown]
# 3. The ratio moves by less than its standard error.

# %%
print(cm.hindcast("mrip | mrfss", overlap, history, trim=1)["ratio"].iloc[0])

# %% [markdown]
# 4. The derivative of 1/R is -1/R², so the error is se(R)/R².

# %%
print(fit.get_prediction().se[0] / ratio**2, fit.calibration().inverse().to_frame()["se"].item())
