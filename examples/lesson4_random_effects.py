# %% [markdown]
# # Lesson 4. Random effects and smooths
#
# A tow gives a count at every length, and those counts share that tow's luck. Here we simulate 40 pairs, each
# with its own intercept and slope around a true line, log ρ = 0.4 - 0.3x.

# %%
import numpy as np

import calibmodels as cm

rng = np.random.default_rng(4)
station, x = np.repeat(np.arange(40), 15), np.tile(np.linspace(-1, 1, 15), 40)
truth = {"rho": np.exp(0.4), "slope": -0.3, "sigma2": 0.5, "slope_sigma2": 0.25}
tows = cm.simulate.conditional(rng.poisson(25, 600), station=station, length=x, rng=rng, **truth)


def fit(terms, data=tows, **options):
    return cm.binomial("a | b ~ " + terms, data, groups="station").fit(**options)


plain = fit("length")
print(plain.summary())

# %% [markdown]
# Read the last note. The model counts 600 independent rows, where there are 40 independent tows.
#
# A *random effect* gives each tow its own parameter, and says that these come from a normal distribution. They
# are integrated out, so only their standard deviation is estimated.

# %%
intercepts, slopes = fit("length + (1 | station)"), fit("length + (1 + length | station)")
for name, one in {"none": plain, "intercepts": intercepts, "and slopes": slopes}.items():
    print(f"{name:11} slope {one.params['length']:.3f} ± {one.bse['length']:.3f}")
print(cm.anova(plain, intercepts, slopes))
slopes.plot(groups=True, points=False).savefig("lesson4_tows.png")

# %% [markdown]
# Random intercepts alone leave the slope's error as small as before. Whatever you want to know about must be
# allowed to vary between tows.
#
# A *smooth* uses the same idea. It is a straight line plus many wiggles whose coefficients are random effects.
# If their variance is 0 the curve is straight; the larger it is, the more the curve may bend. The *effective
# degrees of freedom* count how many parameters that amounts to.

# %%
haddock = cm.datasets.simulated_haddock()
smooth = cm.betabinomial("bigelow | albatross ~ s(length)", haddock).fit()
print(smooth.edf_terms)
smooth.plot().savefig("lesson4_smooth.png")

# %% [markdown]
# ## Exercises
#
# 1. Compare each tow's random intercept with the estimate from that tow alone. Which varies more, and why?
# 2. Fit a smooth to the 40 tows, whose true curve is straight. What happens with and without tow effects?
# 3. Do clustered errors agree with the random-effects model?
#
# ## Answers
#
# 1. The separate estimates do, since they include sampling noise. Random effects are *shrunk* towards 0, and
#    more so for tows with few fish. To see it clearly, keep only two lengths.

# %%
few = tows[tows["length"].abs() == 1]
sums = few.groupby("station")[["a", "b"]].sum() + 0.5
print(np.log(sums["a"] / sums["b"]).std(), fit("length + (1 | station)", few).random_effects["station"].std().item())

# %% [markdown]
# 2. Either way the smooth adds nothing to its line, which takes 1 degree of freedom. Its variance is estimated
#    as 0, since these tows differ only by straight lines.

# %%
for terms in ("s(length)", "s(length) + (1 + length | station)"):
    print(terms, fit(terms).edf_terms["s(length)"].round(2))

# %% [markdown]
# 3. The errors agree. The estimates are a little nearer 0, because they describe all the fish together, whereas
#    the random-effects model describes the typical tow.

# %%
clustered = fit("length", cov_type="cluster")
print(clustered.params, clustered.bse, slopes.params[:2], slopes.bse[:2], sep="\n")
