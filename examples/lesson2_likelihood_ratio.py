# %% [markdown]
# # Lesson 2. Nested models, the likelihood-ratio test and AIC
#
# Does the factor between two ships depend on the size of the fish? On the season? The data are simulated
# cod catches in which length matters and season does not.

# %%
import numpy as np
from matplotlib import pyplot
from scipy import stats

import calibmodels as cm

tows = cm.datasets.simulated_cod()
terms = ["1", "length", "length + season", "length * season"]
fits = {rhs: cm.betabinomial(f"bigelow | albatross ~ {rhs}", tows).fit() for rhs in terms}

# %% [markdown]
# Each model is the next one with some parameters set to 0: they are *nested*. The larger model always fits
# at least as well. The question is whether it gains more than useless parameters would.
#
# Twice the gain in log-likelihood is the *likelihood-ratio statistic*. If the smaller model is true, it is
# close to χ², with a degree of freedom for each extra parameter.

# %%
small, large = fits["length"], fits["length + season"]
statistic = 2 * (large.llf - small.llf)
print(f"By hand: {statistic:.3f}, p = {stats.chi2.sf(statistic, 2):.3f}")
print(cm.anova(*fits.values()))

# %% [markdown]
# We need not take χ² on trust. Simulate catches from the smaller fit, fit both models, and repeat.

# %%
test = cm.bootstrap_lr_test(large, small, nrep=400, rng=1, progress=False)
print(f"Simulated p = {test.pvalue:.3f} ± {test.mcse:.3f}")

figure, axis = pyplot.subplots(layout="constrained")
x = np.linspace(0, 12, 200)
axis.hist(test.null, bins=np.arange(0, 12.5, 0.5), density=True, color="0.8", label="simulated")
axis.plot(x, stats.chi2.pdf(x, 2), color="black", label="χ² on 2 df")
axis.axvline(statistic, color="black", linestyle="--", label="observed")
axis.set(xlabel="likelihood-ratio statistic", ylabel="density")
axis.legend()
figure.savefig("lesson2_null.png")

# %% [markdown]
# AIC asks another question: which model would best predict new data? It is -2 log L + 2k, for k parameters.
# It needs no nesting, but only differences mean anything, and only between fits to the same rows.

# %%
fits["log(length)"] = cm.betabinomial("bigelow | albatross ~ log(length)", tows).fit()
print(cm.aictab(fits))

# %% [markdown]
# ## Exercises
#
# 1. AIC prefers a model with one more parameter when the statistic exceeds 2. What level of test is that?
# 2. Test `length` by a Wald test. Does it agree with the likelihood ratio?
# 3. Test `season` with the binomial model, on station totals. Why does the p-value change?
#
# ## Answers
#
# 1. About 16%, so AIC keeps a useless parameter far more often than a 5% test does.

# %%
print(stats.chi2.sf(2, 1))

# %% [markdown]
# 2. Nearly. The Wald test takes the log-likelihood for a parabola, which in a large sample it almost is.

# %%
print(small.wald_test("length = 0").statistic, small.compare_lr_test(fits["1"]).statistic)

# %% [markdown]
# 3. The binomial ignores overdispersion, so it inflates the statistic. χ² holds only if the smaller model
#    is true, and that includes its variance.

# %%
totals = tows.groupby(["station", "season"], as_index=False)[["bigelow", "albatross"]].sum()
for model in (cm.binomial, cm.betabinomial):
    print(cm.anova(*(model(f"bigelow | albatross ~ {rhs}", totals).fit() for rhs in ("1", "season"))))
