"""The global search over curves, whose likelihoods have many maxima.

A curve is a ratio and a *shape*. With the shape held the fit is easy, so a *scan* fits a grid of shapes, and the
best are then set free. A breakpoint's grid is its *kinks*, the observed values of the covariate.
"""
