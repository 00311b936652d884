"""The distribution of one row of catches, given its linear predictors.

A *family* (``base``) gives starting values, moments and draws. Its *kernel* (``kernel``) is the row's
log-likelihood and derivatives, compiled by JAX unless NumPy is as quick. Neither knows of formulas or
parameters.
"""
