"""What is done with an estimate: errors, predictions, residuals, tests and resampling.

``fit.Fit`` is the frozen record of a fit. ``new_rows`` turns a frame into the arrays to predict on, and uncertainty
travels as *loadings*: a matrix L whose LL' is the covariance.
"""
