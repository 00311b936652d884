"""The statsmodels face of a fit: result classes, summaries, tables of factors and saved state.

A result wraps one ``inference.fit.Fit`` as its ``record``, and adds labels. ``wald`` has the parameters and their
tests, ``paired`` adds predictions, and ``likelihood``, ``mixed`` and ``partial`` add what each kind of fit allows.
"""
