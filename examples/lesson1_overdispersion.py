# %% [markdown]
# # Lesson 1. From two counts to a binomial, and why its interval is wrong
#
# Two ships tow side by side at 150 stations. We want ρ, the new ship's catch relative to the old one's.
# The data are simulated, so we know the answer: ρ = 1.5.

# %%
import numpy as np

import calibmodels as cm

settings = {"mean": 20, "rho": 1.5, "r": 1, "vessels": ("new", "old")}
tows = cm.simulate.beta_negative_multinomial(150, phi=4, rng=1, **settings)
print(tows.head())
cm.plots.catches("new | old", tows).savefig("lesson1_catches.png")

# %% [markdown]
# Catches differ enormously between stations, because the number of fish does. That number is a nuisance.
# If the two counts are Poisson with means ρλ and λ, then given their total the first is binomial with
# probability p = ρ / (1 + ρ), and λ is gone. The log odds are log ρ, so this is a logistic regression.

# %%
binomial = cm.binomial("new | old ~ 1", tows).fit()
print(binomial.get_prediction().summary_frame().head(1))
print("By hand:", tows["new"].sum() / tows["old"].sum())

# %% [markdown]
# The interval is very narrow. It treats each of some 7,000 fish as an independent toss of a coin. If that
# were so, Pearson's statistic would be close to its degrees of freedom.

# %%
statistic, pvalue, df = binomial.pearson_test()
print(f"Pearson's statistic is {statistic:.0f} on {df} degrees of freedom")
cm.plots.proportions("new | old", tows).savefig("lesson1_proportions.png")

# %% [markdown]
# Fish come in schools, and one net may hit a school that the other misses. So p itself varies between
# stations: this is *overdispersion*. In the figure, the large catches do not close in on one share.
#
# The beta-binomial draws each station's p from a beta distribution. Its variance is the binomial's times
# (φ + n) / (φ + 1), so one large haul counts for little more than φ + 1 independent fish.

# %%
beta = cm.betabinomial("new | old ~ 1", tows).fit()
print(beta.summary())

# %% [markdown]
# Which interval is right? A 95% interval should hold the truth in 95% of studies, so repeat the study.

# %%
estimators = {
    "binomial": lambda data: cm.binomial("new | old ~ 1", data),
    "quasi-binomial": lambda data: cm.quasibinomial("new | old ~ 1", data),
    "beta-binomial": lambda data: cm.betabinomial("new | old ~ 1", data),
}


def coverage(**changes):
    grid = settings | {"stations": 150, "phi": 4} | changes
    table = cm.simulation_study(cm.simulate.beta_negative_multinomial, grid, estimators, 100, rng=2, progress=False)
    return table[["mean", "phi", "estimator", "coverage", "coverage_mcse"]]


print(coverage())

# %% [markdown]
# ## Exercises
#
# 1. Work out the binomial's standard error of log ρ from the two totals.
# 2. Would ten times as many fish at each station mend the binomial's interval?
# 3. What does the beta-binomial cost if the data really are binomial?
#
# ## Answers
#
# 1. It is the root of 1/Σa + 1/Σb. The number of stations does not appear, which is the trouble.

# %%
print(np.sqrt(1 / tows["new"].sum() + 1 / tows["old"].sum()), binomial.bse["Intercept"])

# %% [markdown]
# 2. No, it gets worse. The interval shrinks, but the variation between stations stays. The quasi-binomial
#    falls short too: it multiplies every station's variance by one number, when large hauls need a larger one.

# %%
print(coverage(mean=200))

# %% [markdown]
# 3. Almost nothing. φ goes to infinity or near it, and the two fits agree.

# %%
plain = cm.simulate.negative_multinomial(150, rng=3, **settings)
for name in ("binomial", "beta-binomial"):
    print(name, estimators[name](plain).fit().conf_int().loc["Intercept"].to_numpy())
