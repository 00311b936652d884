"""The distribution of one row of catches, given its linear predictors.

A *family* (``base``) gives starting values, moments and draws. Its *kernel* (``kernel``) is the row's
log-likelihood and derivatives. A kernel is written once, with ``xp`` standing for ``numpy`` or ``jax.numpy``, and the
*backend* says which of them runs it. Neither knows of formulas or parameters.
"""
